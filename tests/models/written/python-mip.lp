\Problem name: pick

Minimize
OBJROW: - x(0,a) - x(0,b) - x(1,a) - x(1,b) - x(2,a) - x(2,b)
Subject To
weight:  2.50000 x(0,a) + 1.25000 x(0,b) + 3 x(1,a) + 0.40000 x(1,b) + 1.50000 x(2,a) + 2 x(2,b) <= 6.15000
constr(1):  x(0,a) + x(0,b) + x(1,a) + x(1,b) + x(2,a) + x(2,b) >= 3
constr(2):  x(0,a) + x(0,b) + x(1,a) + x(1,b) + x(2,a) + x(2,b) <= 4
constr(3):  x(0,a) + x(0,b) = 1
constr(4):  x(1,a) - x(2,a) - x(2,b) <= -0
Bounds
 0 <= x(0,a) <= 1
 0 <= x(0,b) <= 1
 0 <= x(1,a) <= 1
 0 <= x(1,b) <= 1
 0 <= x(2,a) <= 1
 0 <= x(2,b) <= 1
Integers
x(0,a) x(0,b) x(1,a) x(1,b) x(2,a) x(2,b) 
End
