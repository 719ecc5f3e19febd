"""From a flat model to a program for the kernel. This is all that a new model costs."""

import threading
from typing import Any

import numpy as np

from hybrid.errors import at
from hybrid.kernel.layout.program import NONE, NONNEGATIVE, SIGNED, WHOLE, Policing, Program
from hybrid.kernel.layout.records import dtype_of, fields_of, fill, item_of, packed
from hybrid.kernel.layout.registers import FIXED_STATE, LANES, LENGTH, POLICING_STATE
from hybrid.kernel.lowering.draft import Draft, Lowered, Mode, held_name
from hybrid.kernel.lowering.events import lower_events, reserve_events
from hybrid.kernel.lowering.flows import gated, lower_flows
from hybrid.kernel.lowering.fluids import lower_fluids
from hybrid.kernel.lowering.heeded import lower_heeded
from hybrid.kernel.lowering.predicted import predicted_rates
from hybrid.kernel.lowering.ssa import lower_drift, lower_graph
from hybrid.kernel.lowering.stations import lower_stations, reserve_stations
from hybrid.kernel.lowering.thresholds import lower_thresholds
from hybrid.kernel.lowering.traces import NO_TRACES, lower_traces, reserve_traces
from hybrid.model.expressions.tree import Expr, Name, has_draw
from hybrid.model.flat import FlatModel
from hybrid.model.fluid.equalities import Passage, with_passing_equalities
from hybrid.model.moves import stations_of, targets_of
from hybrid.model.time.timeline import drifts, timed_expressions

# The exact engine works out every rate after each event up to so many flows: in rows, and in a single lane.
_MOST_IN_ROWS = 64
_MOST_WITHOUT_GRAPH = 24
_recent: list[tuple[Mode, Lowered]] = []
_lock = threading.Lock()


def lowered(model: FlatModel, mode: Mode) -> Lowered:
    """The last few are kept, since choosing a step runs one model many times."""
    with _lock:
        for known, found in _recent:
            if found.model is model and known == mode:
                return found
        _recent[:] = [*_recent[-2:], (mode, _lower(model, mode))]
        return _recent[-1][1]


def _suits_rows(model: FlatModel) -> bool:
    amounts = [amount for flow in model.flows.values() for move in flow.moves for amount in move[1:]]
    return (
        len(model.flows) <= _MOST_IN_ROWS
        and not stations_of(model)
        and all(isinstance(amount, float) for amount in amounts)
        and not any(drifts(model, expr) for expr in timed_expressions(model))
    )


def _reserve_state(draft: Draft) -> int:
    """The registers of a replication's state. Returns the number of random streams that they have room for.

    What flows alone change comes first, since a scheme can predict that. The strata of an array keep their
    order there, each in the register after the last.
    """
    asm, model, stations = draft.asm, draft.model, stations_of(draft.model)
    fed = {target for station in stations.values() for target in targets_of(station)} - stations.keys()
    draft.facts["first_count"] = asm.size
    for name in (*(name for name in model.stocks if name not in fed and name not in stations), *model.flows):
        asm.register(name)
    draft.facts["end_counts"] = asm.size
    for name in (*sorted(fed), *model.parameters):
        asm.register(name)
    for name in (*model.stocks, *model.flows) if draft.mode.embedded else ():
        asm.register(held_name(name))
    draft.facts["guard_stream"] = draft.new_streams()
    reserve_stations(draft)
    reserve_events(draft)
    if draft.mode.embedded and draft.mode.polices:
        reserve_traces(draft)
    random = sum(map(has_draw, model.parameters.values()))
    lone = sum(
        draft.mode.exact
        or any(
            move.stock in stations or not all(isinstance(x, float) for x in move[1:]) for move in flow.moves
        )
        for flow in model.flows.values()
    )
    streams: int = draft.streams + random + lone
    draft.facts["positions"] = asm.register(count=streams)
    draft.lists["state_registers"] = [*FIXED_STATE, *range(draft.facts["first_count"], asm.size, asm.stride)]
    return streams


def _lower_start(draft: Draft) -> None:
    asm, model = draft.asm, draft.model
    steps: list[tuple[int, Expr] | int] = []
    drawn = {} if draft.mode.embedded else {n: x for n, x in model.parameters.items() if n not in model.swept}
    # By name, since the order in which parameters are worked out depends on which of them are swept.
    streams = {name: draft.new_streams() for name in sorted(drawn) if has_draw(drawn[name])}
    for name, expr in drawn.items():
        steps += [streams[name]] if name in streams else []
        with at(model.place("parameters", name)):
            steps.append((asm.names[name], draft.drawn(expr)))
    draft.facts["start_tape"] = asm.tape(steps)
    draft.lists["parameters"] = [asm.names[name] for name in model.parameters]
    draft.lists["swept"] = [asm.names[name] for name in model.swept]
    numbers = {name: number for number, name in enumerate(draft.stations)}
    _, initials = asm.values(stock.initial for stock in model.stocks.values())
    draft.lists["stocks"] = [
        {
            "content": asm.names[stock.name],
            "initial": initial,
            "held": draft.held_register(stock.name),
            "kind": WHOLE if not stock.continuous else NONNEGATIVE if stock.nonnegative else SIGNED,
            "station": numbers.get(stock.name, NONE),
        }
        for stock, initial in zip(model.stocks.values(), initials, strict=True)
    ]


def _lower_results(draft: Draft) -> None:
    asm, model = draft.asm, draft.model
    draft.facts["record_tape"], draft.lists["recorded"] = asm.values(map(Name, model.recorded))
    tape, draft.lists["outcomes"] = asm.values(model.outcomes.values())
    draft.facts["outcomes_tape"] = asm.tape([]) if tape == NONE else tape


def _lower_policing(draft: Draft) -> dict[str, Any]:
    """The fields of `Policing`."""
    mode = draft.mode
    if not mode.looks_ahead:
        return {"quick_look": NONE, "close_look": NONE}
    fields = {"is_on": mode.polices, **(lower_heeded(draft) if mode.embedded else lower_thresholds(draft))}
    fields |= lower_fluids(draft) if mode.polices else {}
    may_shorten = fields["close_look"] != NONE or fields.get("fluids")
    fields |= lower_traces(draft) if may_shorten else NO_TRACES
    if mode.embedded or may_shorten:
        draft.lists["state_registers"] += POLICING_STATE
    kinds = fields_of(Policing)
    return {key: packed(item_of(kinds[key]), x) if isinstance(x, list) else x for key, x in fields.items()}


def _lower(model: FlatModel, mode: Mode) -> Lowered:
    over_lanes = not mode.exact or _suits_rows(model)
    draft = Draft(model, mode, LANES if over_lanes else 1)
    asm, windows = draft.asm, 0
    streams = _reserve_state(draft)
    if (mode.polices or mode.exact) and not mode.embedded:
        draft.model = with_passing_equalities(Passage(model, asm.named(LENGTH), mode.means))
    _lower_start(draft)
    lower_stations(draft)
    flows = lower_flows(draft)
    if not mode.embedded:
        lower_events(draft)
        _lower_results(draft)
    registers = [record["rate"] for record in flows.records]

    def rates_tape(rates: list[Expr]) -> int:
        return asm.tape([*flows.amounts, *zip(registers, rates, strict=True)])

    if mode.exact:
        rates, windows = lower_drift(draft, asm.named(LENGTH))
        if over_lanes or len(rates) <= _MOST_WITHOUT_GRAPH:
            draft.facts["rates_tape"] = rates_tape(rates)
        else:
            lower_graph(draft, rates)
    else:
        predicted = zip(model.flows.values(), predicted_rates(draft), strict=True)
        fluid = rates_tape([gated(draft, flow, rate, real_state=False) for flow, rate in predicted])
        real = (
            []
            if mode.means
            else [gated(draft, flow, flow.rate, real_state=True) for flow in model.flows.values()]
        )
        draft.facts |= {"mean_rates_tape": fluid, "rates_tape": fluid if mode.means else rates_tape(real)}
    policing = _lower_policing(draft)
    work = 2 + len(model.flows) + len(draft.stations) + len(asm.code) // 100
    draft.facts["step_work"] = 8 * work
    assert draft.streams <= streams
    program, arrays = np.zeros((), dtype_of(Program)), draft.arrays()
    fill(program, {"totals_tape": NONE, **arrays, **draft.facts})
    fill(program["policing"], policing)
    return Lowered(
        model=model,
        program=program,
        arrays=arrays | {f"policing.{key}": x for key, x in policing.items() if isinstance(x, np.ndarray)},
        size=asm.size,
        constant_places=np.fromiter(asm.constants, np.int64),
        constant_values=np.fromiter(asm.constants.values(), np.float64),
        names=asm.names,
        stations=tuple(draft.stations),
        actions=tuple(
            (event.name, name)
            for event in model.events.values()
            for name in (*(name for name, _ in event.sets), *[""] * len(event.transfers))
        ),
        over_lanes=over_lanes,
        windows=windows,
        heeded=draft.heeded,
        traces=draft.traces,
    )
