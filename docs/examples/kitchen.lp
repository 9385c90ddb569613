\ How many portions of three meats should a kitchen prepare in the morning?
\ A portion costs 4 then. What runs out is rushed for 10, but no more than 60 portions a day.
\ The prices and that limit are made up. The demands are real: see README.md in this folder.

Minimize
 cost: 4 prepare_chicken + 4 prepare_lamb + 4 prepare_steak
     + 10 rush_chicken + 10 rush_lamb + 10 rush_steak

Subject To
 serve_chicken: prepare_chicken + rush_chicken - demand_chicken >= 0
 serve_lamb: prepare_lamb + rush_lamb - demand_lamb >= 0
 serve_steak: prepare_steak + rush_steak - demand_steak >= 0
 rush_limit: rush_chicken + rush_lamb + rush_steak <= 60

General
 prepare_chicken prepare_lamb prepare_steak

End
