"""The thresholds of hybrid's lumped part. SimPy *heeds* those that it acts on, and must look when one turns.

Those are all but the gates of the kernel's own flows and stations.
"""

from collections.abc import Iterator
from typing import Any

from hybrid.kernel.layout.program import NONE
from hybrid.kernel.lowering.draft import Draft, met_name
from hybrid.kernel.lowering.reach import Reach
from hybrid.kernel.lowering.steep_parts import steep_parts
from hybrid.kernel.lowering.thresholds import gates_of, level_of, lower_looks, readings_of, truth
from hybrid.kernel.lowering.traces import untraced
from hybrid.model.expressions.tree import Expr, Name, names_in, op
from hybrid.model.moves import stations_of, targets_of


def _conditions(draft: Draft) -> Iterator[tuple[str, Expr, bool]]:
    """Each with its name in `Draft.heeded`, and whether it is enough to see it come true."""
    model = draft.model
    for event in model.events.values():
        if event.when is not None:
            yield event.name if event.once else "", event.when, event.once
    for name, watch in model.watches.items():
        if watch.kind == "first_time":
            yield name, watch.expr, True
    if model.stop is not None:
        yield "", model.stop, True
    for name, condition in draft.mode.awaited:
        for level in names_in(condition):
            if level not in draft.asm.names and level not in model.variables:
                draft.asm.register(level)
        yield name, condition, True


def _gates(draft: Draft) -> tuple[list[Expr], list[Expr]]:
    """The kernel's own, and SimPy's. Even where only ticks count, stations see one another at each change."""
    model, mode, stations = draft.model, draft.mode, stations_of(draft.model)
    flows, watches = (model.flows.values(), model.watches.values()) if mode.polices else ((), ())
    lumped = [flow for flow in flows if mode.held.isdisjoint(move.stock for move in flow.moves)]
    channels = [flow for flow in flows if not mode.holdable.isdisjoint(move.stock for move in flow.moves)]
    counted = [stations[name] for name in stations if mode.polices and name not in mode.held]
    queues = [stations[name] for name in stations if name in mode.holdable]
    theirs = gates_of(draft, channels, watches, queues, in_kernel=False)
    if not mode.polices:
        moved = {*stations, *(target for name in stations for target in targets_of(stations[name]))}
        theirs = [x for x in theirs if any(moved & {n, n.rpartition(".")[0]} for n in model.reads(x))]
    return gates_of(draft, lumped, (), counted), theirs


def _followed(draft: Draft, has_gates: bool) -> list[Expr]:
    """What SimPy reads, and the kernel may shorten steps for. SimPy looks after each that changes it."""
    model, mode, statistics = draft.model, draft.mode, untraced(draft)
    flows = model.flows.values()
    channels = (flow for flow in flows if not mode.holdable.isdisjoint(move.stock for move in flow.moves))
    readings = [*readings_of(channels, ()), *statistics]
    fluids = {x for f in flows if not f.stochastic for x in (f.name, *(move.stock for move in f.moves))}
    of_fluids = [expr for expr in readings if fluids and not fluids.isdisjoint(model.reads(expr))]
    # Only at the kernel's own gates can a count turn round without SimPy being told.
    of_counts = filter(Reach(draft, quick=True).reads_counts, statistics) if has_gates and statistics else ()
    return list(dict.fromkeys([*steep_parts(draft, readings), *of_fluids, *of_counts]))


def lower_heeded(draft: Draft) -> dict[str, Any]:
    """The fields of `Policing` that concern thresholds."""
    asm, (own, theirs) = draft.asm, _gates(draft)
    found = list(_conditions(draft)) if draft.mode.polices else []
    followed, steep = [], []
    if draft.mode.polices:
        steep = steep_parts(draft, readings_of(draft.model.flows.values(), draft.model.watches.values()))
        followed = _followed(draft, bool(own or steep))
    if found or theirs:
        reads_counts = Reach(draft, quick=True).reads_counts
        found, theirs = [x for x in found if reads_counts(x[1])], list(filter(reads_counts, theirs))
    conditions: list[tuple[Expr, Expr | None]] = []
    # SimPy spreads a change over all the time since its last look, so it also looks where one may set in.
    levels = [*map(level_of, [*theirs, *(own if followed else ())]), *followed]
    for name, condition, is_last in found:
        is_met: Expr = 0.0
        if name:
            asm.register(met_name(name))
            is_met = Name(met_name(name))
        conditions.append((condition, is_met if is_last else None))
        levels.append(op("if_else", is_met, 0.0, truth(condition)))
    reads: dict[str, set[str]] = {}
    for name, expr, _ in (*found, *(("", gate, False) for gate in (*theirs, *followed))):
        reads.setdefault(name, set()).update(draft.model.reads(expr))
    draft.heeded = {name: frozenset(names) for name, names in reads.items()}
    notes = [(asm.register(), level) for level in levels]
    # A level that is NaN all along has not turned.
    turns = [op(">", op("abs", op("-", level, asm.named(note))), 0.0) for note, level in notes]
    return {
        **lower_looks(draft, conditions, list(dict.fromkeys([*own, *theirs])), steep),
        "note_heeded": asm.tape(notes) if notes else NONE,
        "heeded_turned": asm.tape([], op("+", 0.0, *turns)) if notes else NONE,
        "has_visitors": draft.mode.visited,
    }
