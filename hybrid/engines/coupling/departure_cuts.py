"""How soon the kernel's step must be cut for those who are about to leave the lumped part.

An entity that leaves in a step is seen at its end. Where the kernel knows the moment, the step ends there.
Elsewhere steps are kept to a small part of the time between two crossings, or of a visitor's stay. So the
cost follows those who cross, and not those who are counted.
"""

import math
from collections import deque
from typing import TYPE_CHECKING

from hybrid.engines.des.core import Core
from hybrid.engines.des.draws import Read
from hybrid.model.distributions.laws import exponential_mean
from hybrid.model.expressions.tree import has_draw, op

if TYPE_CHECKING:
    from hybrid.engines.coupling.stepper import Stepper

_CUTS_FOR_A_CROSSING = 8
_CUTS_FOR_A_VISIT = 64
_MOST_TIES_IN_A_STEP = 32
_REMEMBERED = 16
_SAMPLED_STAYS = 16


class DepartureCuts:
    """For one stock that may be lumped."""

    def __init__(self, core: Core, stepper: "Stepper", name: str) -> None:
        self._core, self._stepper, self._name = core, stepper, name
        self._inflows: list[tuple[str, Read]] = []
        self._outflows: list[tuple[str, Read]] = []
        for flow in core.flat.flows.values():
            for stock, takes, gives in flow.moves:
                if stock == name:
                    for flows, net in (
                        (self._inflows, op("-", gives, takes)),
                        (self._outflows, op("-", takes, gives)),
                    ):
                        amount = float(gives != 0) if has_draw(net) else op("max", net, 0.0)
                        if amount != 0:
                            flows.append((flow.name, core.compile(op("*", flow.rate, amount))))
        station = core.flat.stocks[name].station
        self._is_station = station is not None
        if station is not None and station.stay is not None:
            self._routes = [(target, core.compile(chance)) for target, chance in station.then]
            self._is_random = has_draw(station.stay)
            mean = exponential_mean(station.stay)
            self._mean = None if mean is None else core.compile(mean)
            self._stay = core.compile(station.stay, core.streams.named("pace", name))
        self._reset()
        core.resets.append(self._reset)

    def _reset(self) -> None:
        self._typical_stay: float | None = None
        self._crossings: deque[tuple[float, int]] = deque(maxlen=_REMEMBERED)
        self._crossed = self._on_time = 0

    def crossed(self, time: float, count: int) -> None:
        """So many left for the individuals at that time, and are seen at this one."""
        crossings = self._crossings
        self._crossed += count - (crossings[0][1] if len(crossings) == _REMEMBERED else 0)
        crossings.append((time, count))
        agenda = self._core.agenda
        self._on_time = self._on_time + 1 if agenda.now - time <= agenda.edge - agenda.now else 0

    def cut_for_crossings(self, since: float, held: frozenset[str]) -> float:
        values, slot = self._core.values, self._core.slot
        share = sum(chance() for target, chance in self._routes if target in held)
        served = self._throughput()
        if not values[slot[f"{self._name}.waiting"]]:
            served = max(served, self._lumped_rate(self._inflows))
        due = _after(since, _CUTS_FOR_A_CROSSING * max(share * served, self._recent_rate()))
        if share * _CUTS_FOR_A_CROSSING >= 1:
            return min(due, self._stepper.next_departure(self._name))
        return due

    def cut_for_ties(self) -> float:
        """For a station whose every move matters to individuals at its own instant. A crowd's cannot."""
        moves = max(self._throughput() if self._is_random else 0.0, self._lumped_rate(self._inflows))
        is_light = moves * (self._core.job.dt or 0.0) <= _MOST_TIES_IN_A_STEP
        return self._stepper.next_departure(self._name) if is_light else math.inf

    def cut_for_visitors(self, since: float, latest_entry: float) -> float:
        content = self._core.values[self._core.slot[self._name]]
        due = _after(since, _CUTS_FOR_A_VISIT * self._lumped_rate(self._outflows) / max(content, 1.0))
        if not self._is_station:
            return due
        soonest = since + (since - latest_entry) / _CUTS_FOR_A_VISIT
        return min(due, max(self._stepper.next_departure(self._name), soonest))

    def _lumped_rate(self, flows: list[tuple[str, Read]]) -> float:
        return sum(rate() for name, rate in flows if name in self._core.stepped)

    def _throughput(self) -> float:
        busy = self._core.values[self._core.slot[f"{self._name}.busy"]]
        if not busy:
            return 0.0
        if self._mean is None and self._typical_stay is None:
            self._typical_stay = sum(abs(self._stay()) for _ in range(_SAMPLED_STAYS)) / _SAMPLED_STAYS
        stay = self._typical_stay if self._mean is None else self._mean()
        return busy / stay if stay else 0.0

    def _recent_rate(self) -> float:
        """For what cannot be foreseen, such as overflow."""
        if not self._crossings or self._on_time >= _REMEMBERED:
            return 0.0
        elapsed = self._core.agenda.now - self._crossings[0][0]
        return (self._crossed - self._crossings[0][1]) / elapsed if elapsed > 0 else 0.0


def _after(time: float, rate: float) -> float:
    return time + 1 / rate if 0 < rate < math.inf else math.inf
