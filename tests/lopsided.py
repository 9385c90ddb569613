"""Small integer models whose numbers span too much for any choice of units, solved exactly.

`python tests/lopsided.py 0 1000` checks a thousand seeds.
"""

import itertools
import sys
from fractions import Fraction

import numpy as np
from claims import CLOSE, sweep

import jaxalp


def shortage(rng):
    """Buy packs to meet a need, or pay for what is short."""
    size, price = 10.0 ** rng.uniform(-9, 12, 2)
    packs = size * rng.uniform(1, 6, 4) * 10.0 ** (rng.uniform(-9, 0, 4) * (rng.random(4) < 0.2))
    costs = price * rng.uniform(1, 2, 4) * 10.0 ** (rng.uniform(-9, 9, 4) * (rng.random(4) < 0.2))
    need, penalty = size * rng.uniform(5, 40), price / size * 10.0 ** rng.uniform(-3, 14)
    model = jaxalp.Model()
    buy, short = model.decision(4, kind="integer", ub=4), model.decision()
    model.add(packs @ buy + short >= model.uncertain(lb=0, ub=need))
    model.minimize(costs @ buy + penalty * short)

    def cost(buy):
        return dot(costs, buy) + Fraction(penalty) * max(Fraction(need) - dot(packs, buy), 0)

    return model, float(min(map(cost, itertools.product(range(5), repeat=4))))


def big_m(rng):
    """Open plants whose capacities are big Ms, or too small; some demands cannot be met."""
    size, price = 10.0 ** rng.uniform(-9, 12, 2)
    rooms = size * np.where(rng.random(4) < 0.5, 10.0 ** rng.uniform(2, 14, 4), rng.random(4) / 2)
    fixed, each = price * rng.uniform(1, 3, 4), price / size * rng.uniform(1, 3, 4)
    model = jaxalp.Model()
    opened, made = model.decision(4, kind="binary"), model.decision(4)
    model.add([made <= rooms * opened])
    model.add(made.sum() >= model.uncertain(lb=size / 2, ub=size))
    model.minimize(fixed @ opened + each @ made)

    def cost(opened):
        left, total = size, fixed @ opened
        for k in np.argsort(each):
            amount = min(left, rooms[k] * opened[k])
            left, total = left - amount, total + each[k] * amount
        return total if left == 0 else np.inf

    return model, min(map(cost, itertools.product(range(2), repeat=4)))


def knapsack(rng):
    """Profits and weights that each span many orders of magnitude."""
    profits, weights = 10.0 ** (
        rng.uniform(-9, 3, (2, 1)) + rng.uniform(0, rng.uniform(1, 14), (2, 8))
    )
    room = np.sort(weights)[: rng.integers(2, 8)].sum() * rng.uniform(0.5, 0.9)
    model = jaxalp.Model()
    take = model.decision(8, kind="binary")
    model.add(weights @ take <= model.uncertain(lb=room, ub=2 * room))
    model.minimize(-profits @ take)
    fitting = (y for y in itertools.product(range(2), repeat=8) if dot(weights, y) <= room)
    return model, -float(max(dot(profits, y) for y in fitting))


def dot(numbers, counts):
    return sum(Fraction(number) * count for number, count in zip(numbers, counts, strict=True))


def refusal(error, best):
    if isinstance(error, jaxalp.ModelError):
        assert "span too much" in str(error)
        return "refused"
    assert best == np.inf or not error.proven
    return "proven infeasible" if error.proven else "none found"


def check(seed):
    """In each family one scenario is the worst for all plans, so one plan is as good as any."""
    rng = np.random.default_rng([seed, 9])
    model, best = (shortage, big_m, knapsack)[seed % 3](rng)
    try:
        policy = jaxalp.fit(model, int(rng.integers(1, 3)))
    except (jaxalp.Infeasible, jaxalp.ModelError) as error:
        return refusal(error, best)
    policy.verify()
    close = CLOSE * abs(best)
    assert policy.bound <= best + close
    assert policy.status != "optimal" or policy.value <= best + close
    left = np.inf if policy.solver_gap == np.inf else policy.solver_gap * abs(policy.static_value)
    assert not policy.static_value > best + left + close
    return policy.status if abs(policy.value - best) <= close else "not the best"


if __name__ == "__main__":
    sweep(check, range(*map(int, sys.argv[1:])))
