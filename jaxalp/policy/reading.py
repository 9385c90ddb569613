"""A policy from the fields of a saved file, with every shape and index checked."""

from __future__ import annotations

from typing import get_args

import numpy as np
import scipy.sparse as sp

from jaxalp.arrays import Floats
from jaxalp.columns.names import Fill
from jaxalp.partition import ZERO, Partition
from jaxalp.policy.contents import Contents, Rules, SchemeBound, Status, Step
from jaxalp.policy.fields import Field
from jaxalp.policy.limits import check_sizes
from jaxalp.policy.preorder import Entry, nested
from jaxalp.policy.writing import MEASURES, SENSES, version_of
from jaxalp.problem.biaffine import ONE, BiAffine
from jaxalp.problem.origins import Kind, Origin
from jaxalp.problem.problem import Block, Problem, Stage
from jaxalp.problem.risk import CVaR, Expectation, Risk, WorstCase
from jaxalp.problem.uncertainty import UncertaintySet


def contents_of(top: Field) -> Contents:
    """Raises `Malformed` or `TooLarge`. Whether it keeps its promises is for `verify` to say."""
    check_sizes(top)
    sense = 1 if top["sense"].text(SENSES.values()) == SENSES[1] else -1
    problem = _problem(top["problem"], sense)
    size, dimension = len(problem.lb), problem.uncertainty.size
    partition, regions = _partition(top["partition"], dimension)
    plans, static = _plans(top["plans"], problem, None, size), top.get("static_rules", None)
    risk, static_rules = _risk(top["risk"], dimension), None
    has_rules = bool(problem.recourse.any() and risk.robust)
    if has_rules and not top["static_plan"].is_null:
        own, count = _partition(static["partition"], dimension)
        static_rules = own, _rules(static["rules"], count, size, dimension)
    promise = top.get("at_most_K", None)
    contents = Contents(
        problem=problem,
        risk=risk,
        partition=partition,
        plans=plans,
        assignment=top["assignment"].indices(regions, high=len(plans)),
        value=top["value"].number(),
        static_value=top["static_value"].number(),
        bound=top["bound"].number(),
        status=top["status"].text(get_args(Status)),
        static_plan=None
        if top["static_plan"].is_null
        else _plans(top["static_plan"], problem, size),
        solver_gap=top["solver_gap"].number(),
        scheme_bound=None if top["scheme_bound"].is_null else _scheme_bound(top["scheme_bound"]),
        boxed=top["boxed"].flag(),
        history=tuple(map(_step, top["history"].entries())),
        K=None if top["K"].is_null else top["K"].whole(low=1),
        rules=_rules(top["rules"], regions, size, dimension) if has_rules else None,
        static_rules=static_rules,
        held_back=top.get("held_back", "nan").number(),
        at_most_K=None if promise.is_null else promise.flag(),
        kept=top.get("kept", 0).whole(high=len(plans) + 1),
    )
    if contents.at_most_K and contents.K is not None:
        top["plans"].require(len(plans) <= contents.K, f"at most K = {contents.K} plans")
    least = version_of(contents)
    top["version"].require(top["version"].whole() >= least, f"{least} for these fields")
    return contents


def _plans(field: Field, problem: Problem, *shape: int | None) -> Floats:
    plans = field.floats(*shape, finite=False)
    is_valid = np.where(problem.recourse, np.isnan(plans), np.isfinite(plans)).all()
    field.require(is_valid, "finite" + ", but NaN for the recourse" * bool(problem.recourse.any()))
    return plans


def _rules(field: Field, count: int, size: int, dimension: int) -> Rules:
    field.require(field.length == count, "as many as the regions")
    rules = []
    for entry in field.entries():
        values = entry["coefficient"].floats(None)
        rows = entry["decision"].indices(len(values), high=size)
        columns = entry["uncertain"].indices(len(values), low=ONE, high=dimension) % (dimension + 1)
        rules.append(sp.csr_array((values, (rows, columns)), (size, dimension + 1)))
    return tuple(rules)


def _partition(field: Field, dimension: int) -> tuple[Partition, int]:
    """The partition, and the number of its regions."""
    theta = field["theta"].floats(None, dimension + 1)
    entries: list[Entry] = [
        entry.indices(None, low=ZERO, high=len(theta)).tolist()
        if isinstance(entry.value, list)
        else entry.whole()
        for entry in field["tree"].entries()
    ]
    root = nested(entries)
    field["tree"].require(root is not None, "one tree in preorder, with each region as one leaf")
    assert root is not None
    regions = sum(isinstance(entry, int) for entry in entries)
    return Partition(theta, root, field["axis_aligned"].flag()), regions


def _problem(field: Field, sense: int) -> Problem:
    decisions, constraints = field["decisions"], field["constraints"]
    decision_blocks, size = _blocks(decisions)
    uncertain_blocks, dimension = _blocks(field["uncertainty"])
    constraint_blocks, count = _blocks(constraints)
    lb, ub = _bounds(decisions, size)
    return Problem(
        uncertainty=_uncertainty(field["uncertainty"], dimension),
        objective=_terms(field["objective"], (1, size, dimension)),
        sense=sense,
        constraints=_terms(constraints, (count, size, dimension)),
        equality=constraints["equality"].mask(count),
        lb=lb,
        ub=ub,
        integer=decisions["integer"].mask(size),
        decision_blocks=decision_blocks,
        uncertain_blocks=uncertain_blocks,
        constraint_blocks=constraint_blocks,
        origins=tuple(map(_origin, field.get("origins", []).entries())),
    )


def _blocks(field: Field) -> tuple[tuple[Block, ...], int]:
    """The blocks, and the number of their entries."""
    blocks = tuple(map(_block, field["blocks"].entries()))
    return blocks, sum(block.size for block in blocks)


def _block(field: Field) -> Block:
    shape = tuple(size.whole() for size in field["shape"].entries())
    words = tuple(word.text() for word in field.get("categories", []).entries())
    fits = not words or (shape == (len(words),) and len(set(words)) == len(words))
    field.require(fits, "as long as its categories, which must differ")
    stage, seen = field.get("stage", "plan").text(get_args(Stage)), field.get("seen", True).flag()
    block = Block(field["name"].text(), shape, stage, seen, words)
    labels, fills = field.get("labels", []), field.get("fills", [])
    return block._replace(labels=_labels(labels, shape), fills=_fills(fills, block))


def _labels(field: Field, shape: tuple[int, ...]) -> tuple[tuple[str, ...] | None, ...]:
    axes = tuple(
        None if axis.is_null else tuple(label.text() for label in axis.entries())
        for axis in field.entries()
    )
    pairs = zip(axes, shape, strict=False)
    fits = all(own is None or len(set(own)) == len(own) == count for own, count in pairs)
    field.require(fits and len(axes) in (0, len(shape)), "null or distinct labels for each axis")
    return axes


def _fills(field: Field, block: Block) -> tuple[Fill | None, ...]:
    count = 1 if block.categories else block.size
    field.require(
        len(entries := field.entries()) in (0, count), "one for each of a table's columns"
    )

    def fill(entry: Field) -> Fill:
        is_text = block.categories or isinstance(entry.value, str)
        return entry.text(block.categories or ["0"]) if is_text else float(entry.floats())

    return tuple(None if entry.is_null else fill(entry) for entry in entries)


def _bounds(field: Field, size: int | None) -> tuple[Floats, Floats]:
    lb = field["lb"].floats(size, finite=False)
    ub = field["ub"].floats(len(lb), finite=False)
    field["lb"].require(((lb <= ub) & (lb < np.inf) & (ub > -np.inf)).all(), "at most 'ub'")
    return lb, ub


def _uncertainty(field: Field, dimension: int) -> UncertaintySet:
    lb, ub = _bounds(field, None)
    field["lb"].require(len(lb) >= dimension, "as long as the blocks, or longer")
    field["lb"].require(not lb[dimension:].any(), "0 for auxiliary values")
    b, coefficients = field["b"].floats(None), field["coefficient"].floats(None)
    rows = field["row"].indices(len(coefficients), high=len(b))
    columns = field["column"].indices(len(coefficients), high=len(lb))
    A = sp.csr_array((coefficients, (rows, columns)), (len(b), len(lb)))
    return UncertaintySet(dimension, A, b, field["equality"].mask(len(b)), lb, ub)


def _terms(field: Field, shape: tuple[int, int, int]) -> BiAffine:
    coefficients = field["coefficient"].floats(None)
    return BiAffine.from_terms(
        shape,
        field["row"].indices(len(coefficients), high=shape[0]),
        field["decision"].indices(len(coefficients), low=ONE, high=shape[1]),
        field["uncertain"].indices(len(coefficients), low=ONE, high=shape[2]),
        coefficients,
    )


def _risk(field: Field, dimension: int) -> Risk:
    measure, robust = field["measure"].text(MEASURES.values()), field["robust"].flag()
    scenarios = None if field["scenarios"].is_null else field["scenarios"].floats(None, dimension)
    if measure == MEASURES[WorstCase]:
        field["robust"].require(
            robust == (scenarios is None), "true just when there are no scenarios"
        )
        return WorstCase(scenarios)
    field["scenarios"].require(scenarios is not None, "a table")
    assert scenarios is not None
    weights = None if field["weights"].is_null else field["weights"].floats(len(scenarios))
    if measure == MEASURES[Expectation]:
        return Expectation(scenarios, weights, robust)
    share = field.get("mean_share", 0).number()
    return CVaR(scenarios, field["alpha"].number(), weights, robust, share)


def _origin(field: Field) -> Origin:
    outside, level = (field[name].number() for name in ("outside", "level"))
    field.require(0 <= outside <= 1 and 0 <= level < 1, "an origin with shares from 0 to 1")
    kind, rows = field["kind"].text(get_args(Kind)), field["rows"].whole(low=1)
    return Origin(kind, rows, outside, level, field["left_out"].whole())


def _scheme_bound(field: Field) -> SchemeBound:
    bound, gap = field["bound"].number(), field["gap"].number()
    return SchemeBound(
        field["scheme"].text(), field["K"].whole(), bound, gap, field["proven"].flag()
    )


def _step(field: Field) -> Step:
    seconds, value = field["seconds"].number(), field["value"].number()
    return Step(seconds, field["stage"].text(), value, field["certified"].flag())
