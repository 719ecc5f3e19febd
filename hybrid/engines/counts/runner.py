"""pos, css and ssa: whole replications inside the compiled kernel."""

import threading
from dataclasses import replace

import numpy as np

from hybrid import limits
from hybrid.engines.counts.timing import clock_fields, cut_fields
from hybrid.engines.job import Batch, Cancelled, Chunk, Job
from hybrid.engines.registry import ENGINES
from hybrid.errors import HybridError
from hybrid.failures import Kind
from hybrid.kernel.layout import LENGTH, LIVE, SLOT, TICK, T
from hybrid.kernel.lowering.draft import Mode
from hybrid.kernel.lowering.lower import lowered
from hybrid.kernel.machine import Machine
from hybrid.kernel.toolchain.library import kernel
from hybrid.model.expressions.tree import Name, op

# With fewer replications than this, one lane at a time is quicker than a row that is mostly empty.
_FEWEST_IN_ROWS = 6
# An exact replication that has come this far, at a pace that would pass the limit, is held against css.
_SUSPECT_EVENTS = 5_000_000
# So is one that has come as far and goes this many times as fast as it has on average.
_QUICKENING = 8
_FORECAST_STEPS = 20_000
_HOPELESS = 1e6


class CountsRunner:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._exact = not ENGINES[job.engine].stepped
        self._program = lowered(job.model, Mode(exact=self._exact, means=not ENGINES[job.engine].random))
        longest = (job.until - job.start) / max(1, self._program.windows)
        self._fields = {**clock_fields(job), **cut_fields(job), "longest_window": longest}
        self._forecast: float | None = None
        kernel()

    def run(self, batch: Batch, cancel: threading.Event | None = None) -> Chunk:
        job, model, size = self._job, self._job.model, len(batch.replications)
        chunk = Chunk(
            np.empty((size, len(model.outcomes))), np.empty((len(job.times), len(model.recorded), size))
        )
        swept = np.empty((size, 0)) if batch.swept is None else batch.swept
        if swept.shape != (size, len(model.swept)):
            raise ValueError(f"the batch has {swept.shape} swept values for {model.swept}")

        def look_in() -> None:
            if cancel is not None and cancel.is_set():
                raise Cancelled
            if self._exact:
                self._refuse_explosion(machine, batch)

        machine = Machine(self._program, self._fields, look_in)
        try:
            machine.set({
                "replications": np.ascontiguousarray(batch.replications, np.int64),
                "swept_values": np.ascontiguousarray(swept, np.float64),
                "outcome_values": chunk.outcomes,
                "series": chunk.series,
                "size": size,
            })  # fmt: skip
            machine.row(LENGTH)[:] = job.until - job.start
            in_rows = self._program.over_lanes and size >= _FEWEST_IN_ROWS
            loop = "run_steps" if not self._exact else "run_lanes" if in_rows else "run_singly"
            getattr(machine.kernel, loop)(machine.address)
            machine.check()
            guards = zip(model.stocks, machine.arrays["guard_counts"].tolist(), strict=True)
            chunk.guards = {stock: count for stock, count in guards if count}
            chunk.steps = int(machine.fields["steps"])
        finally:
            # The two refer to each other, and would keep the chunk alive until the collector comes by.
            machine.close()
            del machine.look_in
        return chunk

    def _refuse_explosion(self, machine: Machine, batch: Batch) -> None:
        events, most = 2 * machine.row(TICK) * machine.row(LIVE), limits.EXACT_EVENTS.most
        if events.max() < _SUSPECT_EVENTS / (len(events) if self._program.over_lanes else 1):
            return
        flows, model = machine.arrays["flows"], self._job.model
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
        if hopeless or self._events_on_css(batch, int(machine.row(SLOT)[lane])) > too_many:
            busiest = list(model.flows.values())[int(rates[:, ahead.argmax()].argmax())]
            contents = {
                move.stock: machine.values[self._program.names[move.stock] + lane] for move in busiest.moves
            }
            stock = max(contents, key=contents.__getitem__, default=None)
            place = model.place("stocks", stock) if stock else model.place("flows", busiest.name)
            raise machine.error(Kind.EVENTS_AHEAD.at(place, flow=busiest.name), lane, machine.row(T)[lane])

    def _events_on_css(self, batch: Batch, slot: int) -> float:
        """A fast start may well die down. The deterministic model tells that from an explosion, at once."""
        if self._forecast is None or batch.swept is not None:
            job = self._job
            dt = (job.until - job.start) / max(500, _FORECAST_STEPS // (1 + len(job.model.flows) // 100))
            events = op("+", *map(Name, job.model.flows))
            stop = op("or", op(">", events, float(limits.COUNT.most)), job.model.stop or 0.0)
            model = replace(job.model, outcomes={"events": events}, stop=stop)
            pilot = replace(job, model=model, engine="css", dt=dt, scheme="euler", warmup=0.0, record=False)
            swept = None if batch.swept is None else batch.swept[slot : slot + 1]
            try:
                self._forecast = CountsRunner(pilot).run(Batch(batch.replications[:1], swept)).outcomes.sum()
            except HybridError:  # a fault of the fluid says nothing of the counts
                self._forecast = 0.0
        return float(self._forecast or 0.0)
