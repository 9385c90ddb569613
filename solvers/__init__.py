"""Sparse LP, MILP and bilinear programs in, a result out; and running many at once."""
