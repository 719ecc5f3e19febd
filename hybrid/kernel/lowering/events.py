"""Events, watches and `stop` for the kernel."""

import math
from typing import Any

from hybrid.errors import at
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import SINCE, SPARE, WEIGHT
from hybrid.kernel.lowering.draft import Draft
from hybrid.kernel.lowering.stations import AREAS, PEAKS
from hybrid.model.distributions.laws import exponential_mean, is_redrawn
from hybrid.model.expressions.functions import COMPARISONS
from hybrid.model.expressions.piecewise import LOGIC
from hybrid.model.expressions.tree import TIME, Expr, Name, Op, op
from hybrid.model.flat import STATION_COUNTERS, Event, rounded_down
from hybrid.model.moves import stations_of

_EVENT_STATE = ("was_true", "pending", "triggered", "triggered_at", "anchor", "period", "periods")


def reserve_events(draft: Draft) -> None:
    asm = draft.asm
    for name in draft.model.events:
        count = asm.register(name)
        if not draft.mode.embedded:
            state = {part: asm.register() for part in _EVENT_STATE}
            draft.lists["events"].append({"count": count, "stream": draft.new_streams(2), **state})
    for name in draft.model.watches:
        asm.register(name)


def _action(
    draft: Draft, expr: Expr, register: int, source: str | None, target: str | None
) -> dict[str, int]:
    return {
        "formula": draft.formula(expr),
        "value": draft.asm.register(),
        "register": register,
        "source": draft.number_of(source),
        "target": draft.number_of(target),
    }


def _is_memoryless(draft: Draft, duration: Expr | None) -> bool:
    mean = exponential_mean(duration)
    return mean is not None and draft.is_steady(mean) and not draft.mode.means


def _keys(draft: Draft, event: Event) -> dict[str, Any]:
    stocks, names = draft.model.stocks, draft.asm.names
    times = draft.extend("indices", [draft.formula(time) for time in event.at])
    sets = [
        _action(draft, expr, names[name], None, name if name in stocks else None) for name, expr in event.sets
    ]
    transfers = [
        _action(draft, math.inf if count is None else count, SPARE, source, target)
        for source, target, count in event.transfers
    ]
    first, end = draft.extend("actions", sets + transfers)
    return {
        "first_time": times[0],
        "end_time": times[1],
        **{key: draft.formula(getattr(event, key)) for key in ("every", "when", "delay")},
        "redrawn_every": is_redrawn(event.every or 0.0),
        "redrawn_delay": is_redrawn(event.delay or 0.0),
        "memoryless_every": _is_memoryless(draft, event.every),
        "memoryless_delay": _is_memoryless(draft, event.delay),
        "once": event.once,
        "frozen": event.frozen,
        "may_stick": not (draft.mode.exact or draft.mode.polices) and draft.model.undoes_itself(event),
        "first_action": first,
        "first_transfer": first + len(sets),
        "end_action": end,
    }


def part_of_station(draft: Draft, expr: Expr) -> tuple[dict[str, Any], str] | None:
    for part in AREAS if isinstance(expr, Name) else ():
        assert isinstance(expr, Name)
        station = expr.name.removesuffix(f".{part}") if part else expr.name
        if station in draft.stations and (not part or station != expr.name):
            return draft.stations[station], part
    return None


def _can_be_nan(condition: Expr) -> bool:
    return not (isinstance(condition, Op) and condition.op in (*COMPARISONS, *LOGIC))


def _bad_first_times(draft: Draft) -> list[Expr | None]:
    """For each watch: true where it is a `first_time` that is still awaited, and its condition is NaN."""
    return [
        op("and", op("!=", Name(name), Name(name)), op("!=", expr, expr))
        if kind == "first_time" and _can_be_nan(expr)
        else None
        for name, (kind, expr, _) in draft.model.watches.items()
    ]


def _lower_watches(draft: Draft) -> list[tuple[int, Expr]]:
    """Returns what keeps the watches up to date after a change."""
    asm = draft.asm
    opening: list[tuple[int, Expr]] = []
    keeping: list[tuple[int, Expr]] = []
    adding: list[tuple[int, Expr]] = []
    summing = {
        rounded_down(station.servers): draft.stations[name]
        for name, station in stations_of(draft.model).items()
        if station.servers is not None and draft.stations[name]["servers_area"] != SPARE
    }
    for name, (kind, expr, _) in draft.model.watches.items():
        own, register, at_station = Name(name), asm.names[name], part_of_station(draft, expr)
        if kind == "total" and at_station:
            asm.names[name] = at_station[0][AREAS[at_station[1]]]
        elif kind == "total" and expr in summing:
            area, now = (asm.named(summing[expr][part]) for part in ("servers_area", "servers_now"))
            asm.variables[name] = op("+", area, op("*", now, op("-", TIME, asm.named(SINCE))))
        elif kind == "total" and draft.is_steady(expr):
            asm.variables[name] = op("*", expr, op("-", TIME, asm.named(SINCE)))
        elif kind == "total":
            opening.append((register, 0.0))
            adding.append((register, op("+", own, op("*", expr, asm.named(WEIGHT)))))
        elif kind == "first_time":
            opening.append((register, math.nan))
            holds = op(">", op("abs", expr), 0.0) if _can_be_nan(expr) else expr
            keeping.append((register, op("if_else", op("and", op("!=", own, own), holds), TIME, own)))
        else:
            opening.append((register, expr))
            if kind != "opening":
                keeping.append((register, op("max" if kind == "peak" else "min", own, expr)))
            if kind == "peak" and at_station and at_station[1] in PEAKS:
                # The station sees its own peaks inside a step.
                at_station[0][PEAKS[at_station[1]]] = register
    draft.facts["open_tape"] = asm.tape(opening)
    draft.facts["totals_tape"] = asm.tape(adding) if adding else NONE
    return keeping


def lower_events(draft: Draft) -> None:
    asm, model = draft.asm, draft.model
    keeping = _lower_watches(draft)
    alarms: list[Expr] = [] if model.stop is None else [op("!=", model.stop, 0.0)]
    for event, record in zip(model.events.values(), draft.lists["events"], strict=True):
        with at(model.place("events", event.name)):
            record |= _keys(draft, event)
        if event.when is not None:
            turned = op("!=", op("!=", event.when, 0.0), asm.named(record["was_true"]))
            alarms += [turned, asm.named(record["pending"])]
            if _can_be_nan(event.when):
                spent = asm.named(record["triggered"]) if event.once else 0.0
                # NaN is not 0, and would pass for true.
                alarms.append(op("and", op("!=", event.when, event.when), op("not", spent)))
    bad_first_times = _bad_first_times(draft)
    alarms += [alarm for alarm in bad_first_times if alarm is not None]
    draft.lists["first_times"] = [asm.formula(alarm) for alarm in bad_first_times]
    counts = [asm.names[name] for name in (*model.flows, *model.events)]
    counts += [
        record[part]
        for record in draft.stations.values()
        for part in (*STATION_COUNTERS, *AREAS.values(), "servers_area")
    ]
    draft.facts["restart_tape"] = asm.tape([(count, 0.0) for count in counts])
    draft.facts["observe"] = (
        asm.tape(keeping, op("+", *alarms) if alarms else 0.0) if keeping or alarms else NONE
    )
    draft.facts["stop"] = asm.formula(model.stop)
