\* stock *\
Maximize
OBJ: - 5 rush - 3 stock_0 - 2 stock_1
Subject To
cover_0: - demand_0 + 4 rush + stock_0 >= 0
cover_1: - demand_1 + 4 rush + stock_1 >= 0
total: demand_0 + demand_1 <= 15
Bounds
 2 <= demand_0 <= 10
 2 <= demand_1 <= 10
 0 <= stock_0 <= 20
 0 <= stock_1 <= 20
Generals
stock_0
stock_1
Binaries
rush
End
