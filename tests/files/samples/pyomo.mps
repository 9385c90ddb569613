* Source:     Pyomo MPS Writer
* Format:     Free MPS
*
NAME stock
OBJSENSE
 MIN
ROWS
 N  cost
 L  c_u_cover(0)_
 L  c_u_cover(1)_
 G  r_l_total_
 L  r_u_total_
 L  c_u_space_
 E  c_e_ONE_VAR_CONSTANT
COLUMNS
     stock(0) cost 3
     stock(0) c_u_cover(0)_ -1
     stock(0) c_u_space_ 1
     stock(1) cost 2
     stock(1) c_u_cover(1)_ -1
     stock(1) c_u_space_ 2
     rush cost 5
     rush c_u_cover(0)_ -4
     rush c_u_cover(1)_ -4
     demand(0) c_u_cover(0)_ 1
     demand(0) r_l_total_ 1
     demand(0) r_u_total_ 1
     demand(1) c_u_cover(1)_ 1
     demand(1) r_l_total_ 1
     demand(1) r_u_total_ 1
     ONE_VAR_CONSTANT cost 7
     ONE_VAR_CONSTANT c_e_ONE_VAR_CONSTANT 1
RHS
     RHS c_u_cover(0)_ 0
     RHS c_u_cover(1)_ 0
     RHS r_l_total_ 5
     RHS r_u_total_ 15
     RHS c_u_space_ 40
     RHS c_e_ONE_VAR_CONSTANT 1
BOUNDS
 LI BOUND stock(0) 0
 UI BOUND stock(0) 20
 LI BOUND stock(1) 0
 UI BOUND stock(1) 20
 BV BOUND rush
 LO BOUND demand(0) 2
 UP BOUND demand(0) 10
 LO BOUND demand(1) 2
 UP BOUND demand(1) 10
 LO BOUND price -1
 UP BOUND price 1
QUADOBJ
     stock(0) price 1
QCMATRIX    c_u_space_
     stock(1) price 0.25
     price stock(1) 0.25
ENDATA
