"""From the code of a fault that stopped the kernel to the failure that it stands for."""

from hybrid import failures
from hybrid.failures import Failure, Kind
from hybrid.kernel import layout
from hybrid.kernel.lowering.draft import Program
from hybrid.model.expressions.tree import Name
from hybrid.model.flat import HIDDEN

# The faults that need only a place and a value: what their index counts, and their kind.
_PLAIN: dict[int, tuple[str, Kind]] = {
    layout.BAD_INITIAL: ("stocks", Kind.BAD_INITIAL),
    layout.BAD_CONTENT: ("stocks", Kind.BAD_CONTENT),
    layout.HUGE_COUNT: ("stocks", Kind.HUGE_COUNT),
    layout.BAD_STAY: ("stations", Kind.BAD_STAY),
    layout.BAD_PATIENCE: ("stations", Kind.BAD_PATIENCE),
    layout.BAD_SERVERS: ("stations", Kind.BAD_SERVERS),
    layout.BAD_CAPACITY: ("stations", Kind.BAD_CAPACITY),
    layout.FULL_CALENDAR: ("stations", Kind.FULL_CALENDAR),
    layout.MANY_VISITS: ("stations", Kind.MANY_VISITS),
    layout.BAD_TIME: ("events", Kind.BAD_TIME),
    layout.BAD_PERIOD: ("events", Kind.BAD_PERIOD),
    layout.BAD_DELAY: ("events", Kind.BAD_DELAY),
    layout.BAD_CONDITION: ("events", Kind.BAD_CONDITION),
    layout.FULL_AGENDA: ("events", Kind.MANY_DELAYED),
    layout.MANY_FIRINGS: ("flows", Kind.MANY_FIRINGS),
}


def described(program: Program, fault: int, index: int, value: float, active_events: list[str]) -> Failure:
    """`active_events` are those that were triggered at the instant of the fault."""
    model = program.model
    if fault in _PLAIN:
        section, kind = _PLAIN[fault]
        return kind.at(_place(program, section, index), value)
    match fault:
        case layout.BAD_RATE:
            return failures.bad_rate(model, list(model.flows)[index], value)
        case layout.BAD_AMOUNT:
            return failures.bad_amount(model, list(model.flows)[index], value)
        case layout.BAD_PARAMETER:
            return _bad_parameter(program, list(model.parameters)[index], value)
        case layout.BAD_ROUTES:
            return failures.bad_routes(_place(program, "stations", index), value)
        case layout.BAD_ASSIGNMENT:
            event, name = program.actions[index]
            assert name is not None
            return failures.bad_assignment(model, event, name, value)
        case layout.BAD_MOVE:
            return Kind.BAD_MOVE.at(model.place("events", program.actions[index][0]), value)
        case layout.BAD_STOP:
            return Kind.BAD_STOP.at("stop", value)
        case layout.EVENT_LOOP:
            events = [list(model.events)[index], *active_events]
            return failures.endless_loop(model, (model.place("events", name) for name in events))
        case layout.STATION_LOOP:
            return failures.endless_loop(model, _places_in_group(program, index))
        case layout.UNBOUNDED if index < 0:
            return Kind.UNBOUNDED_IN_TIME.at("engine ssa")
        case layout.UNBOUNDED:
            return Kind.UNBOUNDED_RATE.at(_place(program, "flows", index))
    return Kind.NO_MEMORY.at(model.name)


def _place(program: Program, section: str, index: int) -> str:
    if section == "stations":
        return program.model.place("stocks", program.stations[index])
    return program.model.place(section, list(getattr(program.model, section))[index])


def _places_in_group(program: Program, station: int) -> list[str]:
    """The stations that the kernel follows together with this one, as entities can go round among them."""
    groups = program.arrays["stations"]["end_group"]
    return [_place(program, "stations", k) for k, group in enumerate(groups) if group == groups[station]]


def _bad_parameter(program: Program, name: str, value: float) -> Failure:
    """A random initial content is drawn as a hidden parameter, which the user knows by its stock."""
    model = program.model
    for stock in model.stocks.values():
        if name.startswith(HIDDEN) and stock.initial == Name(name):
            return Kind.BAD_INITIAL.at(model.place("stocks", stock.name), value)
    return Kind.BAD_PARAMETER.at(model.place("parameters", name.removeprefix(HIDDEN)), value)
