"""What all parts of a replication share: the state, who reads it, the agenda and the random numbers."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, MutableSequence
from typing import Protocol

from hybrid import limits
from hybrid.engines.des.agenda import SCHEDULED, Agenda
from hybrid.engines.des.compiler import Compiler
from hybrid.engines.des.draws import Read
from hybrid.engines.des.streams import Streams
from hybrid.engines.job import Job
from hybrid.errors import RunError
from hybrid.failures import Failure, Kind, failed_run
from hybrid.model.distributions.laws import is_redrawn
from hybrid.model.expressions.table import CLOSE
from hybrid.model.expressions.tree import TIME, Expr
from hybrid.model.flat import NEARLY_WHOLE, FlatModel
from hybrid.model.moves import names_of
from hybrid.model.time.timeline import drifts

_REDRAWS = 100_000


def state_names(flat: FlatModel) -> list[str]:
    of_stocks = [name for stock in flat.stocks for name in names_of(flat, stock)]
    return [*flat.parameters, *of_stocks, *flat.flows, *flat.events]


class Cut(Protocol):
    def __call__(self, before: int = SCHEDULED) -> None:
        """If the lumped part has something due at this instant, all that ranks `before` is done too."""


class Core:
    """Built once for a job.

    A listener is a function that works something out from the state, such as a rate or a condition, and is
    known by a key. `readers` has the keys of the listeners that read each name. Whoever changes a value adds
    those keys to `stale`, and the agenda calls each stale listener before time moves on.
    """

    def __init__(self, job: Job, values: MutableSequence[float], slot: Mapping[str, int]) -> None:
        self.job, self.flat, self.values, self.slot = job, job.model, values, slot
        self.compile = Compiler(self.flat, values, slot)
        self.streams = Streams(job.seed, job.antithetic)
        self.agenda = Agenda(job.start, job.until, self.compile.time, self.compile.version)
        self.stale = self.agenda.stale
        self.replication = 0
        span = job.until - job.start
        self.span = span if 0 < span < math.inf else 1000 * (job.dt or 1.0)  # the scale of time
        self.readers: dict[str, set[int]] = defaultdict(set)
        for stock in self.flat.stocks:
            # A station's names share their readers, but for its line, which is often left as it was.
            together = [name for name in names_of(self.flat, stock) if name != f"{stock}.waiting"]
            self.readers.update(dict.fromkeys(together, self.readers[stock]))
        self.listeners_changed: Callable[[], None] = lambda: None
        self.resets: list[Callable[[], None]] = []  # called before each replication
        self.flowing = self.compile.flowing  # the names that differential equations change between events
        self.stepped: set[str] = set()  # the names that the kernel's steps change
        # `cut` ends the kernel's step early, which brings the lumped part up to this moment. It must be
        # called before a change to any name in `touching`, which are those that the kernel reads or writes.
        self.touching: set[str] = set()
        self.cut: Cut = lambda before=SCHEDULED: None
        # The kernel finds the moment at which a condition on its counts turns. It is told by name of those
        # that are met for good, and of any further one until the function that `heed` gives is called.
        self.note_met: Callable[[str, bool], None] = lambda name, is_met: None
        self.heed: Callable[[Expr], Callable[[], None]] = lambda condition: lambda: None
        self.heeded_keys: set[int] = set()  # listeners that need not look where the kernel has seen no turn
        self.stuck: dict[str, int] = defaultdict(int)  # how often a trigger seen at ticks was left true
        self.resets.append(self.stuck.clear)

    def reads(self, expr: Expr) -> frozenset[str]:
        """The names whose change can change `expr`, looking through variables and watches."""
        names, watches = self.flat.reads(expr), self.flat.watches
        return names.union(*(self.reads(watches[name].expr) for name in names if name in watches))

    def listen(self, stage: int, refresh: Callable[[], None], names: Iterable[str]) -> int:
        key = self.agenda.listener(stage, refresh)
        self.listeners_changed()
        for name in names:
            self.readers[name].add(key)
        return key

    def unlisten(self, key: int, names: Iterable[str]) -> None:
        self.agenda.forget(key)
        self.listeners_changed()
        for name in names:
            self.readers[name].discard(key)

    def assign(self, name: str, value: float) -> None:
        self.values[self.slot[name]] = value
        self.stale.update(self.readers[name])

    def reads_flowing(self, expr: Expr) -> bool:
        return not self.flowing.isdisjoint(self.flat.reads(expr))

    def moves(self, expr: Expr) -> bool:
        """Whether `expr` can change between two entries of the agenda."""
        return self.reads_flowing(expr) or drifts(self.flat, expr)

    def hair_after(self, time: float) -> float:
        """A moment just late enough for a strict `t > time` to hold, however `time` was rounded."""
        return time + CLOSE * max(abs(time), min(self.span, 1.0))

    def shortest(self, time: float) -> float:
        """The shortest stretch from `time` that surely leaves its instant."""
        return 4 * max(self.hair_after(time) - time, self.agenda.edge_of(time) - time)

    def read_time_as(self, time: float) -> None:
        """Let expressions see a time that the agenda cannot tell from its own."""
        if time > self.compile.time[0]:
            self.compile.time[0] = time
        self.stale.update(self.readers[TIME.name])

    def fail(self, failure: Failure) -> RunError:
        return failed_run(failure, time=self.agenda.now, replication=self.replication, seed=self.job.seed)

    def whole(self, value: float, added_to: str | None) -> int | None:
        """`value` as a number of entities, or None if it is not one.

        A number too large to count ends the replication, if it is to be `added_to` a stock.
        """
        if added_to is not None and limits.COUNT.most < value < math.inf:
            raise self.fail(Kind.HUGE_COUNT.at(self.flat.place("stocks", added_to), value))
        if -1 < value <= limits.COUNT.most and abs(value - (count := round(value))) <= NEARLY_WHOLE:
            return count if count >= 0 else None
        return None

    def duration(self, expr: Expr, place: str, kind: Kind, *stream: str) -> Read:
        """A closure that draws a time to wait from the named stream. A bad one is a failure of `kind`."""
        draw = self.compile(expr, self.streams.named("duration", *stream))
        redraws = range(_REDRAWS if is_redrawn(expr) else 0)

        def checked() -> float:
            value = draw()
            if value >= 0:
                return value
            for _ in redraws if value < 0 else ():
                if (value := draw()) >= 0:
                    return value
            raise self.fail(kind.at(place, value))

        return checked
