"""Every way in which a replication can fail, worded once for all engines.

An engine says what went wrong and where, as `Kind.BAD_STAY.at(place, value)`. `failed_run` adds when, and
makes the error. Code that must know what happened asks `facts_of(error)`, and never reads the message.
"""

import math
from collections.abc import Iterable
from enum import Enum, unique
from typing import NamedTuple

from hybrid import limits
from hybrid.errors import RunError
from hybrid.model.flat import FlatModel

_MOST_PLACES = 12

_CHECK_DRAWS = "Check its expression, and the arguments of any draw."
_NOT_NEGATIVE = (
    "Keep it a number of 0 or more, for instance with max(0, ...), and check the arguments of any draw."
)
_WHOLE = (
    "Keep it finite and not negative. Unless the stock is continuous, it must also be a whole number, up to "
    "2^53: write round(...) around it."
)
_GUARD_DIVISION = "Guard any division or power, as in if_else(N > 0, I / N, 0)."
_PROBABILITIES = "Keep each from 0 to 1, and their sum at most 1."
_RETURN = "Return the name of a stock of entities, hybrid.OUT, or None to follow `then`."


def _passes(subject: str, limit: limits.Limit, remedy: str = "") -> tuple[str, str]:
    return f"{subject} {limit.cause}", remedy or limit.remedy


def _will_pass(subject: str, limit: limits.Limit, remedy: str = "") -> tuple[str, str]:
    """For a replication that is ended early, because it is bound to pass the limit."""
    return f"{subject} {limit.cause} before the end, as foreseen", remedy or limit.remedy


@unique
class Kind(Enum):
    """Each kind is a cause and a remedy. `at` fills in the fields that stand in braces."""

    # Flows.
    NEGATIVE_RATE = (
        "the rate is negative ({value})",
        "A random flow cannot run backwards: write max(0, ...), or give each direction its own flow.",
    )
    NAN_RATE = "the rate is not a number (NaN)", _GUARD_DIVISION
    INFINITE_RATE = (
        "the rate is {value}",
        _GUARD_DIVISION + " If {stocks} grows without bound, limit its growth.",
    )
    BAD_AMOUNT = "the amount of {stocks} is {value}", _WHOLE

    # Parameters and stocks.
    BAD_PARAMETER = "its value is not a number (NaN)", _CHECK_DRAWS
    BAD_INITIAL = "the initial content is {value}", f"{_CHECK_DRAWS} {_WHOLE}"
    BAD_CONTENT = (
        "the content is {value}",
        "Limit its growth, check the amounts of its flows, or end the run sooner. If the engine takes "
        "steps, a shorter `dt` may help too.",
    )

    # Stations.
    BAD_STAY = "the stay is {value}", _NOT_NEGATIVE
    ZERO_MEAN_STAY = "the mean of the stay is 0", "Keep it above 0."
    BAD_PATIENCE = "the patience is {value}", _NOT_NEGATIVE
    BAD_SERVERS = "the number of servers is {value}", _NOT_NEGATIVE
    BAD_CAPACITY = "the capacity is {value}", _NOT_NEGATIVE
    BAD_PROBABILITY = "a probability in `then` is {value}", _PROBABILITIES
    PROBABILITIES_OVER_1 = "the probabilities in `then` come to {value}", _PROBABILITIES
    OVERFLOW_CIRCLE = (
        "an entity goes round a circle of `overflow` in which every station is full,",
        "Let the last of them overflow to a stock that has room, or out.",
    )

    # Events, and the condition that stops a run.
    BAD_TIME = "`at` is {value}", _CHECK_DRAWS
    BAD_PERIOD = "`every` is {value}", "Keep it above 0, and check the arguments of any draw."
    BAD_DELAY = "`delay` is {value}", _NOT_NEGATIVE
    BAD_CONDITION = "`when` is {value}", _GUARD_DIVISION
    BAD_NEW_VALUE = "the new value of {name} is {value}", _GUARD_DIVISION
    BAD_NEW_CONTENT = "the new content of {name} is {value}", _WHOLE
    BAD_MOVE = "the count to move is {value}", _WHOLE
    BAD_STOP = "the condition is not a number (NaN)", _GUARD_DIVISION
    BAD_FIRST_TIME = "the condition of `first_time` is not a number (NaN)", _GUARD_DIVISION

    # The users' Python code.
    RAISED = "{code} raised {exception}", "Its traceback follows."
    INTERRUPTED = (
        "{code} raised Interrupt",
        "Catch simpy.Interrupt where the process can be interrupted or preempted.",
    )
    RETURNED_CONTINUOUS = "its process returned {returned}, which is continuous,", _RETURN
    RETURNED_UNKNOWN = "its process returned {returned}, which is an unknown stock,", "{guess} " + _RETURN

    # What an engine cannot follow.
    UNBOUNDED_RATE = (
        "a rate has no bound",
        "Simplify how it depends on t, limit its growth, or use engine pos.",
    )
    UNBOUNDED_IN_TIME = (
        "a rate, condition or output that reads t cannot be followed",
        "Simplify how it depends on t, limit its growth, or use engine pos.",
    )
    TINY_STEPS = (
        "it changes too sharply to be followed, so the steps have become tiny,",
        "Limit its growth, smooth a rate that switches back and forth, or use engine pos.",
    )
    NO_MEMORY = "memory ran out", "Use fewer workers, or a smaller model."

    # Limits.
    HUGE_COUNT = _passes("the content", limits.COUNT)
    ENDLESS_LOOP = _passes("a loop that takes no time", limits.INSTANT)
    ENDLESS_PROCESSES = _passes("a loop of processes that takes no time", limits.INSTANT)
    FULL_CALENDAR = _passes("the station", limits.CALENDAR)
    MANY_DELAYED = _passes("its delay", limits.CALENDAR, "Give it a shorter `delay`.")
    MANY_FIRINGS = _passes("drawing its amounts", limits.SINGLE_DRAWS)
    MANY_VISITS = _passes("following its entities", limits.SINGLE_DRAWS, "Give a shorter `dt`.")
    MANY_EARLY_TIMES = _passes("the number of its times before the start", limits.BREAKS)
    MANY_KEPT_VISITS = _passes("the list of individuals' visits", limits.KEPT_VISITS)
    MANY_RECORDED = _passes("the recording", limits.RECORDED_VALUES)
    MANY_INDIVIDUALS = _passes("its content of {content}", limits.INDIVIDUALS)
    MANY_EVENTS = _passes("the run", limits.EXACT_EVENTS)
    INDIVIDUALS_AHEAD = _will_pass("at its present growth, the content", limits.INDIVIDUALS)
    STIFF = _will_pass(
        "the deterministic flows are so stiff that the run",
        limits.STEPS,
        'Leave `dt` at "auto", or use engine des. Both can take a solver that is made for stiff equations.',
    )
    CHATTERING = _will_pass(
        "a threshold is met so often that the run",
        limits.STEPS,
        "Use engine ssa. Or give scheme euler and a `dt`, which looks at thresholds only at its ticks.",
    )
    EVENTS_AHEAD = _will_pass("at the pace of {flow}, the run", limits.EXACT_EVENTS)

    def at(self, place: str, value: float | None = None, **words: str) -> "Failure":
        """A failure of this kind. `value` is the number that is wrong, if there is one."""
        if value is not None:
            words["value"] = _shown(value)
        cause, remedy = (text.format(**words) for text in self.value)
        return Failure(self, place, value, cause, remedy)


class Failure(NamedTuple):
    """What went wrong, and where in the model."""

    kind: Kind
    place: str
    value: float | None
    cause: str
    remedy: str


class Facts(NamedTuple):
    """What the error of a failed replication carries besides its message."""

    failure: Failure
    time: float
    replication: int
    seed: int

    @property
    def description(self) -> str:
        """The message, without the advice on how to replay the replication."""
        _, place, _, cause, remedy = self.failure
        return f"{place}: {cause} at t = {self.time:.10g} in replication {self.replication}. {remedy}"


def failed_run(failure: Failure, *, time: float, replication: int, seed: int) -> RunError:
    """The error for a replication that cannot go on."""
    facts = Facts(failure, float(time), replication, seed)
    error = RunError(
        f"{facts.description} To replay it, run with seed={seed}, first={replication}, replications=1."
    )
    # An exception is pickled with its attributes, so the facts come back from a worker too.
    vars(error)["_facts"] = facts
    return error


def facts_of(error: BaseException) -> Facts | None:
    """None if the error is not that of a replication, as when a worker is lost."""
    return vars(error).get("_facts")


def _shown(value: float) -> str:
    if not math.isfinite(value):
        return "not a number (NaN)" if math.isnan(value) else "infinite" if value > 0 else "minus infinity"
    # More digits where six would make 2.0000001 look whole.
    short = f"{value:.6g}"
    return f"{value:.12g}" if float(short).is_integer() else short


# Where the kind or its words depend on the model, the engines share that choice too.


def bad_rate(model: FlatModel, name: str, rate: float) -> Failure:
    flow, place = model.flows[name], model.place("flows", name)
    if rate < 0 and flow.stochastic:
        return Kind.NEGATIVE_RATE.at(place, rate)
    if math.isnan(rate):
        return Kind.NAN_RATE.at(place, rate)
    return Kind.INFINITE_RATE.at(place, rate, stocks=_either(move.stock for move in flow.moves))


def bad_amount(model: FlatModel, name: str, amount: float) -> Failure:
    """Constant amounts were checked before the run, so the stock is one of those whose amounts vary."""
    varying = (
        stock
        for stock, takes, gives in model.flows[name].moves
        if not (isinstance(takes, float) and isinstance(gives, float))
    )
    return Kind.BAD_AMOUNT.at(model.place("flows", name), amount, stocks=_either(varying))


def bad_assignment(model: FlatModel, event: str, name: str, value: float) -> Failure:
    """The `set` of an event gives the parameter or stock `name` a value that it cannot take."""
    kind = Kind.BAD_NEW_CONTENT if name in model.stocks else Kind.BAD_NEW_VALUE
    return kind.at(model.place("events", event), value, name=name)


def bad_first_time(model: FlatModel, watch: str) -> Failure:
    """The user knows a watch by the first output that reads it."""
    outputs = (name for name in model.outputs if watch in model.reads(model.outcomes[name]))
    return Kind.BAD_FIRST_TIME.at(model.place("outputs", next(outputs, "first_time")))


def bad_routes(place: str, value: float) -> Failure:
    """`value` is the first probability that is negative or NaN, or their sum as it passes 1."""
    return (Kind.PROBABILITIES_OVER_1 if value > 0 else Kind.BAD_PROBABILITY).at(place, value)


def endless_loop(model: FlatModel, places: Iterable[str]) -> Failure:
    """`places` are those of the events or stations that keep each other going at one instant."""
    file = f"{model.source}: " if model.source else ""
    names = sorted({place.removeprefix(file) for place in places})[:_MOST_PLACES]
    return Kind.ENDLESS_LOOP.at(file + (", ".join(names) or "the model"))


def _either(stocks: Iterable[str]) -> str:
    return " or ".join(list(stocks)[:_MOST_PLACES]) or "a stock"
