"""Small sets inside the unit box, each with a membership test in closed form."""

import numpy as np
import scipy.sparse as sp

from jaxalp.problem.uncertainty import UncertaintySet

SLACK = 1e-8


def polyhedron(size, A, b, equality=False, ub=1.0):
    A = sp.csr_array(np.atleast_2d(np.asarray(A, dtype=float)))
    height, width = A.shape
    rows = np.asarray(b, dtype=float), np.full(height, equality)
    return UncertaintySet(size, A, *rows, np.zeros(width), np.full(width, ub))


def box(size):
    return UncertaintySet.box(np.zeros(size), np.ones(size))


def budget(size, total):
    return polyhedron(size, np.ones(size), [total])


def ball(size):
    """‖ξ − ½‖₁ ≤ ½, lifted."""
    eye = np.eye(size)
    A = np.block([[eye, -eye], [-eye, -eye], [np.zeros(size), np.ones(size)]])
    return polyhedron(size, A, np.r_[np.full(size, 0.5), np.full(size, -0.5), 0.5])


SETS = {
    "box": (box(3), lambda x: np.ones(len(x), bool)),
    "fixed": (UncertaintySet.box(np.zeros(3), np.array([1.0, 0, 1])), lambda x: x[:, 1] == 0),
    "budget": (budget(3, 1.5), lambda x: x.sum(1) <= 1.5 + SLACK),
    "signed": (polyhedron(3, [2, -1, 0], [0.5]), lambda x: x @ [2, -1, 0] <= 0.5 + SLACK),
    "flat": (polyhedron(3, [1, 1, 1], [1], True), lambda x: abs(x.sum(1) - 1) <= SLACK),
    "ball": (ball(3), lambda x: abs(x - 0.5).sum(1) <= 0.5 + SLACK),
}
