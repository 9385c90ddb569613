"""Compare `auto` with the published values for the instances of Arslan and Detienne (2022).

    python -m experiments.two_stage FOLDER

FOLDER holds their instance files, at any depth: `RC_*` is capital budgeting with loans, and `RKP_*`
the two-stage knapsack. They are at https://github.com/borisdetienne/RobustDecomposition.
"""

from __future__ import annotations

import csv
import sys
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Sequence
from pathlib import Path
from time import perf_counter

import numpy as np

import jaxalp
from experiments import markdown
from experiments.arguments import count


def loans(numbers: np.ndarray) -> jaxalp.Model:
    """Start projects now or late, for a share of the profit. Each stage may take one loan.

    The file has the projects' count, the budget, the two loans, their two fees, the late share, an
    unused number and the factors' count. Then each project has its profit, cost and loadings.
    """
    head, projects = numbers[:9], numbers[9:].reshape(int(numbers[0]), 2 + int(numbers[8]))
    budget, amounts, fees, late_share = head[1], head[2:4], head[4:6], head[6]
    cost = projects[:, 1]
    model = jaxalp.Model()
    early = model.decision(len(cost), kind="binary", name="early", stage="first")
    first_loan = model.decision(kind="binary", name="first_loan", stage="first")
    ever = model.decision(len(cost), kind="binary", name="ever")
    second_loan = model.decision(kind="binary", name="second_loan")
    market = model.uncertain(int(head[8]), lb=-1, ub=1, name="market")
    model.add(early <= ever)
    model.add(cost @ early <= budget + amounts[0] * first_loan)
    model.add(cost @ ever <= budget + amounts[0] * first_loan + amounts[1] * second_loan)
    profit = projects[:, 0] * (1 + projects[:, 2:] @ market / 2)
    earned = profit @ (early + late_share * (ever - early))
    model.maximize(earned - fees[0] * first_loan - fees[1] * second_loan)
    return model


def knapsack(numbers: np.ndarray) -> jaxalp.Model:
    """Accept orders now. Later make each, and perhaps repair it, or pay to have it made.

    The file has the orders' count, the capacity and the budget of failures. Then each order has its
    profit, its loss on failure, the capacity to repair and to make it, and the price of buying it.
    """
    profit, loss, to_repair, to_make, price = numbers[3:].reshape(int(numbers[0]), 5).T
    model = jaxalp.Model()
    accept = model.decision(len(profit), kind="binary", name="accept", stage="first")
    make, repair = (model.decision(len(profit), kind="binary", name=n) for n in ("make", "repair"))
    failure = model.uncertain(len(profit), lb=0, ub=1, name="failure")
    model.restrict(failure.sum() <= numbers[2])
    model.add([repair <= make, make <= accept])
    model.add(to_make @ make + to_repair @ repair <= numbers[1])
    model.maximize(profit @ accept - price @ (accept - make) - (loss * failure) @ (make - repair))
    return model


FAMILIES = {"RC": loans, "RKP": knapsack}


def instance(path: Path) -> tuple[int, jaxalp.Model]:
    """The size and the model in a file."""
    try:
        numbers = np.array(path.read_text(encoding="utf-8-sig").split(), float)
        return int(numbers[0]), FAMILIES[path.name.partition("_")[0]](numbers)
    except (ValueError, IndexError, OverflowError) as error:
        raise ValueError(f"{path} is not an instance of its family: {error}") from None


def published(path: Path) -> dict[str, float]:
    """The values in a CSV file with the columns `instance` and `value`."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        try:
            return {row["instance"]: float(row["value"]) for row in csv.DictReader(file)}
        except (KeyError, TypeError, ValueError, csv.Error) as error:
            raise ValueError(f"{path} needs an `instance` and a `value` a line: {error}") from None


def compared(path: Path, best: float | None, K: int, seed: int) -> dict[str, object]:
    size, model = instance(path)
    start = perf_counter()
    policy = jaxalp.fit(model, K, seed=seed, progress=False)
    seconds = perf_counter() - start
    return {
        "instance": path.name,
        "size": size,
        "published": best,
        "value": policy.verify().value,
        "above, %": f"{100 * (policy.value / best - 1):z.3f}" if best else None,
        "bound": policy.bound,
        "status": policy.status,
        "plans": len(policy.plans),
        "seconds": seconds,
    }


def main(argv: Sequence[str] | None = None) -> int:
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--values", type=Path, help="default: best-known.csv in the folder, if any")
    parser.add_argument("--sizes", type=count, nargs="+", help="default: all")
    parser.add_argument("-K", type=count, default=10)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(argv)
    paths = [path for name in FAMILIES for path in options.folder.rglob(f"{name}_*")]
    table = options.values or options.folder / "best-known.csv"
    try:
        values = published(table) if options.values or table.exists() else {}
        sizes = {path: instance(path)[0] for path in sorted(paths) if path.is_file()}
    except (OSError, ValueError) as error:
        parser.error(str(error))
    if not (paths := [path for path in sizes if sizes[path] in (options.sizes or sizes.values())]):
        parser.error(f"{options.folder} has no file RC_* or RKP_* of a size that was asked for")
    rows = []
    for path in sorted(paths, key=lambda path: (path.name.partition("_")[0], sizes[path])):
        print(path.name, file=sys.stderr)
        rows.append(compared(path, values.get(path.name), options.K, options.seed))
    print(markdown.table(rows))
    return 0


if __name__ == "__main__":
    sys.exit(main())
