\ A synthetic example: sending trucks to two depots.
\ A truck carries 10 pallets. It costs 300 to send north, and 400 to send south.
\ The demands, in pallets, are not decisions: name them with --uncertain 'demand*'.

Minimize
 cost: 300 trucks_north + 400 trucks_south

Subject To
 serve_north: 10 trucks_north - demand_north >= 0
 serve_south: 10 trucks_south - demand_south >= 0
 \ This row holds only demands, so it says which demands are possible.
 total_demand: demand_north + demand_south <= 150

Bounds
 20 <= demand_north <= 100
 20 <= demand_south <= 100

General
 trucks_north trucks_south

End
