\ SCIP STATISTICS
\   Problem name     : sample
\   Variables        : 8 (1 binary, 2 integer, 0 implicit integer, 5 continuous)
\   Constraints      : 4
Maximize
 Obj: +2e-08 end -1 gen +2 St-Denis +1 x[0] +7
Subject to
 c1_lhs: +1 x[0] -1 d >= +1
 c1_rhs: +1 x[0] -1 d <= +6
 c2: +1 gen +1 free -1 e1 +1 1st >= -2
 c3: +1 end +1 St-Denis = +1
 c4: +1 gen + [ +5 e1 * d ] <= +8
Bounds
 0 <= end <= 1
 -3 <= 1st <= 7
 St-Denis free
 -inf <= free <= 3
 2 <= e1 <= 2
 -5 <= x[0] <= 4
 0 <= d <= 10
Binaries
 end
Generals
 gen 1st
End
