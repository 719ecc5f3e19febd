"""Poisson processes whose rates change.

The hazard is the integral of the rate. After each firing a process draws an exponential number with mean 1,
and it fires again when it has used up that much hazard.
"""

from collections.abc import Callable
from math import inf, log
from typing import NamedTuple

from hybrid import failures
from hybrid.engines.des.agenda import ACTION, RATES, Entry, withdrawn
from hybrid.engines.des.core import Core
from hybrid.errors import RunError
from hybrid.failures import Kind
from hybrid.model.expressions.functions import divide
from hybrid.model.expressions.tree import TIME, Expr

# As shares of the run: a rate that drifts is looked at this often, and that often while it may be negative.
_LONGEST_WINDOW = 1 / 16
_DOUBTFUL_WINDOW = 1 / 1024
_UNDRAWN = -1.0


class Firings(NamedTuple):
    """The firings of a flow, or the ends of service at a station whose exponential stay follows its mean."""

    section: str
    name: str
    rate: Expr
    action: Callable[[], None]
    needs: tuple[tuple[str, float], ...] = ()  # none can happen while a stock holds less

    def bad_rate(self, core: Core, rate: float) -> RunError:
        if self.section == "flows":
            return core.fail(failures.bad_rate(core.flat, self.name, rate))
        # The rate of a station is the number in service over the mean stay.
        mean = divide(core.values[core.slot[f"{self.name}.busy"]], rate)
        kind = Kind.ZERO_MEAN_STAY if rate > 0 else Kind.BAD_STAY
        return core.fail(kind.at(core.flat.place("stocks", self.name), mean))


class PoissonProcess:
    """For a rate that is level between changes of the state."""

    keeps_up = True  # `after_step` does all that a step calls for

    def __init__(self, core: Core, firings: Firings) -> None:
        self._per_step = 1 / (core.job.dt or inf)
        self.place = core.flat.place(firings.section, firings.name)
        self.reads = core.reads(firings.rate)
        self.timed = TIME.name in self.reads
        self.running = True  # False while the kernel does its job
        self._core, self._agenda, self._firings, self._action = core, core.agenda, firings, firings.action
        self._read = core.compile.shared(firings.rate)
        self._uniform = core.streams.named("clock", firings.name)
        self._needs = [(core.slot[name], amount, name) for name, amount in firings.needs]
        self.key = core.listen(RATES, self._refresh, [*self.reads, *dict(firings.needs)])
        core.resets.append(self._reset)

    def _reset(self) -> None:
        self._left, self._since = _UNDRAWN, self._core.job.start  # the hazard to go, as of that time
        self._rate = self._speed = 0.0  # as the model says, and as the hazard is used up
        self._owed = self._extra = 0.0  # see `after_step`
        self._blocked = False
        self._entry: Entry = withdrawn()
        self._core.stale.add(self.key)

    def run(self, running: bool) -> None:
        """Start or stop, because stocks have switched."""
        self.running = running
        self._use_up_hazard()
        self._set_speed(0.0)
        self._owed = self._extra = 0.0
        self._core.stale.add(self.key)

    def before_step(self) -> None:
        self._rate = self._read()

    def after_step(self, length: float) -> None:
        """The counts that the rate reads changed during the step, and it saw them only at its end.

        The hazard that was missed is made up, or given back, in the next step. Without that the rate would
        lag by dt / 2. A rate that has fallen to 0 owes nothing, because its firings were turned down.
        """
        rate = self._read()
        owed = self._owed + (rate - self._rate) * length / 2 if rate and not self._blocked else self._owed
        self._rate = rate
        if not (self._speed and 0 < rate < inf and self.keeps_up):
            if rate or self._speed:
                self._owed = owed
                self._core.stale.add(self.key)
            return
        # What `_refresh` would do, spelled out because it is most of the work of a tick.
        now = self._agenda.now
        elapsed, self._since = now - self._since, now
        self._owed = owed = owed - self._extra * elapsed
        left = self._left - self._speed * elapsed
        self._left = left = left if left > 0 else 0.0
        self._extra = extra = owed * self._per_step if owed * self._per_step > -rate else -rate
        self._speed = speed = rate + extra
        self._entry[ACTION] = None
        # A firing that lies well beyond the next tick is booked then.
        if left * self._per_step < 1.5 * speed:
            self._entry = self._agenda.add_random(now + left / speed, self._fire)

    def _refresh(self) -> None:
        if not self.running:
            return
        speed = self._checked_rate()
        if self._owed or self._extra:
            self._use_up_hazard()
            self._set_speed(speed + self._repayment(speed))
        elif speed != self._speed:
            self._use_up_hazard()
            self._set_speed(speed)

    def _checked_rate(self) -> float:
        """The rate, checked, or 0 while a source lacks the entities."""
        self._rate = rate = self._read()
        # A stay with a mean of 0 ends at once.
        if not 0 <= rate < inf and not (rate > 0 and self._firings.section == "stocks"):
            raise self._firings.bad_rate(self._core, rate)
        for index, amount, name in self._needs:
            if self._core.values[index] < amount and name not in self._core.stepped:
                self._blocked = True
                return 0.0
        self._blocked = False
        return rate

    def _repayment(self, speed: float) -> float:
        extra = self._owed * self._per_step if speed else 0.0
        self._extra = extra = extra if extra > -speed else -speed
        return extra

    def _use_up_hazard(self) -> None:
        now = self._agenda.now
        if (elapsed := now - self._since) > 0:
            self._since = now
            self._owed -= self._extra * elapsed
            if self._speed:
                left = self._left - self._speed * elapsed
                self._left = left if left > 0 else 0.0

    def _set_speed(self, speed: float) -> None:
        self._speed = speed
        self._entry[ACTION] = None
        if speed:
            if self._left < 0:
                self._left = -log(self._uniform())
            self._entry = self._agenda.add_random(self._since + self._left / speed, self._fire)

    def _fire(self, _: None) -> None:
        self._left, self._speed = _UNDRAWN, 0.0
        core = self._core
        core.stale.add(self.key)
        if core.stepped and not core.stepped.isdisjoint(self.reads):
            core.cut()
            if not self._rate > 0:
                return
        self._action()


class ThinnedPoissonProcess(PoissonProcess):
    """For a rate that drifts with time. It runs at a true bound, and turns down firings in proportion."""

    keeps_up = False

    def __init__(self, core: Core, firings: Firings) -> None:
        super().__init__(core, firings)
        self._bounds = core.compile.bounds(firings.rate)
        self._now = core.compile(firings.rate)
        self._coin = core.streams.named("thinning", firings.name)

    def _reset(self) -> None:
        super()._reset()
        self._width = self._core.span * _LONGEST_WINDOW
        self._unbounded = 0
        self._window: Entry = withdrawn()

    def _refresh(self) -> None:
        self._window[ACTION] = None
        if not self.running:
            return
        rate = self._checked_rate()
        self._use_up_hazard()
        if rate == inf:
            self._set_speed(rate)
            return
        end, bound = self._next_window()
        self._window = self._agenda.add_random(end, self._window_ends)
        extra = self._repayment(rate)
        self._set_speed(0.0 if self._blocked else max(bound + extra, 0.0))

    def _next_window(self) -> tuple[float, float]:
        """Its end, and the greatest rate in it. It is so short that about one firing is turned down."""
        core = self._core
        now, width = core.compile.time[0], self._width
        doubtful = core.span * _DOUBTFUL_WINDOW
        shortest = max(core.shortest(now), min(core.shortest(now) * 2.0**self._unbounded, doubtful / 16))
        while True:
            width = max(width, shortest)
            low, high = self._bounds(now, now + width)
            waste = 0.0 if self._blocked else (high - max(low, 0.0)) * width
            if width == shortest or (waste <= 1 and (low >= 0 or width <= doubtful)):
                break
            width /= 2
        self._width = min(2 * width, core.span * _LONGEST_WINDOW) if waste < 0.25 else width
        self._unbounded = min(self._unbounded + 1, 60) if high == inf else 0
        if high == inf:
            # No bound is known even over a sliver, as for sin(t) / t at 0.
            high = 2 * max(self._rate, self._checked(core.compile.at(self._read, now + width)))
        return now + width, high

    def _checked(self, rate: float) -> float:
        if not 0 <= rate < inf:
            raise self._firings.bad_rate(self._core, rate)
        return rate

    def _window_ends(self, _: None) -> None:
        self._core.stale.add(self.key)

    def _fire(self, _: None) -> None:
        bound = self._speed
        if bound == inf:
            super()._fire(None)
            return
        self._use_up_hazard()
        self._left = _UNDRAWN
        self._set_speed(bound)
        rate = self._checked(self._now())
        if rate and self._coin() * bound < rate + self._extra:
            if not self._core.stepped.isdisjoint(self.reads):
                self._core.cut()
                rate = self._now()
            if rate > 0:
                self._action()
