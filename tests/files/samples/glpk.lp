\* Problem: Unknown *\

Maximize
 obj: + x(0) + 2 St~Denis - gen + 2e-08 end
\* constant term = 7 *\

Subject To
 r_1: - d + x(0) - ~r_1 = 1
 r_2: + y_7 - e1 + free + gen >= -2
 r_3: + St~Denis + end = 1

Bounds
 0 <= ~r_1 <= 5
 -5 <= x(0) <= 4
 St~Denis free
 0 <= end <= 1
 -Inf <= free <= 3
 e1 = 2
 -3 <= y_7 <= 7
 0 <= d <= 10

Generals
 gen
 end
 y_7

End
