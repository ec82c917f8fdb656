\* Source Pyomo model name=unknown *\

max 
x1:
+7 x2
+1 x3
+1 x4
+1 x5
+1 x6
+1 x7
+1 x8

s.t.

c_u_x9_:
+2.5 x3
+1.25 x4
+3 x5
+0.4 x6
+1.5 x7
+2 x8
<= 6.15

r_l_x10_:
+1 x3
+1 x4
+1 x5
+1 x6
+1 x7
+1 x8
>= 3

r_u_x10_:
+1 x3
+1 x4
+1 x5
+1 x6
+1 x7
+1 x8
<= 4

c_e_x11_:
+1 x3
+1 x4
= 1

c_u_x12_:
+1 x5
-1 x7
-1 x8
<= 0

bounds
   1 <= x2 <= 1
   0 <= x3 <= 1
   0 <= x4 <= 1
   0 <= x5 <= 1
   0 <= x6 <= 1
   0 <= x7 <= 1
   0 <= x8 <= 1
binary
  x3
  x4
  x5
  x6
  x7
  x8
end
