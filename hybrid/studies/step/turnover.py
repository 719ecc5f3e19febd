"""How fast a model's stocks turn over.

Two steps that are both far too long can give the same wrong answer, as when each empties a stock in one go.
So pilots are compared only at steps that resolve the times found here.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hybrid.engines.registry import ENGINES, is_individual
from hybrid.model.expressions.piecewise import Floats
from hybrid.model.expressions.tree import Expr, Name, op
from hybrid.model.flat import HIDDEN, FlatModel, Watch
from hybrid.studies.step.pilot import Pilot

# It follows the step, and is swept so that one lowering of a large model serves every step.
_CEILING = Name(f"{HIDDEN}highest pace")


class FastestTurnover(NamedTuple):
    rate: float  # the highest turnover of any stock: one over the time that its entities stay
    stock: str | None
    steps: float  # in a replication, with those that cuts add
    sizes: dict[str, Floats]  # for each point, how large a stock, count or integral can be along the way


class Probe(NamedTuple):
    """The model with two outcomes for each stock, whose ratio is its turnover as those who leave meet it."""

    model: FlatModel
    stocks: list[str]


def measured_turnover(pilot: Pilot, prepared: Probe, dt: float) -> FastestTurnover:
    """From a few replications at this step, which may be too long to tell more than that it is."""
    probe, stocks = prepared
    runner = pilot.runner_at(dt, model=probe, warmup=0.0, every=None, record=True)
    count = max(1, pilot.fewest // 4)
    chunk = runner.run(pilot.batch(0, count, 8 / dt))
    sums = np.nan_to_num(chunk.outcomes).reshape(count, pilot.width, -1).sum(axis=0)
    rates = np.where(sums[:, 1::2] > 0, sums[:, ::2] / sums[:, 1::2], 0.0).max(axis=0)
    largest = np.nan_to_num(np.fmax.reduce(np.abs(chunk.series), axis=0), posinf=0.0)
    sizes = dict(zip(probe.recorded, largest.reshape(-1, count, pilot.width).max(axis=1), strict=True))
    sizes |= {name: pilot.span * sizes[_rate_of(name)] for name in probe.watches if _rate_of(name) in sizes}
    steps = (chunk.steps - chunk.shortened) / len(chunk.outcomes)
    stock = stocks[int(rates.argmax())] if stocks else None
    return FastestTurnover(float(rates.max()), stock, steps, sizes)


def _rate_of(name: str) -> str:
    return f"{HIDDEN}pace of {name}"


def probe_of(pilot: Pilot) -> Probe:
    model, ratios = pilot.model, list[tuple[str, Expr, Expr]]()
    totals = {_rate_of(name): watch.expr for name, watch in model.watches.items() if watch.kind == "total"}
    variables, watches = {**model.variables, **totals}, dict(model.watches)

    def total(expr: Expr) -> Expr:
        name = f"{HIDDEN}pace {len(watches)}"
        watches[name] = Watch("total", expr, is_rough=True)
        return Name(name)

    for name, (losses, gains) in _own_rates(pilot).items():
        moving, content = Name(_rate_of(name)), op("abs", Name(name))
        lost, gained = (op("abs", op("+", 0.0, *terms)) for terms in (losses, gains))
        # A gain to very little, or a fluid very near 0, must not outweigh all other ticks.
        most = op("*", _CEILING, content)
        lost = op("min", lost, most) if losses and is_fluid(pilot, name) else lost
        faster = op("max", lost, op("min", gained, most)) if gains else lost
        variables[moving.name] = op("if_else", op(">", content, 0.0), faster, 0.0)
        squared = op("if_else", op(">", moving, 0.0), op("*", moving, op("/", moving, content)), 0.0)
        ratios.append((name, total(squared), total(moving)))
    ratios += [(name, Name(f"{name}.served"), total(Name(name))) for name in _stations_that_are_read(pilot)]
    columns = [expr for _, *pair in ratios for expr in pair] or [0.0, 0.0]
    is_random = ENGINES[pilot.job.engine].random
    counts = [name for name, flow in model.flows.items() if not (flow.stochastic and is_random)]
    probe = replace(
        model,
        parameters={**model.parameters, _CEILING.name: 0.0},
        swept=(*model.swept, _CEILING.name),
        variables=variables,
        watches=watches,
        outcomes={f"{HIDDEN}{index}": expr for index, expr in enumerate(columns)},
        outputs=(),
        recorded=(*model.recorded, *counts, *totals),
    )
    return Probe(probe, [name for name, _, _ in ratios])


def _is_lumped(pilot: Pilot, stock: str) -> bool:
    return not is_individual(pilot.job, stock)


def is_fluid(pilot: Pilot, stock: str) -> bool:
    return not ENGINES[pilot.job.engine].random or pilot.model.stocks[stock].continuous


def _own_rates(pilot: Pilot) -> dict[str, tuple[list[Expr], list[Expr]]]:
    """For each stock, its losses, and the gains that read it. A steady drain on a fluid sets no pace."""
    model, found = pilot.model, dict[str, tuple[list[Expr], list[Expr]]]()
    for flow in model.flows.values():
        for name, takes, gives in flow.moves:
            net = _amount(takes) - _amount(gives)
            if net == 0 or not _is_lumped(pilot, name) or (net < 0 and model.stocks[name].station):
                continue
            if (net > 0 and not is_fluid(pilot, name)) or name in model.reads(flow.rate):
                rate = flow.rate if abs(net) == 1 else op("*", abs(net), flow.rate)
                found.setdefault(name, ([], []))[net < 0].append(rate)
    return found


def _amount(amount: Expr) -> float:
    return amount if isinstance(amount, float) else 1.0


def _stations_that_are_read(pilot: Pilot) -> list[str]:
    """A station is exact inside a step, but rates and the like see it only at its stages."""
    model = pilot.model
    stations = {name: stock.station for name, stock in model.stocks.items() if stock.station}
    if not stations:
        return []
    readers: list[Expr | None] = [flow.rate for flow in model.flows.values()]
    watches = (watch for name, watch in model.watches.items() if name not in pilot.exact_watches)
    readers += [watch.expr for watch in watches if watch.kind in ("peak", "trough")]
    for station in stations.values():
        readers += [station.stay, station.servers, station.capacity, *(chance for _, chance in station.then)]
    read = set().union(*(model.reads(expr) for expr in readers if expr is not None))
    seen = [name for name in stations if not read.isdisjoint((name, f"{name}.waiting", f"{name}.busy"))]
    return [name for name in seen if _is_lumped(pilot, name)]
