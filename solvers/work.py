"""A count of solver work, in units of roughly a millisecond.

Searches budget by this count and never by the clock, so load does not change the result.
"""

from jaxalp.solvers.program import Program

TERMS_PER_UNIT = 2_500
"""An LP costs one unit, and one more for this many terms."""

SUPPORT_WORK = 0.15
"""Finding one row's worst scenario in a cell, from a warm basis."""


def work_of(program: Program) -> float:
    """Of building and solving an LP."""
    return 1 + program.matrix.nnz / TERMS_PER_UNIT


def simplex_work(program: Program, iterations: int) -> float:
    """Of an LP that is large enough for its pivots to count."""
    return work_of(program) * (1 + iterations / 80)


def search_work(program: Program, nodes: int, iterations: int, lean: bool) -> float:
    """Of a branch and bound. Presolve, cuts and heuristics make every part of it dearer."""
    steps = 4 + nodes / 15 + iterations / 100 if lean else 30 + nodes / 2 + iterations / 15
    return steps * work_of(program)
