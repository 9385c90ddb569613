"""Every numerical tolerance, loosest first. Unless said, they apply in the scaled `Form`."""

SMALLEST_VALUE = 1e-3
"""The solvers resolve no smaller objective well. The search then takes it as its new unit."""

REGION_GAP = 1e-4
"""Relative gap to which a region's integer program is solved. Tighter costs seconds per region."""

MARGIN = 1e-5
"""Slack kept by a search that may exceed constraints at a price, to end on the safe side."""

FEASIBILITY = 1e-6
"""The guarantee: no plan breaks a constraint on its region by more, relative to the row's size."""

OPTIMALITY = 1e-6
"""Relative distance at which two objective values, or a value and its bound, count as equal."""

THIN = 1e-8
"""A region with no point this far inside its own rows is a boundary: its neighbours cover it."""

SOLVER = 1e-9
"""Feasibility asked of the solvers: far inside the guarantee, so that certification agrees."""

INTEGRALITY = 1e-11
"""An LP's value this close to an integer is one. Any farther, it could open a big-M row."""

ROUNDING = 1e-14
"""Numbers that differ by this share of their size were meant to be equal: a few dozen ulps."""

RESOLUTION = 1e-15
"""No check can be finer than this share of the terms that a row sums: a few ulps."""
