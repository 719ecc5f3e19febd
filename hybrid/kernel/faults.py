"""From the code of a fault that stopped the kernel to the failure that it stands for."""

from hybrid import failures
from hybrid.failures import Failure, Kind
from hybrid.kernel.layout import fault_codes as codes
from hybrid.kernel.lowering.draft import Lowered
from hybrid.model.expressions.tree import Name
from hybrid.model.flat import HIDDEN

# The faults that need only a place and a value: what their index counts, and their kind.
_PLAIN: dict[int, tuple[str, Kind]] = {
    codes.BAD_INITIAL: ("stocks", Kind.BAD_INITIAL),
    codes.BAD_CONTENT: ("stocks", Kind.BAD_CONTENT),
    codes.HUGE_COUNT: ("stocks", Kind.HUGE_COUNT),
    codes.BAD_STAY: ("stations", Kind.BAD_STAY),
    codes.BAD_PATIENCE: ("stations", Kind.BAD_PATIENCE),
    codes.BAD_SERVERS: ("stations", Kind.BAD_SERVERS),
    codes.BAD_CAPACITY: ("stations", Kind.BAD_CAPACITY),
    codes.FULL_CALENDAR: ("stations", Kind.FULL_CALENDAR),
    codes.MANY_VISITS: ("stations", Kind.MANY_VISITS),
    codes.OVERFLOW_CIRCLE: ("stations", Kind.OVERFLOW_CIRCLE),
    codes.BAD_TIME: ("events", Kind.BAD_TIME),
    codes.BAD_PERIOD: ("events", Kind.BAD_PERIOD),
    codes.BAD_DELAY: ("events", Kind.BAD_DELAY),
    codes.BAD_CONDITION: ("events", Kind.BAD_CONDITION),
    codes.FULL_AGENDA: ("events", Kind.MANY_DELAYED),
    codes.MANY_FIRINGS: ("flows", Kind.MANY_FIRINGS),
}


def described(lowered: Lowered, fault: int, index: int, value: float, active_events: list[str]) -> Failure:
    """`active_events` are those that were triggered at the instant of the fault."""
    model = lowered.model
    if fault in _PLAIN:
        section, kind = _PLAIN[fault]
        return kind.at(_place(lowered, section, index), value)
    match fault:
        case codes.BAD_RATE:
            return failures.bad_rate(model, list(model.flows)[index], value)
        case codes.BAD_AMOUNT:
            return failures.bad_amount(model, list(model.flows)[index], value)
        case codes.BAD_PARAMETER:
            return _bad_parameter(lowered, list(model.parameters)[index], value)
        case codes.BAD_ROUTES:
            return failures.bad_routes(_place(lowered, "stations", index), value)
        case codes.BAD_ASSIGNMENT:
            event, name = lowered.actions[index]
            assert name is not None
            return failures.bad_assignment(model, event, name, value)
        case codes.BAD_MOVE:
            return Kind.BAD_MOVE.at(model.place("events", lowered.actions[index][0]), value)
        case codes.BAD_STOP:
            return Kind.BAD_STOP.at("stop", value)
        case codes.BAD_FIRST_TIME:
            return failures.bad_first_time(model, list(model.watches)[index])
        case codes.EVENT_LOOP:
            events = [list(model.events)[index], *active_events]
            return failures.endless_loop(model, (model.place("events", name) for name in events))
        case codes.STATION_LOOP:
            return failures.endless_loop(model, _places_in_group(lowered, index))
        case codes.MANY_STEPS:
            return (Kind.STIFF if index else Kind.CHATTERING).at("dt")
        case codes.UNBOUNDED if index < 0:
            return Kind.UNBOUNDED_IN_TIME.at("engine ssa")
        case codes.UNBOUNDED:
            return Kind.UNBOUNDED_RATE.at(_place(lowered, "flows", index))
    return Kind.NO_MEMORY.at(model.name)


def _place(lowered: Lowered, section: str, index: int) -> str:
    if section == "stations":
        return lowered.model.place("stocks", lowered.stations[index])
    return lowered.model.place(section, list(getattr(lowered.model, section))[index])


def _places_in_group(lowered: Lowered, station: int) -> list[str]:
    """The stations that the kernel follows together with this one, as entities can go round among them."""
    groups = lowered.arrays["stations"]["end_group"]
    return [_place(lowered, "stations", k) for k, group in enumerate(groups) if group == groups[station]]


def _bad_parameter(lowered: Lowered, name: str, value: float) -> Failure:
    """A random initial content is drawn as a hidden parameter, which the user knows by its stock."""
    model = lowered.model
    for stock in model.stocks.values():
        if name.startswith(HIDDEN) and stock.initial == Name(name):
            return Kind.BAD_INITIAL.at(model.place("stocks", stock.name), value)
    return Kind.BAD_PARAMETER.at(model.place("parameters", name.removeprefix(HIDDEN)), value)
