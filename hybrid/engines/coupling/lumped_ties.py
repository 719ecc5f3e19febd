"""The lumped stations' part in a tie, which SimPy leads, and the way of those who leave them for SimPy.

The kernel stops short of what is due at the instant at which its step ends. Each of its calls gives news of
what is left to do, and that is booked here beside the individuals' own services and patience.
"""

from collections.abc import Callable

from hybrid.engines.coupling.stepper import Departure, Stepper
from hybrid.engines.des.agenda import NO_TIME, PATIENCE
from hybrid.engines.des.core import Core
from hybrid.engines.des.ties import Ties
from hybrid.failures import Kind
from hybrid.kernel.layout.machine import DEPARTED, ENDING, GIVING_UP, STARTING

# Overflow that passes between the kernel and SimPy so often, at one go, is taken to go round for ever.
_MOST_CROSSINGS = 100


class LumpedTies:
    def __init__(
        self,
        core: Core,
        ties: Ties,
        stepper: Stepper,
        deliver: Callable[[Departure], None],
        changed: Callable[[], None],
    ) -> None:
        """`changed` tells those who read the lumped part."""
        self._core, self._agenda, self._ties, self._stepper = core, core.agenda, ties, stepper
        self._deliver, self._changed = deliver, changed
        self._stocks = list(core.flat.stocks)
        ties.lumped = self
        core.resets.append(self._reset)

    def _reset(self) -> None:
        self._impatient: set[int] = set()  # the stocks whose turn to end patience is booked
        self._is_ending = self._has_served = self._can_start = False
        self._crossings = 0

    @property
    def place(self) -> str:
        """Of the station that is due, for the agenda to name in an endless loop."""
        return self._core.flat.place("stocks", self._stepper.first_due())

    def after_change(self, news: int) -> None:
        self._changed()
        if news:
            self.heed(news)

    def heed(self, news: int, rank: int = NO_TIME) -> None:
        """`rank` is that of the services which end. Only a step comes upon any that began earlier."""
        agenda = self._agenda
        if news & ENDING and not self._is_ending:
            self._is_ending = True
            agenda.add(agenda.now, rank, self._end_services)
        if news >= GIVING_UP and (stock := news // GIVING_UP - 1) not in self._impatient:
            self._impatient.add(stock)
            agenda.add(agenda.now, PATIENCE + stock, self._end_patience, stock)
        if news & STARTING:
            self._can_start = True
            self._core.stale.add(self._ties.key)
        if news & DEPARTED:
            self._take_departures()

    def _take_departures(self) -> None:
        self._crossings += 1
        for departure in self._stepper.departures():
            if self._crossings > _MOST_CROSSINGS:
                place = self._core.flat.place("stocks", departure.station)
                raise self._core.fail(Kind.OVERFLOW_CIRCLE.at(place))
            self._deliver(departure)
        self._crossings -= 1

    def _end_services(self, _: None) -> None:
        self._is_ending = False
        self._has_served = True
        self.after_change(self._stepper.end_services())
        self._ties.service_has_ended()

    def _end_patience(self, stock: int) -> None:
        news = DEPARTED
        while news & DEPARTED:
            self.after_change(news := self._stepper.end_patience(stock))
        self._impatient.discard(stock)

    def pass_on(self, before: int) -> None:
        news = DEPARTED if self._has_served else 0
        while news & DEPARTED:
            self.after_change(news := self._stepper.pass_on(before))
        if before == len(self._stocks):
            self._has_served = False

    def start_some(self, before: int) -> bool:
        if not self._can_start:
            return False
        started, news = self._stepper.start_some(before)
        self._can_start = False
        if started:
            self._changed()
        self.heed(news)
        return started
