"""Seeded models with awkward names and numbers, as plain data and as other tools state them."""

import random
import re
import warnings
from dataclasses import dataclass
from math import inf

KEYWORDS = "gen bin st end bounds free inf min max general binary subject to int semi sos RHS"
NAMES = [*KEYWORDS.split(), "St-Denis", "x[1,a-b]", "y(2)", "1st", "2_a", "3z", "e1", "E", "p.q"]
DOMAINS = [(0, inf), (-inf, inf), (-inf, -2), (-inf, 7), (-3, 5), (0, 1), (2, inf), (4, 4), (0, 9)]


@dataclass
class Statement:
    """A sum maps a tuple of names to a coefficient: () is the constant, and a pair a product."""

    variables: dict  # name: lb, ub, integer
    uncertain: list
    sense: int
    objective: dict
    rows: list  # low, sum, high


def random_statement(seed, products=True, constant=True, smallest=-12):
    """Products are in the objective, or with "rows" there too. `smallest` is a power of ten."""
    draw = random.Random(seed)

    def number():
        return float(
            f"{draw.choice('+-')}{draw.uniform(1.1, 9.9):.5f}e{draw.randint(smallest, 11)}"
        )

    def terms(names):
        return {(name,): draw.choice([1.0, -1.0, number(), number()]) for name in names}

    *decisions, uncertain = draw.sample(NAMES, draw.randint(3, 14))
    variables = {name: (*draw.choice(DOMAINS), draw.random() < 0.5) for name in decisions}
    variables[uncertain] = (-abs(number()), abs(number()), False)
    objective = terms(draw.sample(decisions, draw.randint(1, len(decisions))))
    if constant and draw.random() < 0.5:
        objective[()] = number()
    if products:
        objective[draw.choice(decisions), uncertain] = number()
    rows = [(-inf, terms(variables), number())]
    for _ in range(draw.randint(1, 5)):
        held, limit = terms(draw.sample(decisions, draw.randint(1, len(decisions)))), number()
        low, high = draw.choice([(limit, inf), (-inf, limit), (limit, limit), (-2.5, 8)])
        if products == "rows" and draw.random() < 0.5:
            held[draw.choice(decisions), uncertain] = number()
        rows.append((low, held, high))
    return Statement(variables, [uncertain], draw.choice([1, -1]), objective, rows)


def total(terms, variables):
    parts = []
    for names, part in terms.items():
        for name in names:
            part = part * variables[name]
        parts.append(part)
    return sum(parts[1:], parts[0])


def limited(low, terms, high):
    """One or two constraints, for the tools that have no ranges."""
    if low == high:
        return [terms == low]
    return ([terms >= low] if low > -inf else []) + ([terms <= high] if high < inf else [])


def finite(bound):
    return bound if abs(bound) < inf else None


def in_pyomo(statement):
    import pyomo.environ as pyomo

    model, variables = pyomo.ConcreteModel(), {}
    for name, (lb, ub, integer) in statement.variables.items():
        domain = pyomo.Integers if integer else pyomo.Reals
        domain = pyomo.Binary if (lb, ub, integer) == (0, 1, True) else domain
        variables[name] = pyomo.Var(domain=domain, bounds=(finite(lb), finite(ub)))
        model.add_component(name, variables[name])
    model.cost = pyomo.Objective(expr=total(statement.objective, variables), sense=statement.sense)
    model.rows = pyomo.ConstraintList()
    for low, terms, high in statement.rows:
        body = total(terms, variables)
        model.rows.add(body == low if low == high else (finite(low), body, finite(high)))
    return model, {name: variable.name for name, variable in variables.items()}


def by_pyomo(statement, path):
    from pyomo.core.base.label import TextLabeler

    model, names = in_pyomo(statement)
    model.write(str(path), io_options={"symbolic_solver_labels": True})
    return {name: TextLabeler()(model.component(name)) for name in names}


def in_pulp(statement):
    import pulp

    problem = pulp.LpProblem("random", statement.sense)
    variables = {
        name: problem.add_variable(
            name, finite(lb), finite(ub), "Integer" if whole else "Continuous"
        )
        for name, (lb, ub, whole) in statement.variables.items()
    }
    problem += total(statement.objective, variables)
    for low, terms, high in statement.rows:
        for constraint in limited(low, total(terms, variables), high):
            problem += constraint
    return problem, {name: variable.name for name, variable in variables.items()}


def by_pulp(statement, path):
    problem, names = in_pulp(statement)
    (problem.writeLP if path.suffix == ".lp" else problem.writeMPS)(str(path))
    return names


def by_linopy(statement, path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # linopy's notices about its own future, and xarray's
        import linopy
        import pandas as pd

        model, variables = linopy.Model(), {}
        for k, (name, (lb, ub, integer)) in enumerate(statement.variables.items()):
            coords = [pd.Index([name], name=f"index{k}")]
            array = model.add_variables(lb, ub, coords, f"v{k}", integer=integer)
            variables[name] = array.isel({f"index{k}": 0}, drop=True)
        products = {names: coef for names, coef in statement.objective.items() if len(names) > 1}
        objective = total(products | statement.objective, variables)
        model.add_objective(objective, sense="min" if statement.sense == 1 else "max")
        for low, terms, high in statement.rows:
            body = model.linexpr(*((coef, variables[name]) for (name,), coef in terms.items()))
            for constraint in limited(low, body, high):
                model.add_constraints(constraint)
        model.to_file(path, explicit_coordinate_names=True, progress=False)
    return {
        name: f"v{k}({name.replace('[', '(').replace(']', ')')})#{k}"
        for k, name in enumerate(variables)
    }


def by_highs(statement, path):
    import highspy

    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("small_matrix_value", 1e-12)
    # HiGHS replaces all names if one holds such a character.
    names = {name: re.sub(r"[-\[\]]", "_", name) for name in statement.variables}
    columns = {name: k for k, name in enumerate(names)}
    for name, (lb, ub, integer) in statement.variables.items():
        cost = statement.objective.get((name,), 0)
        highs.addVariable(lb, ub, cost, highspy.HighsVarType(int(integer)), names[name])
    for low, terms, high in statement.rows:
        highs.addRow(low, high, len(terms), [columns[name] for (name,) in terms], [*terms.values()])
    highs.changeObjectiveOffset(statement.objective.get((), 0))
    highs.changeObjectiveSense(highspy.ObjSense(statement.sense))
    for held, coef in statement.objective.items():
        if len(held) == 2:
            first, second = sorted(columns[name] for name in held)
            starts = [int(k > first) for k in range(len(columns) + 1)]
            highs.passHessian(len(columns), 1, 1, starts, [second], [coef])
    highs.writeModel(str(path))
    return dict(zip(names, highs.getLp().col_names_, strict=True))
