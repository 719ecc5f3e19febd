"""What the exact engine alone needs: bounds on what moves with time, and the graph of what reads what."""

from collections import defaultdict
from typing import Any

from hybrid.kernel.layout.program import NONE
from hybrid.kernel.lowering.draft import Draft
from hybrid.kernel.lowering.flows import gated
from hybrid.model.distributions.laws import exponential_mean
from hybrid.model.expressions.ordering import needed_first
from hybrid.model.expressions.tree import TIME, Expr, Name, names_in, op
from hybrid.model.flat import FlatModel, rounded_down
from hybrid.model.moves import movers, stations_of
from hybrid.model.time.bounds import END, Bounds
from hybrid.model.time.sampling import Sampling
from hybrid.model.time.timeline import drifts

WINDOWS = 64
# Estimates of cost expect so many times more where a statistic drifts, though only its error calls for them.
_STRETCH = 64
# Where a rate may be negative, it is looked at so often in a run.
_LOOKS_AT_SIGN = 4096


def _lower_drifting_watches(draft: Draft, length: Name) -> tuple[list[Expr], bool]:
    """Tests of whether a window is too long for them, and whether those read the state."""
    asm, model, sampling = draft.asm, draft.model, Sampling(draft.model)
    watches = {
        name: watch
        for name, watch in model.watches.items()
        if watch.kind in ("total", "peak", "trough") and drifts(model, watch.expr)
    }
    doubts = [doubt for name in watches for doubt in sampling.doubts(name, length)]
    asm.variables |= sampling.variables
    extremes = [
        (asm.names[name], op("max" if kind == "peak" else "min", Name(name), expr))
        for name, (kind, expr, _) in watches.items()
        if kind != "total"
    ]
    draft.facts["extremes_tape"] = asm.tape(extremes) if extremes else NONE
    draft.facts["smooth_totals"] = len(extremes) < len(watches)
    return doubts, sampling.reads_state


def _conditions(model: FlatModel) -> list[Expr]:
    """Whole numbers at whose change something must be done."""
    tests = [event.when for event in model.events.values()]
    tests += [watch.expr for watch in model.watches.values() if watch.kind == "first_time"]
    servers = [station.servers for station in stations_of(model).values()]
    return [
        *(op("!=", test, 0.0) for test in (*tests, model.stop) if test is not None and drifts(model, test)),
        *(rounded_down(x) for x in servers if x is not None and drifts(model, x)),
    ]


def lower_drift(draft: Draft, length: Name) -> tuple[list[Expr], int]:
    """The rates to sum, which are upper bounds where they drift; and the windows to expect."""
    asm, model, bounds = draft.asm, draft.model, Bounds(draft.model)
    rates: list[Expr] = []
    slack: list[Expr] = []
    for flow, record in zip(model.flows.values(), draft.lists["flows"], strict=True):
        rate = flow.rate
        if drifts(model, rate):
            record["true_rate"], record["stream"] = asm.formula(rate), record["stream"] or draft.new_streams()
            low, high = bounds.of(rate)
            rate = op("max", high, 0.0)
            slack.append(op("-", rate, op("max", low, 0.0)))
            slack.append(op("*", op("<", low, 0.0), op("/", _LOOKS_AT_SIGN / len(model.flows), length)))
        rates.append(gated(draft, flow, rate, real_state=True))
    means = {name: exponential_mean(station.stay) for name, station in stations_of(model).items()}
    moving = {name: (mean, *bounds.of(mean)) for name, mean in means.items() if mean and drifts(model, mean)}
    unsure = [op("!=", *bounds.of(condition)) for condition in _conditions(model)]
    asm.variables |= bounds.variables
    for name, (mean, low, high) in moving.items():
        record = draft.stations[name]
        record["true_mean"], record["mean"] = (
            record["mean"],
            asm.formula(op("if_else", op(">", low, 0.0), low, mean)),
        )
        gap = op("-", op("/", 1.0, op("max", low, 1e-200)), op("/", 1.0, op("max", high, 1e-200)))
        slack.append(op("*", Name(f"{name}.busy"), gap))
    doubts, doubts_read_state = _lower_drifting_watches(draft, length)
    windowed = bool(slack or unsure or doubts)
    stretch = _STRETCH if doubts else 1
    draft.facts |= {
        "window_stretch": stretch,
        "slack": asm.formula(op("+", 0.0, *slack) if windowed else None),
        "unsure": asm.formula(op("+", 0.0, *unsure, *doubts)),
        "eager_windows": bool(unsure or moving or doubts_read_state),
    }
    return rates, WINDOWS * stretch * windowed


def lower_graph(draft: Draft, rates: list[Expr]) -> None:
    asm, model = draft.asm, draft.model
    ordered: dict[str, list[str]] = {}
    roots = [name for rate in rates for name in names_in(rate)]
    for name, reads in needed_first(roots, lambda name: names_in(asm.variables.get(name, 0.0)), ordered):
        ordered[name] = reads
    by_stations = set(movers(model))
    sources = sorted(
        (name for name in ordered if name not in asm.variables), key=lambda n: n not in by_stations
    )
    variables = {name: asm.register() for name in ordered if name in asm.variables}
    numbers = {name: number for number, name in enumerate((*sources, *variables))}
    nodes: list[dict[str, Any]] = [
        *({"expr": Name(name), "register": asm.register(), "flow": NONE} for name in sources),
        *({"expr": asm.variables[name], "register": home, "flow": NONE} for name, home in variables.items()),
    ]
    for number, (rate, flow) in enumerate(zip(rates, draft.lists["flows"], strict=True)):
        nodes.append({"expr": rate, "register": flow["rate"], "flow": number})
    readers: dict[int, list[int]] = defaultdict(list)
    for number, node in enumerate(nodes[len(sources) :], len(sources)):
        for name in names_in(node["expr"]):
            if name not in (TIME.name, END.name):
                readers[numbers[name]].append(number)
    for number, node in enumerate(nodes):
        node["tape"] = asm.formula(node.pop("expr"), variables)
        node["first_reader"], node["end_reader"] = draft.extend("indices", readers.get(number, ()))
    stocks = list(model.stocks)
    for name, flow in zip(model.flows, draft.lists["flows"], strict=True):
        flow["node"] = numbers.get(name, NONE)
    for move in draft.lists["moves"]:
        move["node"] = numbers.get(stocks[move["stock"]], NONE)
    draft.lists["nodes"] = nodes
    # A node keeps the bound that it got when it was last read, which a fresh reading would not give again.
    draft.lists["state_registers"] += [node["register"] for node in nodes]
    draft.facts["station_nodes"] = len(by_stations.intersection(sources))
