\Problem name: pick

Minimize
OBJROW:
Subject To
weight:  2.50000 x0 + 1.25000 x1 + 3 x2 + 0.40000 x3 + 1.50000 x4 + 2 x5 <= 6.15000
constr(1):  x0 + x1 + x2 + x3 + x4 + x5 >= 3
constr(2):  x0 + x1 + x2 + x3 + x4 + x5 <= 4
constr(3):  x0 + x1 = 1
constr(4):  x2 - x4 - x5 <= -0
Bounds
 0 <= x0 <= 1
 0 <= x1 <= 1
 0 <= x2 <= 1
 0 <= x3 <= 1
 0 <= x4 <= 1
 0 <= x5 <= 1
Integers
x0 x1 x2 x3 x4 x5 
End
