"""A job made ready to run on SimPy, one replication after another."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import simpy

from hybrid import failures
from hybrid.engines.coupling.counts import CountedStation
from hybrid.engines.coupling.partition import check_partition, may_be_held, may_be_lumped
from hybrid.engines.des.agenda import END, SERVICE, STEP, STOP, WARMUP
from hybrid.engines.des.breaks import Breaks
from hybrid.engines.des.changes import Changes, truth
from hybrid.engines.des.conditions import checked
from hybrid.engines.des.core import Core, state_names
from hybrid.engines.des.events import ModelEvent
from hybrid.engines.des.flows import RandomFlow
from hybrid.engines.des.ode_solver import OdeSolver
from hybrid.engines.des.processes import ProcessStation
from hybrid.engines.des.recorder import EndlessRecorder, Recorder
from hybrid.engines.des.routing import Router
from hybrid.engines.des.stations import Queue
from hybrid.engines.des.stocks import EntityStock
from hybrid.engines.des.tallies import Tally
from hybrid.engines.des.ties import Ties
from hybrid.engines.des.user_errors import users_failure
from hybrid.engines.individuals.watches import build_watchers
from hybrid.engines.job import Job
from hybrid.failures import Kind
from hybrid.model.expressions.tree import has_draw
from hybrid.model.flat import HIDDEN, STATION_COUNTERS, Stock
from hybrid.model.fluid.equalities import Passage, with_passing_equalities

# For a run without an end, an instant is what it would be in one of so many steps.
_USUAL_STEPS = 1000


def _passage_of(job: Job) -> Passage | None:
    """Where the kernel moves the continuous stocks. The solver of `des` finds equalities by itself."""
    stocks = job.model.stocks.values()
    if job.dt is None or job.at_ticks or not any(may_be_lumped(job, stock) for stock in stocks):
        return None
    span = job.until - job.start
    return Passage(job.model, span if math.isfinite(span) else _USUAL_STEPS * job.dt)


class Replication:
    """Under `des` every whole stock is individuals. Under `hybrid` the others are left to `lumped`."""

    sim: Any  # what the users' functions are given

    def __init__(self, job: Job, embedded: bool = False) -> None:
        self.passage = _passage_of(job)
        if self.passage and (rewritten := with_passing_equalities(self.passage)) is not job.model:
            job = replace(job, model=rewritten)
        flat = job.model
        self.job, self.shared = job, embedded or flat.has_python
        holdable = [stock for stock in flat.stocks.values() if may_be_held(job, stock)]
        check_partition(job)
        stepper = None
        if any(may_be_lumped(job, stock) for stock in flat.stocks.values()):
            # Only here, so that `des` never loads the kernel.
            from hybrid.engines.coupling.lumped import Lumped
            from hybrid.engines.coupling.stepper import Stepper
            from hybrid.engines.coupling.switching import Switches

            stepper = Stepper(job, self.shared)
            self.core = core = Core(job, stepper.values, stepper.slot)
        else:
            names = state_names(flat)
            self.core = core = Core(job, [0.0] * len(names), {name: i for i, name in enumerate(names)})
        smooth = [flow for flow in flat.flows.values() if not flow.stochastic and stepper is None]
        self.changes = Changes(core, OdeSolver(core, smooth))
        self.router, self.ties = Router(core), Ties(core)
        self._stocks = self._build_stocks(holdable)
        self.lumped: Lumped | None = None
        if stepper is not None:
            self.lumped = Lumped(core, self.router, self.ties, self.changes, stepper)
            self.switches = Switches(core, self.router, self.lumped)
        self._build_actions()
        self._build_readings()

    def _build_stocks(self, holdable: list[Stock]) -> dict[str, EntityStock | Queue | ProcessStation]:
        core, router, flat = self.core, self.router, self.core.flat
        fixed = set() if self.shared else set(flat.parameters)
        fixed -= {name for event in flat.events.values() for name, _ in event.sets}
        stocks: dict[str, EntityStock | Queue | ProcessStation] = {}
        for stock in holdable:
            if stock.process:
                stocks[stock.name] = ProcessStation(core, router, self.ties, stock, lambda: self.sim)
            elif stock.station:
                stocks[stock.name] = Queue(core, router, self.ties, self.changes, stock, fixed)
            else:
                stocks[stock.name] = EntityStock(core, stock.name)
        router.held.update(stocks.items())
        return stocks

    def _build_actions(self) -> None:
        core, flat = self.core, self.core.flat
        self._parameters = [
            (name, core.compile(expr, core.streams.named("parameter", name) if has_draw(expr) else None))
            for name, expr in flat.parameters.items()
        ]
        self._initials = {name: core.compile(stock.initial) for name, stock in flat.stocks.items()}
        for flow in flat.flows.values():
            if flow.stochastic and (not self.lumped or any(m.stock in self._stocks for m in flow.moves)):
                RandomFlow(core, self.router, self.changes, flow)
        self._watchers = build_watchers(core, self.changes, self.router, self.lumped)
        self._events = [
            ModelEvent(core, self.router, self.changes, event, order)
            for order, event in enumerate(flat.events.values())
        ]
        if flat.stop is not None:
            holds = checked(core, flat.stop, lambda: Kind.BAD_STOP.at("stop", math.nan))
            self.changes.follow(truth(flat.stop), STOP, lambda: self._end(None) if holds() else None)

    def _build_readings(self) -> None:
        core, job, ode_solver = self.core, self.job, self.changes.ode_solver
        self._outcomes = [core.compile.shared(expr) for expr in core.flat.outcomes.values()]
        if job.until < math.inf:
            self.recorder = Recorder(core, job.times.tolist(), ode_solver.move)
        else:
            self.recorder = EndlessRecorder(core, ode_solver.move)
        self._breaks = Breaks(core, ode_solver, self.recorder)
        agenda = core.agenda
        agenda.passing, agenda.endless = self._pass, self._endless
        agenda.individuals = self.router.individuals

    def begin(self, env: simpy.Environment, number: int, swept: Mapping[str, float], keep: bool) -> None:
        """Start replication `number`. The environment does the rest."""
        core, job, agenda = self.core, self.job, self.core.agenda
        core.replication = number
        core.streams.begin(number)
        agenda.begin(env, self.shared)
        for reset in core.resets:
            reset()
        self.router.rows = [] if keep else None
        self.tallies: dict[str, Tally] = {}
        if self.lumped:
            self.lumped.clear()
        else:
            core.values[:] = [0.0] * len(core.values)
        agenda.passing_after = -math.inf
        with agenda:
            self._draw_parameters(swept)
            self._fill_stocks()
            for watcher in self._watchers.values():
                watcher.restart()
            for event in self._events:
                event.begin()
            self._breaks.begin()
            if job.warmup:
                self._book(job.start + job.warmup, WARMUP, self._warm_up_ends)
            if job.until < math.inf:
                self._book(job.until, END, self._end)
        for setup in core.flat.setups:
            try:
                self._call_setup(setup)
            except Exception as error:
                place = core.flat.place("setup", getattr(setup, "__name__", "function"))
                raise users_failure(core, place, "it", error) from error

    def _call_setup(self, setup: Callable[..., Any]) -> None:
        # One that yields would do nothing at all unless it were run as a process.
        if hasattr(steps := setup(self.sim), "throw"):
            self.core.agenda.env.process(steps)

    def _book(self, time: float, rank: int, action: Callable[[None], None]) -> None:
        if self.lumped:
            self.core.agenda.add(time, STEP, lambda _: self.core.cut(STEP))
        self.core.agenda.add(time, rank, action)

    def _draw_parameters(self, swept: Mapping[str, float]) -> None:
        core = self.core
        for name, read in self._parameters:
            core.values[core.slot[name]] = value = swept[name] if name in swept else read()
            if value != value and not name.startswith(HIDDEN):
                raise core.fail(Kind.BAD_PARAMETER.at(core.flat.place("parameters", name), value))

    def _fill_stocks(self) -> None:
        core, router = self.core, self.router
        contents = {name: self._initial(stock) for name, stock in core.flat.stocks.items()}
        if self.lumped:
            self.switches.begin(contents)
        # Stations come last, because a stay or a capacity may read the other stocks.
        for name, content in contents.items():
            if not core.flat.stocks[name].station:
                if isinstance(plain := router.held.get(name), EntityStock):
                    plain.number_members(router.numbers(int(content), name), int(content))
                core.values[core.slot[name]] = content
        queues = [queue for queue in router.held.values() if isinstance(queue, Queue)]
        for queue in queues:
            queue.starting = True
            queue.count_servers()
        for name, content in contents.items():
            if content and name in router.held and core.flat.stocks[name].station:
                router.arrive(name, int(content), "")
            elif content and isinstance(station := router.counted.get(name), CountedStation):
                station.add(int(content), first=True)
        core.agenda.work(SERVICE)
        for queue in queues:
            queue.starting = False
        router.became_individuals.pop("", None)

    def _initial(self, stock: Stock) -> float:
        content = self._initials[stock.name]()
        if not stock.continuous:
            if (count := self.core.whole(content, stock.name)) is not None:
                return float(count)
        elif math.isfinite(content) and not (stock.nonnegative and content < 0):
            return content
        raise self.core.fail(Kind.BAD_INITIAL.at(self.core.flat.place("stocks", stock.name), content))

    def _pass(self, time: float) -> None:
        agenda, ode_solver = self.core.agenda, self.changes.ode_solver
        if time > self.recorder.due_after:
            self.recorder.pass_to(time)
        if not ode_solver.used:
            agenda.passing_after = self.recorder.due_after
        elif time > agenda.now:
            ode_solver.show_extremes(agenda.now, time)
            ode_solver.move(time)

    def _warm_up_ends(self, _: None) -> None:
        core, flat = self.core, self.core.flat
        stations = [name for name, stock in flat.stocks.items() if stock.station]
        for name in (
            *flat.flows,
            *flat.events,
            *(f"{q}.{part}" for q in stations for part in STATION_COUNTERS),
        ):
            core.assign(name, 0.0)
        for name, watcher in self._watchers.items():
            watcher.restart()
            core.stale |= core.readers[name]
        self.tallies.update({name: Tally() for name in self.tallies})

    def _end(self, _: None) -> None:
        core = self.core
        core.cut()
        for event in self._events:
            event.end()
        core.agenda.end()

    def _endless(self, places: list[str]) -> Exception:
        return self.core.fail(failures.endless_loop(self.core.flat, places))

    def outcomes(self) -> list[float]:
        self.core.compile.version[0] += 1
        return [read() for read in self._outcomes]
