"""The words for each fault that stops the kernel."""

from typing import NamedTuple

from hybrid import limits
from hybrid.kernel import layout
from hybrid.kernel.lowering.draft import Program
from hybrid.model.expressions.tree import Name
from hybrid.model.flat import HIDDEN


class Fault(NamedTuple):
    place: str
    cause: str
    remedy: str


def _passes(subject: str, limit: limits.Limit) -> tuple[str, str]:
    return f"{subject} {limit.cause}", limit.remedy


_NOT_NEGATIVE = (
    "Keep it a number of 0 or more, for instance with max(0, ...), and check the arguments of any draw."
)
_WHOLE = "Keep it finite and not negative, and whole unless the stock is continuous."
_NO_NAN = "Guard any division with if_else."
# For each fault: whose index it carries, its cause, in which {} is its value, and its remedy.
_WORDS: dict[int, tuple[str, str, str]] = {
    layout.BAD_AMOUNT: ("flows", "an amount is {}", _WHOLE),
    layout.BAD_INITIAL: ("stocks", "the initial content is {}", _WHOLE),
    layout.BAD_CONTENT: (
        "stocks",
        "the content is {}",
        "Limit its growth, check the amounts of its flows, or give a shorter `dt`.",
    ),
    layout.BAD_STAY: ("stations", "the stay is {}", _NOT_NEGATIVE),
    layout.BAD_PATIENCE: ("stations", "the patience is {}", _NOT_NEGATIVE),
    layout.BAD_SERVERS: ("stations", "the number of servers is {}", _NOT_NEGATIVE),
    layout.BAD_CAPACITY: ("stations", "the capacity is {}", _NOT_NEGATIVE),
    layout.BAD_ROUTES: (
        "stations",
        "the probabilities in `then` come to {}",
        "Keep each from 0 to 1, and their sum at most 1.",
    ),
    layout.BAD_TIME: ("events", "`at` is {}", "Give it a time."),
    layout.BAD_PERIOD: ("events", "`every` is {}", "Keep it above 0, and check the arguments of any draw."),
    layout.BAD_DELAY: ("events", "`delay` is {}", _NOT_NEGATIVE),
    layout.BAD_CONDITION: ("events", "`when` is {}", _NO_NAN),
    layout.HUGE_COUNT: ("stocks", *_passes("the content", limits.COUNT)),
    layout.FULL_CALENDAR: ("stations", *_passes("the station", limits.CALENDAR)),
    layout.FULL_AGENDA: ("events", _passes("its delay", limits.CALENDAR)[0], "Give it a shorter `delay`."),
    layout.MANY_FIRINGS: ("flows", *_passes("drawing its amounts", limits.SINGLE_DRAWS)),
    layout.MANY_VISITS: (
        "stations",
        _passes("following its entities", limits.SINGLE_DRAWS)[0],
        "Give a shorter `dt`.",
    ),
}


def _shown(value: float) -> str:
    return "not a number (NaN)" if value != value else f"{value:.6g}"


def _names(program: Program, section: str) -> list[str]:
    return list(program.stations if section == "stations" else getattr(program.model, section))


def _bad_rate(program: Program, index: int, value: float) -> Fault:
    flow = program.model.flows[_names(program, "flows")[index]]
    place = program.model.place("flows", flow.name)
    if value < 0 and flow.stochastic:
        remedy = "A random flow cannot run backwards: split it in two, or write max(0, ...)."
        return Fault(place, f"the rate is negative ({value:.6g})", remedy)
    stocks = ", ".join(move.stock for move in flow.moves) or "a stock"
    remedy = _NO_NAN if value != value else f"{_NO_NAN} If {stocks} grows without bound, limit its growth."
    return Fault(place, f"the rate is {_shown(value)}", remedy)


def _bad_parameter(program: Program, index: int) -> Fault:
    model, name = program.model, _names(program, "parameters")[index]
    remedy = "Check its expression, and the arguments of any draw."
    for stock in model.stocks.values():
        if name.startswith(HIDDEN) and stock.initial == Name(name):
            return Fault(
                model.place("stocks", stock.name), "the initial content is not a number (NaN)", remedy
            )
    return Fault(
        model.place("parameters", name.removeprefix(HIDDEN)), "its value is not a number (NaN)", remedy
    )


def _loop(program: Program, fault: int, index: int, active_events: list[str]) -> Fault:
    if fault == layout.EVENT_LOOP:
        place = program.model.place("events", _names(program, "events")[index])
        return Fault(place, *_passes(f"the loop of {', '.join(active_events[:12])}", limits.INSTANT))
    groups = program.arrays["stations"]["end_group"]
    members = [name for name, group in zip(program.stations, groups, strict=True) if group == groups[index]]
    place = program.model.place("stocks", program.stations[index])
    return Fault(place, *_passes(f"the loop through {', '.join(members[:12])}", limits.INSTANT))


def described(program: Program, fault: int, index: int, value: float, active_events: list[str]) -> Fault:
    """`active_events` are those that were triggered at the instant of the fault."""
    model = program.model
    if fault in _WORDS:
        section, cause, remedy = _WORDS[fault]
        place = model.place("stocks" if section == "stations" else section, _names(program, section)[index])
        return Fault(place, cause.replace("{}", _shown(value)), remedy)
    match fault:
        case layout.BAD_RATE:
            return _bad_rate(program, index, value)
        case layout.BAD_PARAMETER:
            return _bad_parameter(program, index)
        case layout.EVENT_LOOP | layout.STATION_LOOP:
            return _loop(program, fault, index, active_events)
        case layout.BAD_ASSIGNMENT | layout.BAD_MOVE:
            event, name = program.actions[index]
            cause = f"it sets {name} to" if name else "the count to move is"
            remedy = _NO_NAN if name in model.parameters else _WHOLE
            return Fault(model.place("events", event), f"{cause} {_shown(value)}", remedy)
        case layout.BAD_STOP:
            return Fault("stop", "the condition is not a number (NaN)", _NO_NAN)
        case layout.UNBOUNDED:
            place = "engine ssa" if index < 0 else model.place("flows", _names(program, "flows")[index])
            cause = (
                "a rate has no bound" if index >= 0 else "a rate or condition that reads t cannot be followed"
            )
            return Fault(place, cause, "Simplify how it depends on t, limit its growth, or use engine pos.")
    return Fault(model.name, "memory ran out", "Use fewer workers, or a smaller model.")
