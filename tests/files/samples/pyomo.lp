\* Source Pyomo model name=stock *\

min 
cost:
+7 ONE_VAR_CONSTANT
+3 stock(0)
+2 stock(1)
+5 rush
+ [
+2 stock(0) * price
] / 2

s.t.

c_u_cover(0)_:
-1 stock(0)
-4 rush
+1 demand(0)
<= 0

c_u_cover(1)_:
-1 stock(1)
-4 rush
+1 demand(1)
<= 0

r_l_total_:
+1 demand(0)
+1 demand(1)
>= 5

r_u_total_:
+1 demand(0)
+1 demand(1)
<= 15

c_u_space_:
+1 stock(0)
+2 stock(1)
+ [
+0.5 stock(1) * price
]
<= 40

bounds
   1 <= ONE_VAR_CONSTANT <= 1
   0 <= stock(0) <= 20
   0 <= stock(1) <= 20
   -1 <= price <= 1
   0 <= rush <= 1
   2 <= demand(0) <= 10
   2 <= demand(1) <= 10
general
  stock(0)
  stock(1)
binary
  rush
end
