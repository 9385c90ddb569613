"""`jaxalp demo`."""

from __future__ import annotations

from argparse import Namespace

import jaxalp
from jaxalp.cli.console import Exit
from jaxalp.policy.sheet import number

STORY = """\
A synthetic example: sending trucks to two depots.

Each depot, north and south, will order 20 to 100 pallets, and together they will order at
most 150. A truck carries 10 pallets. It costs 300 to send north, and 400 to send south.
The crews can prepare only three plans. Which three, and when should each be used?
"""


def run(options: Namespace) -> int:
    print(STORY, flush=True)
    policy = jaxalp.fit(_depots(), K=3)
    policy.verify()
    orders = {"demand_north": 85, "demand_south": 40}
    plan = policy.select(orders)
    north, south = map(number, policy.plans[plan])
    print(
        f"{policy}\n\n"
        f"One plan for all cases costs {number(policy.static_value)}. "
        f"With these plans, every order is met for at most {number(policy.value)}.\n"
        "That is proven for all possible orders, not only for a sample of them.\n"
        f"If the north orders {orders['demand_north']} and the south {orders['demand_south']}, "
        f"use plan {plan}: {north} trucks north and {south} south.\n\n"
        "For a model of your own, see: jaxalp fit --help"
    )
    return Exit.DONE


def _depots() -> jaxalp.Model:
    model = jaxalp.Model()
    north, south = (model.decision(kind="integer", name=f"trucks_{s}") for s in ("north", "south"))
    demand_north = model.uncertain(lb=20, ub=100, name="demand_north")
    demand_south = model.uncertain(lb=20, ub=100, name="demand_south")
    model.restrict(demand_north + demand_south <= 150)
    model.add(10 * north >= demand_north, name="serve_north")
    model.add(10 * south >= demand_south, name="serve_south")
    model.minimize(300 * north + 400 * south)
    return model
