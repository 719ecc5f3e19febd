"""What happens when, and in which order at one instant. A SimPy environment keeps the time."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sized
from heapq import heapify, heappop, heappush
from itertools import count
from typing import Any, TypeAlias

import simpy
from simpy.events import EventPriority

from hybrid import limits
from hybrid.model.expressions.table import CLOSE

# The order at one instant. Entries of the agenda and listeners to changes share it: the lowest goes first.
_STAGE = 1 << 40
(
    STEP,
    TABLES,
    SERVERS,  # listeners
    GIVE_OUT,  # listener
    SERVICE,
    NO_TIME,  # services that began at this instant
    FIRING,
    PATIENCE,
    SCHEDULED,
    CONDITIONS,  # listeners
    TRIGGERED,
    SWITCHES,  # listeners
    STOP,  # listener
    WARMUP,
    END,
    HAIR_LATER,
    RATES,  # listeners
    EQUATIONS,  # listener
    _NOTHING,
) = range(0, 19 * _STAGE, _STAGE)

# Around the users' own SimPy events of the same instant.
_EARLY, _LATE = EventPriority(-1), EventPriority(2)
_ROUNDING = 2e-15
_STRETCH = 1 + CLOSE + _ROUNDING
_ENTRIES_NAMED = 50
_MOVES_OF_ONE_ENTITY = 10

# time, rank, serial, action, its argument. An entry is withdrawn by setting its action to None.
Entry: TypeAlias = list[Any]
WHEN, ACTION, _ARGUMENT = 0, 3, 4


def withdrawn() -> Entry:
    return [math.inf, _NOTHING, 0, None, None]


class _Alarm(simpy.Event):
    """A SimPy event that can be scheduled again and again."""

    def __init__(self, env: simpy.Environment, ring: Callable[[Any], None]) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        self.callbacks = self.ring = [ring]


class Agenda:
    """SimPy alone would order ties by when they were scheduled, and part 3 * 0.1 from 0.3.

    So entries wait here, and the environment holds an alarm for the earliest.
    """

    def __init__(self, start: float, until: float, time: list[float], version: list[int]) -> None:
        self._start, self._until, self._time, self._version = start, until, time, version
        # So that a hair is a share of the time that has passed, and a few last digits of the start.
        self._offset = _ROUNDING * abs(start) - (_STRETCH - 1) * start
        self._horizon = self.edge_of(until)
        self.now = self.edge = start  # times up to `edge` are this instant
        self.stale: set[int] = set()  # the listeners whose inputs have changed
        self._listeners: dict[int, Callable[[], None]] = {}
        self._future: list[Entry] = []
        self._present: list[tuple[int, int, Entry]] = []
        self.present: Sized = self._present  # empty where nothing more is booked for this instant
        self.waits_for_users = False  # services end only after the users' events of their instant
        self._serial, self._keys = count(), count()
        # Set by the replication. `passing` is told of each time beyond `passing_after` before it comes.
        self.passing: Callable[[float], None]
        self.passing_after = math.inf
        self.individuals: Callable[[], float]
        self.endless: Callable[[list[str]], Exception]

    def begin(self, env: simpy.Environment, shared: bool) -> None:
        """Start empty. In a `shared` environment there are users' events too."""
        self.env, self._shared = env, shared
        self._alarm = _Alarm(env, self._wake if shared else self._wake_alone)
        self._late_alarm = _Alarm(env, self._wake_late)
        self._alarms: list[float] = []  # latest first
        self._late_due = False
        self.ended = False
        self.failure: BaseException | None = None
        self.now = self._time[0] = self._start
        self.edge = self.edge_of(self.now)
        self._clear()
        self._sweep_above = 1024
        self._done, self._allowed = 0, limits.INSTANT.most - _ENTRIES_NAMED  # entries at this instant
        self._looping: dict[str, None] = {}

    def end(self, failure: BaseException | None = None) -> None:
        self.ended, self.failure = True, self.failure or failure
        self._clear()

    def _clear(self) -> None:
        self._future.clear()
        self._present.clear()
        self.stale.clear()

    def edge_of(self, time: float) -> float:
        """The latest time that rounding may have parted from this one."""
        return time * _STRETCH + self._offset

    def listener(self, stage: int, refresh: Callable[[], None]) -> int:
        """The key to put in `stale` to have `refresh` called."""
        key = stage + next(self._keys)
        self._listeners[key] = refresh
        return key

    def forget(self, key: int) -> None:
        self.stale.discard(key)
        del self._listeners[key]

    def add(self, time: float, rank: int, action: Callable[[Any], None], argument: Any = None) -> Entry:
        serial = next(self._serial)
        entry = [time, rank, serial, action, argument]
        if time <= self.edge:
            heappush(self._present, (rank, serial, entry))
        elif time <= self._horizon:
            heappush(self._future, entry)
        return entry

    def add_random(self, time: float, action: Callable[[Any], None]) -> Entry:
        """For a time from a continuous law, which ties with this instant only by chance, however near."""
        entry = [time, FIRING, next(self._serial), action, None]
        if time <= self._until:
            heappush(self._future, entry)
        return entry

    def is_next(self, rank: int) -> bool:
        """Whether the first entry of this instant has this rank."""
        present = self._present
        while present and present[0][2][ACTION] is None:
            heappop(present)
        return bool(present) and present[0][0] == rank

    def take(self, rank: int) -> list[Any]:
        """The arguments of this instant's next entries, while they have this rank. The caller acts."""
        taken = []
        while self.is_next(rank):
            taken.append(heappop(self._present)[2][_ARGUMENT])
        return taken

    def move(self, time: float) -> None:
        if time > self.edge:
            self._done = 0
        if time > self.passing_after:
            self.passing(time)
        self.now = time
        self.edge = time * _STRETCH + self._offset
        if time > self._time[0]:
            self._time[0] = time

    def skip_to(self, time: float) -> bool:
        """Finish this instant and come to `time` at once, unless anything could happen before it is over."""
        future = self._future
        if self._shared or self._present or (self.stale and not self._refresh_quietly()):
            return False
        while future and future[0][ACTION] is None:
            heappop(future)
        if not future or future[0][WHEN] <= time * _STRETCH + self._offset:
            return False
        self.move(time)
        return True

    def catch_up(self) -> bool:
        """Come to the environment's time, for a call from the users' code. False once the run has ended."""
        if not self.ended and self.env.now > self.now:
            self.move(min(float(self.env.now), self._until))
        return not self.ended

    def __enter__(self) -> None:
        """Around a change from the users' code. What follows from it waits for their other events."""

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is None:
                self.work(SERVICE if self._shared else _NOTHING)
                if self.stale or self._present:
                    self._wake_after_users(0.0)
                self._set_alarm()
        except BaseException as raised:
            error = raised
            raise
        finally:
            if error is not None:
                self.end(error)

    def _refresh_quietly(self) -> bool:
        """The usual end of an instant: listeners that set off nothing. False as soon as one does."""
        stale, listeners = self.stale, self._listeners
        self._version[0] += 1
        if len(stale) == 1:
            (key,) = stale
            # Unlike `pop`, this shrinks a set that was once large, which would be slow to search for good.
            stale.clear()
            listeners[key]()
            return not (stale or self._present or self.ended)
        keys = sorted(stale)
        stale.clear()
        for key in keys:
            listeners[key]()
            if stale or self._present or self.ended:
                stale.update(() if self.ended else keys[bisect_left(keys, key + 1) :])
                return False
        return True

    def work(self, below: int = _NOTHING) -> bool:
        """Do, in order, what is due at this instant and ranks `below`. True if there was anything."""
        stale, present = self.stale, self._present
        worked = False
        while True:
            bar = present[0][0] if present and present[0][0] < below else below
            if stale and (first := min(stale)) < bar:
                keys = sorted(stale)
                del keys[bisect_left(keys, first | _STAGE - 1) :]
                later = stale.difference(keys)
                stale.clear()
                stale |= later
                self._version[0] += 1
                for key in keys:
                    self._listeners[key]()
            elif bar < below:
                _, _, _, action, argument = heappop(present)[2]
                if action is not None:
                    self._done += 1
                    if self._done >= self._allowed:
                        self._near_the_limit(action)
                    action(argument)
            else:
                return worked
            worked = True

    def finish_instant(self) -> None:
        """Do all that is due, without waiting for an environment that has stopped at this time."""
        if self.catch_up():
            with self:
                self._gather(self.edge)
                self.work()

    def _wake_alone(self, alarm: _Alarm) -> None:
        """With no users' events there is one alarm at a time, and it is for the first entry."""
        alarm.callbacks = alarm.ring
        future = self._future
        try:
            time, _, _, action, argument = entry = heappop(future)
            edge = time * _STRETCH + self._offset
            if time <= self.edge or not future or future[0][WHEN] <= edge:
                self._open_instant(entry)
            else:
                # The usual case, spelled out: one entry has its instant to itself.
                if time > self.passing_after:
                    self.passing(time)
                self.now, self.edge, self._done = time, edge, 0
                if time > self._time[0]:
                    self._time[0] = time
                action(argument)
                if self._present or (self.stale and not self._refresh_quietly()):
                    self.work()
            if len(future) > self._sweep_above:
                self._sweep()
            while future:
                time, _, _, action, _ = future[0]
                if action is not None:
                    delay = time - self.env.now
                    self.env.schedule(alarm, _EARLY, delay if delay > 0 else 0)
                    break
                heappop(future)
        except BaseException as error:
            self.end(error)
            raise

    def _wake(self, alarm: _Alarm) -> None:
        alarm.callbacks = alarm.ring
        due, future = self._alarms.pop(), self._future
        try:
            if future and future[0][WHEN] <= due:
                self._open_instant(heappop(future))
            self._set_alarm()
        except BaseException as error:
            self.end(error)
            raise

    def _open_instant(self, entry: Entry) -> None:
        time, rank, serial, _, _ = entry
        if rank != FIRING and (tied := self._gather(self.edge_of(time))):
            # Of times that rounding has parted, a break's is the one that expressions compare `t` with.
            time = max(entry, *tied, key=lambda other: (other[1] == TABLES, other[WHEN]))[WHEN]
        self.move(min(max(time, self.now), self._until))
        self._gather(self.edge)
        heappush(self._present, (rank, serial, entry))
        if self._shared:
            self._work_among_users(False)
        else:
            self.work()

    def _gather(self, edge: float) -> list[Entry]:
        future, tied, chance = self._future, [], []
        while future and future[0][WHEN] <= edge:
            entry = heappop(future)
            if entry[1] == FIRING and entry[WHEN] > self.now:
                chance.append(entry)
            elif entry[ACTION] is not None:
                tied.append(entry)
                heappush(self._present, (entry[1], entry[2], entry))
        for entry in chance:
            heappush(future, entry)
        return tied

    def _wake_late(self, alarm: _Alarm) -> None:
        alarm.callbacks = alarm.ring
        self._late_due = False
        try:
            self._work_among_users(True)
            self._set_alarm()
        except BaseException as error:
            self.end(error)
            raise

    def _work_among_users(self, late: bool) -> None:
        """Their events of this instant rank with services, and those that ours set off precede the end."""
        env, waited = self.env, late
        for below in (SERVICE, PATIENCE, WARMUP) if self.waits_for_users else (PATIENCE, WARMUP):
            waited = not self.work(below) and waited
            if not (self.stale or self._present):
                return
            theirs = env.peek()
            if theirs <= self.edge and (theirs > env.now or not waited):
                self._wake_after_users(theirs - env.now)
                return
        self.work()

    def _wake_after_users(self, delay: float) -> None:
        if not self._late_due:
            self._late_due = True
            self.env.schedule(self._late_alarm, _LATE, delay)

    def _sweep(self) -> None:
        """Withdrawn entries would pile up where their times lie far ahead."""
        self._future[:] = [entry for entry in self._future if entry[ACTION] is not None]
        heapify(self._future)
        self._sweep_above = 2 * len(self._future) + 1024

    def _set_alarm(self) -> None:
        future = self._future
        if len(future) > self._sweep_above:
            self._sweep()
        while future and future[0][ACTION] is None:
            heappop(future)
        if future and not (self._alarms and self._alarms[-1] <= future[0][WHEN]):
            time, now = future[0][WHEN], self.env.now
            self._alarms.append(time)
            delay = time - now if time > now else 0.0
            if self._shared and delay and now + delay != time:
                # SimPy adds the delay to its time, and users' events at this very time must tie with ours.
                delay = math.nextafter(delay, math.inf if now + delay < time else 0.0)
            self.env.schedule(self._alarm, _EARLY, delay)

    def _near_the_limit(self, action: Any) -> None:
        """Many entities may well move at one instant, so each adds to the allowance."""
        if self._done == self._allowed:
            self._most = limits.INSTANT.most + _MOVES_OF_ONE_ENTITY * int(self.individuals())
            self._looping.clear()
        if self._done > self._most - _ENTRIES_NAMED:
            if place := getattr(getattr(action, "__self__", None), "place", None):
                self._looping[place] = None
            if self._done > self._most:
                raise self.endless(list(self._looping))
