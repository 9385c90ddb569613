"""A `Problem` in the plain terms that tests state models in."""

from math import inf

from jaxalp.problem.biaffine import ONE


def sums(problem, rows):
    """Each row as a dict from a tuple of names, the decision first, to a coefficient."""
    found = [{} for _ in range(len(rows))]
    for row, j, i, coef in zip(rows.row, rows.decision, rows.uncertain, rows.coef, strict=True):
        factors = [(problem.decision_names, j), (problem.uncertain_names, i)]
        found[row][tuple(names[k] for names, k in factors if k != ONE)] = float(coef)
    return found


def objective(problem):
    return scaled(sums(problem, problem.objective)[0], problem.sense)


def variables(problem):
    domains = zip(problem.lb.tolist(), problem.ub.tolist(), problem.integer.tolist(), strict=True)
    return dict(zip(problem.decision_names, domains, strict=True))


def scaled(terms, factor):
    return {names: factor * coef for names, coef in terms.items() if coef}


def inequalities(rows):
    """Rows (low, sum, high) as sums that are at most 0, in an order that depends on them alone."""
    sides = [
        scaled(terms | {(): terms.get((), 0) - limit}, sign)
        for low, terms, high in rows
        for sign, limit in [(-1, low), (1, high)]
        if abs(limit) < inf
    ]
    return sorted(sorted(side.items()) for side in sides)


def constraints(problem):
    rows = zip(problem.equality, sums(problem, problem.constraints), strict=True)
    return inequalities((0 if equality else -inf, terms, 0) for equality, terms in rows)


def assert_states(problem, statement, names):
    """`names` gives the problem's name for each of the statement's."""

    def renamed(terms):
        return {tuple(names[name] for name in held): coef for held, coef in terms.items()}

    domains = {names[name]: domain for name, domain in statement.variables.items()}
    uncertain = [domains.pop(names[name])[:2] for name in statement.uncertain]
    assert variables(problem) == domains
    assert list(zip(problem.uncertainty.lb, problem.uncertainty.ub, strict=True)) == uncertain
    assert (problem.sense, objective(problem)) == (statement.sense, renamed(statement.objective))
    rows = [(low, renamed(terms), high) for low, terms, high in statement.rows]
    assert constraints(problem) == inequalities(rows)
