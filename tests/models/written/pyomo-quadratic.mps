* Source:     Pyomo MPS Writer
* Format:     Free MPS
*
NAME unknown
OBJSENSE
 MAX
ROWS
 N  o
 L  c_u_weight_
 G  r_l_count_
 L  r_u_count_
 E  c_e_one_
 L  c_u_needs_
 E  c_e_ONE_VAR_CONSTANT
COLUMNS
     x(0_a) o 1
     x(0_a) c_u_weight_ 2.5
     x(0_a) r_l_count_ 1
     x(0_a) r_u_count_ 1
     x(0_a) c_e_one_ 1
     x(0_b) o 1
     x(0_b) c_u_weight_ 1.25
     x(0_b) r_l_count_ 1
     x(0_b) r_u_count_ 1
     x(0_b) c_e_one_ 1
     x(1_a) o 1
     x(1_a) c_u_weight_ 3
     x(1_a) r_l_count_ 1
     x(1_a) r_u_count_ 1
     x(1_a) c_u_needs_ 1
     x(1_b) o 1
     x(1_b) c_u_weight_ 0.40000000000000002
     x(1_b) r_l_count_ 1
     x(1_b) r_u_count_ 1
     x(2_a) o 1
     x(2_a) c_u_weight_ 1.5
     x(2_a) r_l_count_ 1
     x(2_a) r_u_count_ 1
     x(2_a) c_u_needs_ -1
     x(2_b) o 1
     x(2_b) c_u_weight_ 2
     x(2_b) r_l_count_ 1
     x(2_b) r_u_count_ 1
     x(2_b) c_u_needs_ -1
     ONE_VAR_CONSTANT o 7
     ONE_VAR_CONSTANT c_e_ONE_VAR_CONSTANT 1
RHS
     RHS c_u_weight_ 6.1500000000000004
     RHS r_l_count_ 3
     RHS r_u_count_ 4
     RHS c_e_one_ 1
     RHS c_u_needs_ 0
     RHS c_e_ONE_VAR_CONSTANT 1
BOUNDS
 BV BOUND x(0_a)
 BV BOUND x(0_b)
 BV BOUND x(1_a)
 BV BOUND x(1_b)
 BV BOUND x(2_a)
 BV BOUND x(2_b)
QUADOBJ
     x(0_a) x(0_b) 1
ENDATA
