"""The lumped part of a `hybrid` replication: its ticks, the cuts between them, and what leaves it.

A tick is a regular end of the kernel's step, a multiple of dt after the start. A cut is a time at which a
step is ended early, because the individuals are about to change or need something of the lumped part.
The kernel's scout asks for a cut too, where a threshold turns or somebody leaves for the individuals.
"""

import math
from functools import lru_cache, partial
from typing import Protocol

from hybrid.engines.coupling.counts import Count, CountedStation
from hybrid.engines.coupling.heeding import Heeding
from hybrid.engines.coupling.lumped_ties import LumpedTies
from hybrid.engines.coupling.partition import Partition, may_be_lumped, partition_of
from hybrid.engines.coupling.stepper import Departure, Stepper
from hybrid.engines.coupling.visitors import Exposure, Turnover
from hybrid.engines.des.agenda import ACTION, RATES, SCHEDULED, SERVERS, SERVICE, STEP, Entry, withdrawn
from hybrid.engines.des.changes import Changes
from hybrid.engines.des.core import Core
from hybrid.engines.des.draws import Read
from hybrid.engines.des.routing import Router
from hybrid.engines.des.ties import Ties
from hybrid.engines.job import Chunk
from hybrid.kernel.layout.machine import ABOUT_TO_JUMP, LOOK_SOONER, TROUBLE
from hybrid.kernel.layout.registers import CALM, CUTS, END, SHORTENED, TICK

_TICKS_IN_A_ROW = range(15, -1, -1)
# After so many cuts since a tick the scout goes less and less far, since the next cut may undo its work.
_FEW_CUTS = 8
_NO_SCOUT = -math.inf


class Follower(Protocol):
    """Something that accumulates over time, and allows for counts that change all through a step."""

    reads: frozenset[str]
    timed: bool  # it reads `t`, and so must look before the step too

    def before_step(self) -> None: ...

    def after_step(self, length: float) -> None: ...


class Lumped:
    def __init__(self, core: Core, router: Router, ties: Ties, changes: Changes, stepper: Stepper) -> None:
        self._core, self._agenda, self._router, self._changes = core, core.agenda, router, changes
        assert core.job.dt is not None
        self.stepper, self._dt = stepper, core.job.dt
        self.followers: list[Follower] = []
        self._partition_of = lru_cache(maxsize=64)(partial(partition_of, core))
        self._settle_key = core.listen(SERVERS, self._settle, ())
        self._cut_key = core.listen(RATES, self._book_cut, ())
        self._heeding = Heeding(core, stepper, self._heeding_changed)
        self._ties = LumpedTies(core, ties, stepper, self._deliver, self._stations_changed)
        self._rates: dict[str, Read] = {}
        self._exposures: dict[str, Exposure] = {}
        self._turnovers: dict[str, Turnover] = {}
        self.counts: dict[str, Count | CountedStation] = {}
        for name, stock in core.flat.stocks.items():
            if stock.station and may_be_lumped(core.job, stock):
                self.counts[name] = CountedStation(core, name, stepper, self._ties.after_change, self._visit)
            elif not stock.continuous and may_be_lumped(core.job, stock):
                self.counts[name] = Count(core, name, self._visit)
        self._all_held = dict(router.held)
        self._arranged: tuple[frozenset[str], frozenset[str]] | None = None
        self._partition: Partition
        self._step_readers: set[int] | None = None  # the listeners that a step makes stale
        self._advance, self._scout = stepper.advance, stepper.scout
        self._advance_and_scout, self._until = stepper.tick, core.job.until
        self._unheeded_readers: set[int] = set()  # the listeners that a clear step makes stale
        self._values, self._version = core.values, core.compile.version
        core.cut, core.listeners_changed = self.cut, self._forget_listeners

    def clear(self) -> None:
        self._time = self._core.job.start
        self.stepper.begin(self._core.replication, self._time)
        self._heeding.begin()
        self._ticks = self._cuts = self._steps = 0
        self._scouts = False
        # That of a scout which has set out from the present state, and the same if it is known to be clear.
        self._horizon = self._clear_to = _NO_SCOUT
        self._visited: dict[str, None] = {}
        self._tick_entry: Entry = withdrawn()
        self._cut_entry: Entry = withdrawn()
        self._active, self._resting, self._rest_after = False, True, 0

    def hold(self, held: frozenset[str]) -> None:
        """From this moment these stocks are individuals, and the others counts."""
        self._start_ticking()
        self.stepper.hold(held)
        self._arrange(held)
        self._start_or_stop_processes()
        self._core.stale.update((self._settle_key, self._cut_key))
        self._active = bool(self._partition.flows or self._partition.stations)
        if not self._active:
            self._resting, self._tick_entry[ACTION] = True, None

    def _heeding_changed(self) -> None:
        self._arrange(self._partition.held)
        self._core.stale.add(self._cut_key)

    def _arrange(self, held: frozenset[str]) -> None:
        if (held, self._heeding.reads) != self._arranged:
            self._rearrange(held, self._heeding.reads)
        self._scouts = self._heeding.is_waiting or self._partition.has_crossings

    def _rearrange(self, held: frozenset[str], heeded: frozenset[str]) -> None:
        core, router = self._core, self._router
        for name in self._partition.station_reads if self._arranged is not None else ():
            core.readers[name].discard(self._settle_key)
        self._arranged, self._partition = (held, heeded), self._partition_of(held, heeded)
        partition = self._partition
        for name in partition.station_reads:
            core.readers[name].add(self._settle_key)
        core.stepped, core.touching = partition.stepped, partition.touching
        router.held = {name: stock for name, stock in self._all_held.items() if name in held}
        router.counted = {name: count for name, count in self.counts.items() if name not in held}
        channels = [
            process
            for name, process in self._changes.poisson_processes.items()
            if name not in partition.stepped
        ]
        followers = [*channels, *self.followers]
        self._following = [part for part in followers if not partition.stepped.isdisjoint(part.reads)]
        self._timed = [part for part in self._following if part.timed]
        # These keep up with a step by themselves, but not with what changes at an instant.
        self._channel_keys = {part.key for part in channels if not partition.stepped.isdisjoint(part.reads)}
        self._station_keys = {part.key for part in channels if not partition.moved.isdisjoint(part.reads)}
        self._step_readers = None

    def _book_tick(self) -> None:
        self._tick_entry[ACTION] = None
        self._tick_entry = self._agenda.add(self._next_tick(), STEP, self._tick)

    def _next_tick(self) -> float:
        return self._core.job.start + (self._ticks + 1) * self._dt

    def _tick(self, _: None) -> None:
        """Ticks follow one another here while nothing else is due, which saves a SimPy event each."""
        skip_to, start, dt, values = self._agenda.skip_to, self._core.job.start, self._dt, self._values
        for more in _TICKS_IN_A_ROW:
            if not self._scouts:
                self._step(STEP)
            elif not self._step_and_scout(start + (self._ticks + 2) * dt):
                self._core.stale.add(self._cut_key)
            # They choose the random numbers, which runs that are cut at other moments so have in common.
            values[TICK] = self._ticks = self._ticks + 1
            values[CUTS] = self._cuts = 0
            if not (more and skip_to(start + (self._ticks + 1) * dt)):
                break
        if self._resting or self._agenda.ended:
            return
        if self._ticks >= self._rest_after and self._is_still():
            self._resting, self._tick_entry[ACTION] = True, None
            self._start_or_stop_processes()
        else:
            self._book_tick()

    def _step_and_scout(self, next_tick: float) -> bool:
        """The usual tick where there is a scout, in one call of the kernel. False if it has not set out."""
        now, horizon = self._agenda.now, self._horizon
        length = now - self._time
        if self._visited or self._heeding.watches or next_tick > self._until or self._resting or length <= 0:
            self._step(STEP)
            return False
        self._time = now
        self._steps += 1
        if self._timed:
            self._before_step()
        news = self._advance_and_scout(now, horizon, next_tick)
        if news and news != LOOK_SOONER:
            self._horizon = self._clear_to = _NO_SCOUT
            self._after_step(length, news, STEP)
            return False
        self._version[0] += 1
        for follower in self._following:
            follower.after_step(length)
        if self._clear_to != now or self._step_readers is None:
            self._mark_readers_stale()
        elif self._unheeded_readers:
            self._core.stale |= self._unheeded_readers
        self._horizon, self._clear_to = next_tick, _NO_SCOUT if news else next_tick
        if news:
            self._cut_at(self._values[END], next_tick)
        return True

    def _is_still(self) -> bool:
        """No step would change anything, until something from outside does."""
        self._rest_after = self._ticks + len(_TICKS_IN_A_ROW)
        core, partition = self._core, self._partition
        if not partition.can_rest or any(core.values[core.slot[q]] for q in partition.stations):
            return False
        for name, flow in partition.flows.items():
            if name not in self._rates:
                self._rates[name] = core.compile(flow.rate)
            if self._rates[name]():
                return False
        return True

    def _start_ticking(self) -> None:
        """After a time in which the kernel had nothing to do."""
        now = self._agenda.now
        if now > self._time:
            self.stepper.idle(now)
            self._time = now
        ticks = math.floor((self._agenda.edge - self._core.job.start) / self._dt)
        if ticks != self._ticks:
            self._values[TICK] = self._ticks = ticks
            self._values[CUTS] = self._cuts = 0
        self._resting = False
        self._horizon = self._clear_to = _NO_SCOUT
        self._book_tick()

    def _start_or_stop_processes(self) -> None:
        partition = self._partition
        for name, process in self._changes.poisson_processes.items():
            process.run(name not in partition.flows and name not in partition.stations)

    def cut(self, before: int = SCHEDULED) -> None:
        """Take the kernel's step up to this moment. If anything is then due, do all that ranks `before`."""
        self._step(before)
        # The caller may now change anything, so that neither the scout nor the fluids' last trial holds.
        self._values[CALM] = 0.0
        if self._scouts or self._visited:
            self._core.stale.add(self._cut_key)

    def _step(self, before: int) -> None:
        now = self._agenda.now
        length = now - self._time
        if self._resting:
            if self._active:
                self._start_ticking()
        elif length > 0:
            self._time = now
            self._steps += 1
            if self._timed or self._visited:
                self._before_step()
            news = self._advance(now, self._horizon)
            self._horizon = self._clear_to = _NO_SCOUT
            self._cuts += 1
            if news or self._visited:
                self._after_step(length, news, before)
                return
            # What is left of that, spelled out because it is most of the work of a tick.
            self._version[0] += 1
            for follower in self._following:
                follower.after_step(length)
            if self._step_readers is None or self._step_readers:
                self._mark_readers_stale()

    def _after_step(self, length: float, news: int, before: int) -> None:
        if news == TROUBLE:
            self.stepper.checked(news)
        self._version[0] += 1
        for follower in self._following:
            follower.after_step(length)
        # Followers take a change for one that came about all through the step, so a jump waits for them.
        if news == ABOUT_TO_JUMP:
            news = self.stepper.jump()
            self._version[0] += 1
            self._core.stale |= self._channel_keys
        if self._step_readers is None or self._step_readers:
            self._mark_readers_stale()
        if self._visited:
            for turnover in self._visited_counts:
                turnover.after_step()
        if news:
            self._ties.heed(news, SERVICE)
            self._agenda.work(before)

    def _before_step(self) -> None:
        self._version[0] += 1
        for follower in self._timed:
            follower.before_step()
        if self._visited:
            self._core.stale.add(self._cut_key)
            self._visited = {name: None for name in self._visited if self.counts[name].visitors}
            self._visited_counts = [
                self._turnovers[name] for name in self._visited if name in self._turnovers
            ]
            for turnover in self._visited_counts:
                turnover.before_step()

    def _forget_listeners(self) -> None:
        self._step_readers = None

    def _mark_readers_stale(self) -> None:
        core = self._core
        if self._step_readers is None:
            self._step_readers = set().union(*(core.readers[name] for name in self._partition.stepped))
            self._step_readers -= {
                process.key for process in self._changes.poisson_processes.values() if process.keeps_up
            }
            self._unheeded_readers = self._step_readers - core.heeded_keys
        core.stale |= self._step_readers

    def _stations_changed(self) -> None:
        self._mark_readers_stale()
        self._core.stale |= self._station_keys
        self._core.stale.add(self._cut_key)

    def _settle(self) -> None:
        if self._partition.stations:
            self.cut(STEP)
            self._stations_changed()
            self._core.stale.discard(self._settle_key)
            self._ties.heed(self.stepper.read_keys())

    def _deliver(self, departure: Departure) -> None:
        _, name, target, count, tag = departure
        station = self.counts[name]
        if tag and isinstance(station, CountedStation):
            self._router.send(station.visitors.pop(tag), target, name)
        elif target is not None:
            self._router.arrive(target, count, name)

    def _visit(self, name: str) -> None:
        self._visited[name] = None
        self._core.stale.add(self._cut_key)
        if name not in self._exposures:
            self._exposures[name] = Exposure(self._core, name)
            if isinstance(count := self.counts[name], Count):
                self._turnovers[name] = Turnover(self._core, self._router, count)

    def _book_cut(self) -> None:
        """Once all of this instant is done: find when SimPy must next look, if that is before the tick."""
        self._horizon = self._clear_to = _NO_SCOUT
        self._cut_entry[ACTION] = None
        if self._resting:
            return
        job, scouts = self._core.job, self._scouts
        due = tick = min(job.start + (self._ticks + 1) * self._dt, job.until)
        for name in self._visited:
            if (count := self.counts[name]).visitors:
                due = min(due, self._time + self._exposures[name].longest_step())
                scouts = scouts or isinstance(count, CountedStation)
        if scouts and due > self._time:
            if self._cuts > _FEW_CUTS:
                due = min(due, self._time + self._dt * _FEW_CUTS / self._cuts)
            if self._heeding.watches:
                self._heeding.show_watches()
            if self._scout(due):
                self.stepper.checked(TROUBLE)
            self._horizon, due = due, self._values[END]
        self._cut_at(due, tick)

    def _cut_at(self, due: float, tick: float) -> None:
        if due < tick:
            now = self._agenda.now
            self._cut_entry = self._agenda.add(
                max(due, now + self._core.shortest(now)), STEP, self._extra_cut
            )

    def _extra_cut(self, _: None) -> None:
        self._step(STEP)
        self._core.stale.add(self._cut_key)

    def report(self, chunk: Chunk) -> None:
        shortened = int(self._values[SHORTENED])
        chunk.steps += self._steps + shortened
        chunk.shortened += shortened
        for name, times in (*self.stepper.guards.items(), *self._core.stuck.items()):
            chunk.guards[name] = chunk.guards.get(name, 0) + times
