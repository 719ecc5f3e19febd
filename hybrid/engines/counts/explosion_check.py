"""Ends an exact run that grows so fast that it would never finish, and says which stock is to blame."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hybrid import limits
from hybrid.engines.job import Batch, Job
from hybrid.engines.registry import runner_for
from hybrid.errors import HybridError
from hybrid.failures import Kind
from hybrid.kernel.layout.registers import DRAWN, LIVE, SLOT, T
from hybrid.kernel.machine import Machine
from hybrid.model.expressions.tree import Name, op

# An exact replication that has come this far, at a pace that would pass the limit, is held against css.
_SUSPECT_EVENTS = 5_000_000
# So is one that has come as far and goes this many times as fast as it has on average.
_QUICKENING = 8
_FORECAST_STEPS = 20_000
_HOPELESS = 1e6


class ExplosionCheck:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._forecast: float | None = None

    def look(self, machine: Machine, swept: NDArray[np.float64]) -> None:
        """At the replications that are in the machine's lanes."""
        events, most = machine.row(DRAWN) * machine.row(LIVE), limits.EXACT_EVENTS.most
        if events.max() < _SUSPECT_EVENTS / (len(events) if machine.lowered.over_lanes else 1):
            return
        flows, model = machine.lowered.arrays["flows"], self._job.model
        lanes = np.flatnonzero(events)
        rates = machine.values[flows["rate"][:, None] + lanes]
        ahead = events[lanes] + rates.sum(axis=0) * (self._job.until - machine.row(T)[lanes])
        lane = int(lanes[ahead.argmax()])
        elapsed = machine.row(T)[lanes] - self._job.start
        quickening = (rates.sum(axis=0) * elapsed > _QUICKENING * events[lanes]).any()
        if not (ahead.max() > most or quickening):
            return
        hopeless = events[lane] > most or (ahead.max() > _HOPELESS * most and events[lane] > most / 100)
        # Chance may meet a `stop` that the deterministic model never does, so only growth counts there.
        too_many = most if model.stop is None and ahead.max() > most else limits.COUNT.most
        if hopeless or self._events_on_css(swept[int(machine.row(SLOT)[lane])]) > too_many:
            busiest = list(model.flows.values())[int(rates[:, ahead.argmax()].argmax())]
            contents = {
                move.stock: machine.values[machine.lowered.names[move.stock] + lane] for move in busiest.moves
            }
            stock = max(contents, key=contents.__getitem__, default=None)
            place = model.place("stocks", stock) if stock else model.place("flows", busiest.name)
            raise machine.error(Kind.EVENTS_AHEAD.at(place, flow=busiest.name), lane, machine.row(T)[lane])

    def _events_on_css(self, swept: NDArray[np.float64]) -> float:
        """A fast start may well die down. The deterministic model tells that from an explosion, at once."""
        if self._forecast is None or len(swept):
            job = self._job
            dt = (job.until - job.start) / max(500, _FORECAST_STEPS // (1 + len(job.model.flows) // 100))
            events = op("+", *map(Name, job.model.flows))
            stop = op("or", op(">", events, float(limits.COUNT.most)), job.model.stop or 0.0)
            model = replace(job.model, outcomes={"events": events}, stop=stop)
            pilot = replace(job, model=model, engine="css", dt=dt, scheme="euler", warmup=0.0, record=False)
            batch = Batch(np.zeros(1, np.int64), swept[None])
            try:
                self._forecast = runner_for(pilot).run(batch).outcomes.sum()
            except HybridError:  # a fault of the fluid says nothing of the counts
                self._forecast = 0.0
        return float(self._forecast or 0.0)
