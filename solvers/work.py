"""What each solve adds to a clock's count of work, in units of roughly a millisecond.

Searches budget by this count and never by the time, so load does not change the result. The rates
were fitted to measured timings, and include the Python that builds a program.
"""

from jaxalp.solvers.program import Program

VALUES_PER_UNIT = 100_000
"""Entries of a table that NumPy computes for one unit."""

COMPILE_WORK = 1_000
"""Of compiling a training step in JAX. It never depends on a cache, which would change a search."""


def load_work(program: Program) -> float:
    """Of building a program and handing it to a solver."""
    return 0.7 + _size(program) / 5_000


def lp_work(program: Program, pivots: int, interior_steps: int) -> float:
    """Of one solve of an LP that the solver holds."""
    size = _size(program)
    pivot = 0.01 + size / (1_600_000 if program.suits_simplex else 400_000)  # those stay sparse
    return 0.13 + size / 20_000 + pivots * pivot + interior_steps * size / 4_000


def search_work(program: Program, nodes: int, pivots: int, search: str) -> float:
    """Of a branch and bound. Presolve, cuts and heuristics make every part of it dearer."""
    start, node, pivot = {"lean": (4, 15, 100), "brisk": (40, 7, 50), "full": (30, 2, 15)}[search]
    return (start + nodes / node + pivots / pivot) * (1 + program.matrix.nnz / 2_500)


def _size(program: Program) -> int:
    return program.matrix.nnz + sum(program.matrix.shape)
