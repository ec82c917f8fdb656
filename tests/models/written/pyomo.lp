\* Source Pyomo model name=unknown *\

max 
o:
+7 ONE_VAR_CONSTANT
+1 x(0_a)
+1 x(0_b)
+1 x(1_a)
+1 x(1_b)
+1 x(2_a)
+1 x(2_b)

s.t.

c_u_weight_:
+2.5 x(0_a)
+1.25 x(0_b)
+3 x(1_a)
+0.4 x(1_b)
+1.5 x(2_a)
+2 x(2_b)
<= 6.15

r_l_count_:
+1 x(0_a)
+1 x(0_b)
+1 x(1_a)
+1 x(1_b)
+1 x(2_a)
+1 x(2_b)
>= 3

r_u_count_:
+1 x(0_a)
+1 x(0_b)
+1 x(1_a)
+1 x(1_b)
+1 x(2_a)
+1 x(2_b)
<= 4

c_e_one_:
+1 x(0_a)
+1 x(0_b)
= 1

c_u_needs_:
+1 x(1_a)
-1 x(2_a)
-1 x(2_b)
<= 0

bounds
   1 <= ONE_VAR_CONSTANT <= 1
   0 <= x(0_a) <= 1
   0 <= x(0_b) <= 1
   0 <= x(1_a) <= 1
   0 <= x(1_b) <= 1
   0 <= x(2_a) <= 1
   0 <= x(2_b) <= 1
binary
  x(0_a)
  x(0_b)
  x(1_a)
  x(1_b)
  x(2_a)
  x(2_b)
end
