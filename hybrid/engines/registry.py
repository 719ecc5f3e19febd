"""The engines and their abilities, in one table. Refusals and defaults are derived from it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib import import_module

from hybrid.engines.job import Job, Runner
from hybrid.errors import ModelError
from hybrid.model.distributions.laws import exponential_mean
from hybrid.model.flat import FlatModel

PYTHON = "Python code"
DETERMINISTIC = "a deterministic flow"
MIRROR = "a mirror, whose effect depends on dt"
STATE_IN_STAY = "a stay that is not exponential and reads more than parameters"


@dataclass(frozen=True, kw_only=True)
class Engine:
    """What an engine can do. Other code asks these fields, and does not test the engine's name."""

    runner: str  # "module:class", imported on demand because the kernel is slow to import
    stepped: bool  # it needs a dt; the others are exact
    compiled: bool  # it frees the interpreter, so threads serve; the others need processes
    random: bool = True  # if not, each draw is its mean and each stock is a fluid
    counts: bool = True  # it can lump a stock, which is to keep it as one number
    individuals: bool = False  # it can keep a stock as separate entities, in a SimPy environment
    lists_visits: bool = False  # it fills `Result.entities` for the stocks that are named in `individual`
    lacks: tuple[str, ...] = ()  # what it cannot run
    pilots_on: str | None = None  # a quicker engine that may stand in for it while its step is chosen

    @property
    def mixed(self) -> bool:
        """Whether it keeps some stocks as individuals, and the others as counts."""
        return self.counts and self.individuals


_ON_SIMPY = "individuals.runner:IndividualsRunner"
_IN_KERNEL = "counts.runner:CountsRunner"
_WITHOUT_STEP = "individuals.without_step:SolverRunner"
_LUMPED = (PYTHON, STATE_IN_STAY)
ENGINES = {
    "des": Engine(
        runner=_ON_SIMPY,
        stepped=False,
        compiled=False,
        counts=False,
        individuals=True,
        lists_visits=True,
        lacks=(MIRROR,),
    ),
    "pos": Engine(runner=_IN_KERNEL, stepped=True, compiled=True, lacks=_LUMPED),
    "hybrid": Engine(
        runner=_ON_SIMPY, stepped=True, compiled=False, individuals=True, lists_visits=True, pilots_on="pos"
    ),
    "ssa": Engine(runner=_IN_KERNEL, stepped=False, compiled=True, lacks=(PYTHON, DETERMINISTIC, MIRROR)),
    "css": Engine(runner=_IN_KERNEL, stepped=True, compiled=True, random=False, lacks=_LUMPED),
}
# The engine that the others are held against, as it shares no numerics with the kernel.
REFERENCE = "des"


def _needs(model: FlatModel) -> Iterator[tuple[str, str, str]]:
    """(section, name, need) for everything in the model that some engine lacks."""
    for setup in model.setups:
        yield "setup", getattr(setup, "__name__", "function"), PYTHON
    for stock in model.stocks.values():
        stay = stock.station.stay if stock.station else None
        fixed_at_start = stay if stay is not None and exponential_mean(stay) is None else None
        if stock.process:
            yield "stocks", stock.name, PYTHON
        elif fixed_at_start is not None and not model.reads(fixed_at_start) <= model.parameters.keys():
            yield "stocks", stock.name, STATE_IN_STAY
    for flow in model.flows.values():
        if not flow.stochastic:
            yield "flows", flow.name, DETERMINISTIC
        if flow.mirror:
            yield "flows", flow.name, MIRROR


def able_engines(model: FlatModel) -> list[str]:
    needs = {need for _, _, need in _needs(model)}
    return [name for name, engine in ENGINES.items() if needs.isdisjoint(engine.lacks)]


def quickest_exact(engines: Iterable[str]) -> str | None:
    """Of these engines, one that needs no step: a compiled one if there is any."""
    exact = [name for name in engines if not ENGINES[name].stepped]
    return max(exact, key=lambda name: ENGINES[name].compiled, default=None)


def default_engine(model: FlatModel, individual: frozenset[str]) -> str:
    switches = any(stock.lumped_above is not None for stock in model.stocks.values())
    return "hybrid" if individual or switches or model.has_python else "pos"


def check_engine(model: FlatModel, engine: str, individual: frozenset[str]) -> None:
    """Refuse what this engine cannot run, and name those that can."""
    for section, name, need in _needs(model):
        place = model.place(section, name)
        if need in ENGINES[engine].lacks:
            what = "a process or a setup function" if need == PYTHON else need
            raise ModelError(
                f"{place}: engine {engine} cannot run {what}. Use engine {' or '.join(able_engines(model))}."
            )
        if ENGINES[engine].mixed and need == STATE_IN_STAY and name not in individual:
            raise ModelError(f"{place}: {need} cannot be lumped. Add it to `individual`, or use engine des.")


def can_run(model: FlatModel, engine: str, individual: frozenset[str]) -> bool:
    try:
        check_engine(model, engine, individual)
    except ModelError:
        return False
    return True


def auto_engines(
    model: FlatModel, individual: frozenset[str], among: Iterable[str] = ENGINES
) -> tuple[str | None, str | None]:
    """What "auto" chooses between: the quickest engine that steps, and the quickest exact one."""
    able = [
        name
        for name in among
        if ENGINES[name].random and (ENGINES[name].lists_visits or not individual)
        if can_run(model, name, individual)
    ]
    stepping = [name for name in able if ENGINES[name].stepped]
    return max(stepping, key=lambda name: ENGINES[name].compiled, default=None), quickest_exact(able)


def exact_stand_in(model: FlatModel, engine: str) -> str | None:
    """The quickest exact engine that can run the model, and lists visits if this one does."""
    lists_visits = ENGINES[engine].lists_visits
    return quickest_exact(name for name in able_engines(model) if ENGINES[name].lists_visits >= lists_visits)


def is_individual(job: Job, stock: str) -> bool:
    """Whether the job keeps this stock as individuals, leaving aside any thresholds for switching."""
    engine = ENGINES[job.engine]
    return (
        stock in job.individual
        if engine.mixed
        else engine.individuals and not job.model.stocks[stock].continuous
    )


def runner_for(job: Job) -> Runner:
    module, name = (_WITHOUT_STEP if job.solver else ENGINES[job.engine].runner).split(":")
    runner: Runner = getattr(import_module(f"hybrid.engines.{module}"), name)(job)
    return runner
