"""What hybrid's statistics over time would miss between two of SimPy's looks at the counts.

Near a threshold the kernel takes many steps between two looks, and a count may rise and fall again in them.
So the kernel *traces* each statistic of counts: it keeps the peak or trough of those steps, and for a total
the area between their path and the straight line that SimPy integrates.
"""

from collections.abc import Iterator
from typing import Any

from hybrid.kernel.layout.program import NONE
from hybrid.kernel.lowering.draft import Draft, held_name
from hybrid.kernel.lowering.events import part_of_station
from hybrid.kernel.lowering.stations import PEAKS
from hybrid.model.expressions.tree import TIME, Expr, op
from hybrid.model.flat import FlatModel, Watch

NO_TRACES = dict.fromkeys(("open_traces", "trace_totals", "trace_extremes"), NONE)


def _owners(model: FlatModel, watch: Watch) -> list[str] | None:
    """The stocks and flows that it reads. None if it also reads what only SimPy keeps up to date."""
    names = model.reads(watch.expr) - model.parameters.keys() - model.events.keys()
    # SimPy integrates what time alone does to a total, and the kernel would add that a second time.
    names -= set() if watch.kind == "total" else {TIME.name}
    owners = {
        name if name in model.stocks or name in model.flows else name.rpartition(".")[0] for name in names
    }
    return sorted(owners) if owners <= {*model.stocks, *model.flows} else None


def _over_time(draft: Draft) -> Iterator[tuple[str, Watch]]:
    """The statistics over time, but for those that a station keeps itself."""
    for name, watch in draft.model.watches.items():
        at_station = part_of_station(draft, watch.expr)
        is_kept = at_station and (watch.kind == "total" or (watch.kind == "peak" and at_station[1] in PEAKS))
        if watch.kind in ("total", "peak", "trough") and not (is_kept or watch.is_rough):
            yield name, watch


def reserve_traces(draft: Draft) -> None:
    for name, watch in _over_time(draft):
        owners = _owners(draft.model, watch)
        if owners and draft.mode.held.isdisjoint(owners):
            draft.traces[name] = draft.asm.register()


def untraced(draft: Draft) -> list[Expr]:
    """What the other statistics read. To miss nothing of these, SimPy has to look after each step."""
    return [watch.expr for name, watch in _over_time(draft) if name not in draft.traces]


def lower_traces(draft: Draft) -> dict[str, Any]:
    """The fields of `Policing` that concern them."""
    asm, model = draft.asm, draft.model
    opening, totals, extremes = (list[tuple[int, Expr]]() for _ in range(3))
    for name, register in draft.traces.items():
        watch, kept = model.watches[name], asm.named(register)
        if watch.kind == "total":
            first_time, first_value, time, value = (asm.register() for _ in range(4))
            opening += [(first_time, TIME), (first_value, watch.expr), (time, TIME), (value, watch.expr)]
            origin = asm.named(first_time), asm.named(first_value)
            area = _triangle(origin, (asm.named(time), asm.named(value)), (TIME, watch.expr))
            steps, new = totals, op("+", kept, area)
        else:
            steps, new = extremes, op("max" if watch.kind == "peak" else "min", kept, watch.expr)
        # While a stock is individuals, its value is that of SimPy's present and not of the kernel's.
        flags = (asm.named(asm.names[held_name(owner)]) for owner in _owners(model, watch) or ())
        steps.append((register, op("if_else", op("+", 0.0, *flags), kept, new)))
        if watch.kind == "total":
            totals += [(time, TIME), (value, watch.expr)]
    tapes = (asm.tape(steps) if steps else NONE for steps in (opening, totals, extremes))
    return dict(zip(NO_TRACES, tapes, strict=True))


def _triangle(first: tuple[Expr, Expr], second: tuple[Expr, Expr], third: tuple[Expr, Expr]) -> Expr:
    """The area between three points (time, value). It is above 0 where the path bulges upwards."""
    (t1, v1), (t2, v2) = ((op("-", t, first[0]), op("-", v, first[1])) for t, v in (second, third))
    return op("*", op("-", op("*", t2, v1), op("*", t1, v2)), 0.5)
