* Source:     Pyomo MPS Writer
* Format:     Free MPS
*
NAME unknown
OBJSENSE
 MAX
ROWS
 N  x7
 L  c_u_x8_
 G  r_l_x9_
 L  r_u_x9_
 E  c_e_x10_
 L  c_u_x11_
 E  c_e_ONE_VAR_CONSTANT
COLUMNS
     x1 x7 1
     x1 c_u_x8_ 2.5
     x1 r_l_x9_ 1
     x1 r_u_x9_ 1
     x1 c_e_x10_ 1
     x2 x7 1
     x2 c_u_x8_ 1.25
     x2 r_l_x9_ 1
     x2 r_u_x9_ 1
     x2 c_e_x10_ 1
     x3 x7 1
     x3 c_u_x8_ 3
     x3 r_l_x9_ 1
     x3 r_u_x9_ 1
     x3 c_u_x11_ 1
     x4 x7 1
     x4 c_u_x8_ 0.40000000000000002
     x4 r_l_x9_ 1
     x4 r_u_x9_ 1
     x5 x7 1
     x5 c_u_x8_ 1.5
     x5 r_l_x9_ 1
     x5 r_u_x9_ 1
     x5 c_u_x11_ -1
     x6 x7 1
     x6 c_u_x8_ 2
     x6 r_l_x9_ 1
     x6 r_u_x9_ 1
     x6 c_u_x11_ -1
     ONE_VAR_CONSTANT x7 7
     ONE_VAR_CONSTANT c_e_ONE_VAR_CONSTANT 1
RHS
     RHS c_u_x8_ 6.1500000000000004
     RHS r_l_x9_ 3
     RHS r_u_x9_ 4
     RHS c_e_x10_ 1
     RHS c_u_x11_ 0
     RHS c_e_ONE_VAR_CONSTANT 1
BOUNDS
 BV BOUND x1
 BV BOUND x2
 BV BOUND x3
 BV BOUND x4
 BV BOUND x5
 BV BOUND x6
ENDATA
