"""Random two-stage programs: as SMPS in many styles, and as an extensive form in SciPy."""

from itertools import product
from math import inf, prod

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

FIRST, LATER = ["x", "w"], ["n", "y", "z"]  # n is an integer
ROWS = {"low": "G", "high": "L", "band": "E", "even": "E"}
SLACKS = {f"{row}{sign:+}": (row, sign) for row in ROWS for sign in (1, -1)}
COLUMNS = [*FIRST, *LATER, *SLACKS]
MAY_BE_RANDOM = [
    *(("RHS", row) for row in ["obj", *ROWS]),
    *(("RNG", row) for row in ["low", "high", "band"]),
    *((column, "obj") for column in FIRST + LATER),
    *product([*FIRST, "n"], ROWS),
    *product(["LO", "UP"], ["n", "y"]),
    ("FX", "z"),
]


class Program:
    """Its data are dicts from a line's two names to a number."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.sense = rng.choice([1, -1])
        self.core = {key: self.draw(key) for key in MAY_BE_RANDOM}
        self.core |= {key: self.draw(key) for key in product(["y", "z"], ROWS)}
        self.core |= {("x", "budget"): 1, ("w", "budget"): 2, ("RHS", "budget"): 6}
        for slack, (row, sign) in SLACKS.items():
            self.core |= {(slack, row): sign, (slack, "obj"): 9 * self.sense}
        for key in [("x", "low"), ("w", "obj"), ("n", "even"), ("RHS", "high")]:
            del self.core[key]
        keys = [MAY_BE_RANDOM[k] for k in rng.permutation(len(MAY_BE_RANDOM))]
        self.sections, self.distributions = [], []
        for write, own in [(self.scenarios, keys[:9]), (self.block, keys[9:15])]:
            write(own)
        self.independent(keys[15])
        rng.shuffle(self.sections)

    def draw(self, key):
        ranges = {"LO": (-3, 1), "UP": (1, 6)}
        return int(self.rng.integers(*ranges.get(key[0], (-4, 5))))

    def heading(self, section, keys):
        may_multiply = all(key[0] not in ("LO", "UP") for key in keys)
        self.mode = self.rng.choice(["", "REPLACE", "ADD", *["MULTIPLY"] * may_multiply])
        self.sections.append([f"{section} DISCRETE {self.mode}"])

    def change(self, key):
        """A new value, and the start of the line that states it."""
        value, old = self.draw(key), self.core.get(key, 0)
        written = value - old if self.mode == "ADD" else value
        name = {"RHS": ["B", "RHS", "rhs", ""]}.get(key[0], [key[0]])
        name = [key[0], f"{key[0]} BND"] if key[0] in ("LO", "UP", "FX") else name
        line = f" {self.rng.choice(name)}\t{key[1]} {written}"
        return value * old if self.mode == "MULTIPLY" else value, line

    def changes(self, keys):
        values = {}
        for key in keys:
            if self.rng.random() < 0.6:
                values[key], line = self.change(key)
                self.sections[-1].append(line)
        return values

    def period(self):
        return self.rng.choice(["", "two"])

    def scenarios(self, keys):
        self.heading("SCENARIOS", keys)
        outcomes = {"ROOT": (0, {})}
        for name, probability in [("a", 0.5), ("b", 0.3), ("c", 0.2)]:
            parent = self.rng.choice(list(outcomes))
            self.sections[-1].append(f" SC {name} {parent} {probability} {self.period()}")
            outcomes[name] = probability, outcomes[parent][1] | self.changes(keys)
        self.distributions.append(list(outcomes.values())[1:])

    def block(self, keys):
        self.heading("BLOCKS", keys)
        outcomes = []
        for probability in (0.6, 0.3, 0.1):
            self.sections[-1].append(f" BL block {self.period()} {probability}")
            first = outcomes[0][1] if outcomes else {}
            outcomes.append((probability, first | self.changes(keys)))
        self.distributions.append(outcomes)

    def independent(self, key):
        self.heading("INDEP", [key])
        outcomes = []
        for probability in (0.25, 0.75):
            value, line = self.change(key)
            self.sections[-1].append(f"{line} {self.period()} {probability}")
            outcomes.append((probability, {key: value}))
        self.distributions.append(outcomes)

    def texts(self):
        def lines(name, shown):
            return [
                f" {shown} {key[1]} {value}" for key, value in self.core.items() if key[0] == name
            ]

        core = ["NAME", "OBJSENSE", " MIN" if self.sense == 1 else " MAX", "ROWS", " N obj"]
        core += [" L budget", *(f" {kind} {row}" for row, kind in ROWS.items()), "COLUMNS"]
        for column in COLUMNS:
            marks = [f" M 'MARKER' '{mark}'" for mark in ("INTORG", "INTEND") if column == "n"]
            core += [*marks[:1], *lines(column, column), *marks[1:]]
        core += ["RHS", *lines("RHS", "B"), "RANGES", *lines("RNG", "RNG"), "BOUNDS"]
        core += [line for kind in ("LO", "UP", "FX") for line in lines(kind, f"{kind} BND")]
        time = ["TIME", "PERIODS", " x budget one", " n low two"]
        if self.rng.random() < 0.5:
            time = ["TIME", "PERIODS EXPLICIT", " one", " two", "COLUMNS"]
            time += [f" {name} {'one' if name in FIRST else 'two'}" for name in COLUMNS[::-1]]
            time += ["ROWS", " budget one", *(f" {row} two" for row in ROWS)]
        stoch = ["STOCH", *(line for section in self.sections for line in section)]
        return ["\n".join([*text, "ENDATA\n"]) for text in (core, time, stoch)]

    def optimum(self):
        """With a copy of the later columns for each scenario."""
        cases = list(product(*self.distributions))
        later = len(COLUMNS) - len(FIRST)
        width = len(FIRST) + later * len(cases)
        cost, lb, ub, integer = (
            np.zeros(width),
            np.zeros(width),
            np.full(width, inf),
            np.zeros(width),
        )
        constant, constraints = 0, [LinearConstraint(np.r_[1, 2, np.zeros(width - 2)], ub=6)]
        for k, case in enumerate(cases):
            probability, data = prod(p for p, _ in case), dict(self.core)
            for _, changes in case:
                data |= changes
            places = [0, 1, *(len(FIRST) + k * later + np.arange(later))]
            n, y, z = places[2:5]
            lb[[n, y, z]] = data["LO", "n"], data["LO", "y"], data["FX", "z"]
            ub[[n, y, z]] = data["UP", "n"], data["UP", "y"], data["FX", "z"]
            integer[n] = 1
            cost[places] += probability * np.array([data.get((c, "obj"), 0) for c in COLUMNS])
            constant -= probability * data["RHS", "obj"]
            for row, kind in ROWS.items():
                side, reach = data.get(("RHS", row), 0), data.get(("RNG", row), 0)
                other = side + {"G": abs(reach), "L": -abs(reach), "E": reach}[kind]
                line = np.zeros(width)
                line[places] = [data.get((column, row), 0) for column in COLUMNS]
                constraints.append(LinearConstraint(line, min(side, other), max(side, other)))
        found = milp(
            self.sense * cost,
            constraints=constraints,
            integrality=integer,
            bounds=Bounds(lb, ub),
            options={"mip_rel_gap": 0},
        )
        return self.sense * found.fun + constant


def extensive_optimum(problem, risk):
    """The same, for a problem that has been read."""
    count, first = len(risk.scenarios), problem.first
    size = len(first)
    cost, constant, constraints = np.zeros(count * size), 0, []
    for k, (scenario, weight) in enumerate(zip(risk.scenarios, risk.weights, strict=True)):
        places = np.arange(size) + np.where(first, 0, k * size)
        costs, offset = problem.objective.at_scenario(scenario)
        cost[places] += weight * costs.toarray()[0]
        constant += weight * offset[0]
        A, b = problem.constraints.at_scenario(scenario)
        lines = np.zeros((len(b), count * size))
        lines[:, places] = A.toarray()
        constraints.append(LinearConstraint(lines, np.where(problem.equality, -b, -inf), -b))
    found = milp(
        cost,
        constraints=constraints,
        integrality=np.tile(problem.integer, count),
        bounds=Bounds(np.tile(problem.lb, count), np.tile(problem.ub, count)),
        options={"mip_rel_gap": 0},
    )
    return problem.sense * (found.fun + constant)
