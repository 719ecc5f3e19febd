"""Group the points of a study into jobs.

The kernel runs replications side by side, in lanes, and each lane can have its own parameter values. Points
share one job where their parameters allow that, and otherwise get separate jobs. A study whose points must
`replay`, each with the bits of a plain run, shares a little less.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybrid.engines.job import Job
from hybrid.engines.plan import plan
from hybrid.engines.registry import ENGINES, is_individual
from hybrid.errors import ModelError, at
from hybrid.model.declared.model import Model
from hybrid.model.declared.settings import Settings, is_number
from hybrid.model.distributions.laws import exponential_mean
from hybrid.model.distributions.means import at_means
from hybrid.model.expressions.tree import TIME, Expr, Lookup, Op, has_draw, names_in, nodes
from hybrid.model.flat import FlatModel
from hybrid.results.statistics.bands import Floats

_JUMPING = ("%", "<", "<=", ">", ">=", "==", "!=", "and", "or", "not", "floor", "ceil", "round")
# Python and the kernel give these the same bits.
_EXACT = (*_JUMPING, "+", "-", "neg", "*", "/", "sqrt", "abs", "min", "max", "if_else")


class Group(NamedTuple):
    job: Job
    points: NDArray[np.int64]  # rows of the values
    swept: Floats | None  # (points, `FlatModel.swept`)
    place: str = ""  # the values that the job was planned with, for an error


def point_text(names: Sequence[str], values: Sequence[Any]) -> str:
    return ", ".join(f"{name} = {value!s:.60}" for name, value in zip(names, values, strict=True))


def plan_point(
    model: Model,
    given: Mapping[str, Any],
    names: Sequence[str],
    values: Sequence[Any],
    swept: Sequence[str] = (),
) -> tuple[Job, Settings]:
    fixed = {name: value for name, value in zip(names, values, strict=True) if name not in swept}
    with at(f"at {point_text(list(fixed), list(fixed.values()))}" if fixed else None):
        return plan(model, {**given, "parameters": {**(given.get("parameters") or {}), **fixed}}, swept=swept)


def point_groups(
    model: Model, given: Mapping[str, Any], names: Sequence[str], values: NDArray[Any], replay: bool = False
) -> list[Group]:
    """`values` has a row for each point. The groups come in the order of their first points."""
    shared = shared_names(model, given, names, values, replay)
    apart = [column for column, name in enumerate(names) if name not in shared]
    members: dict[str, list[int]] = {}
    for point, row in enumerate(values[:, apart].tolist()):
        members.setdefault(repr(row), []).append(point)
    groups = []
    for points in members.values():
        job, _ = plan_point(model, given, names, values[points[0]].tolist(), shared)
        columns = [names.index(name) for name in shared]
        swept = values[np.ix_(points, columns)].astype(float) if columns else None
        place = point_text([names[column] for column in apart], values[points[0], apart].tolist())
        groups.append(Group(job, np.array(points), swept, place and f"at {place}"))
    return groups


def shared_names(
    model: Model, given: Mapping[str, Any], names: Sequence[str], values: NDArray[Any], replay: bool = False
) -> list[str]:
    """The parameters that may differ from one lane to the next."""

    def can_share(swept: Sequence[str]) -> bool:
        try:
            job, _ = plan_point(model, given, names, values[0].tolist(), swept)
            shaping = [*_durations(job), *_jumps(job.model), *(_worked_in_otherwise(job) if replay else ())]
        except ModelError:  # it shapes something that must be constant, such as a setting
            return False
        varying = _varying(job.model)
        return all(varying.isdisjoint(job.model.reads(expr)) for expr in shaping)

    numeric = [
        name
        for name, column in zip(names, values.T, strict=True)
        if values.dtype != object or all(map(is_number, column))
    ]
    if not numeric or can_share(numeric):
        return numeric
    shared: list[str] = []
    for name in numeric:
        if can_share([*shared, name]):
            shared.append(name)
    return shared


def _varying(flat: FlatModel) -> set[str]:
    varying = set(flat.swept)
    for name, expr in flat.parameters.items():
        if not varying.isdisjoint(names_in(expr)):
            varying.add(name)
    return varying


def _durations(job: Job) -> Iterator[Expr]:
    """Engines work out delay lines and the times of events beforehand, which they cannot do lane by lane."""
    for event in job.model.events.values():
        yield from (expr for expr in (*event.at, event.every, event.delay) if expr is not None)
    for name, stock in job.model.stocks.items():
        lumped = ENGINES[job.engine].stepped and not is_individual(job, name)
        if stock.station and lumped:
            laws = stock.station.stay, stock.station.patience, stock.station.first_stay
            yield from (law for law in laws if law is not None and exponential_mean(law) is None)


def _followed(flat: FlatModel) -> list[Expr]:
    """The expressions that are read all through a run."""
    exprs: list[Expr | None] = [*flat.variables.values(), flat.stop]
    exprs += [flow.rate for flow in flat.flows.values()] + [event.when for event in flat.events.values()]
    exprs += [watch.expr for watch in flat.watches.values()]
    for station in (stock.station for stock in flat.stocks.values() if stock.station):
        exprs += [
            station.stay,
            station.servers,
            station.capacity,
            station.patience,
            *dict(station.then).values(),
        ]
    return [expr for expr in exprs if expr is not None]


def _jumps(flat: FlatModel) -> Iterator[Expr]:
    """The parts of expressions that can jump with the time. Those times too are worked out beforehand."""
    for node in (node for expr in _followed(flat) for node in nodes(expr)):
        can_jump = isinstance(node, Lookup) or (isinstance(node, Op) and node.op in _JUMPING)
        if can_jump and TIME.name in flat.reads(node):
            yield node


def _worked_in_otherwise(job: Job) -> Iterator[Expr]:
    """The parts that a plain run, which knows them as numbers, draws or rounds in another way."""
    flat = job.model

    def is_known(expr: Expr) -> bool:
        return flat.reads(expr) <= flat.parameters.keys() and not has_draw(expr)

    amounts = [amount for flow in flat.flows.values() for move in flow.moves for amount in move[1:]]
    yield from filter(is_known, amounts)
    stations = [stock.station for stock in flat.stocks.values() if stock.station]
    yield from (station.first_stay for station in stations if station.first_stay is not None)
    exprs = [
        *_followed(flat),
        *amounts,
        *(x for name, x in flat.parameters.items() if name not in flat.swept),
    ]
    for event in flat.events.values():
        exprs += [*dict(event.sets).values(), *(move.count or 0.0 for move in event.transfers)]
    for expr in exprs:
        for node in nodes(expr if ENGINES[job.engine].random else at_means(expr)):
            if not isinstance(node, Op):
                continue
            if node.op == "if_else" and is_known(node.args[0]) and not is_known(node):
                yield node.args[0]  # the branch that is not taken is dropped, with its draws
            elif node.op == "^" and is_known(node.args[1]) and not is_known(node):
                yield node.args[1]  # a small whole power becomes a product
            elif node.op not in _EXACT and is_known(node):
                yield node
