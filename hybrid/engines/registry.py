"""The engines and their abilities, in one table. Refusals and defaults are derived from it."""

from collections.abc import Iterator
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


@dataclass(frozen=True)
class Engine:
    runner: str  # "module:class", imported on demand because the kernel is slow to import
    stepped: bool  # it needs a dt; the others are exact
    compiled: bool  # it frees the interpreter, so threads serve; the others need processes
    random: bool
    lacks: tuple[str, ...]


_LUMPED = (PYTHON, STATE_IN_STAY)
ENGINES = {
    "des": Engine("individuals.runner:IndividualsRunner", False, False, True, (MIRROR,)),
    "pos": Engine("counts.runner:CountsRunner", True, True, True, _LUMPED),
    "hybrid": Engine("individuals.runner:IndividualsRunner", True, False, True, ()),
    "ssa": Engine("counts.runner:CountsRunner", False, True, True, (PYTHON, DETERMINISTIC, MIRROR)),
    "css": Engine("counts.runner:CountsRunner", True, True, False, _LUMPED),
}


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
        if engine == "hybrid" and need == STATE_IN_STAY and name not in individual:
            raise ModelError(f"{place}: {need} cannot be lumped. Add it to `individual`, or use engine des.")


def runner_for(job: Job) -> Runner:
    module, name = ENGINES[job.engine].runner.split(":")
    runner: Runner = getattr(import_module(f"hybrid.engines.{module}"), name)(job)
    return runner
