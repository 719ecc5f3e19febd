"""Which part of a model is the kernel's, given the stocks that are individuals."""

from typing import NamedTuple

from hybrid.engines.des.core import Core
from hybrid.engines.job import Job
from hybrid.engines.registry import ENGINES, is_individual
from hybrid.errors import ModelError
from hybrid.model.distributions.laws import exponential_mean
from hybrid.model.flat import FlatModel, Flow, Station, Stock
from hybrid.model.moves import keys_of, movers, names_of, stations_of, targets_of
from hybrid.model.time.timeline import drifts


def may_be_held(job: Job, stock: Stock) -> bool:
    """Whether the stock is individuals at some time of a run."""
    return is_individual(job, stock.name) or stock.lumped_above is not None


def may_be_lumped(job: Job, stock: Stock) -> bool:
    """Whether the stock is a count in the kernel at some time of a run."""
    return ENGINES[job.engine].counts and (stock.name not in job.individual or stock.lumped_above is not None)


def check_partition(job: Job) -> None:
    flat = job.model
    for flow in flat.flows.values():
        pair = () if flow.mirror is None else (flow, flat.flows[flow.mirror])
        for name in (move.stock for member in pair for move in member.moves):
            if may_be_held(job, flat.stocks[name]):
                raise ModelError(
                    f"{flat.place('flows', flow.name)}: a `mirror` pairs the draws of two lumped flows, and "
                    f"{name!r} has individuals. Keep that stock as a count, or leave the mirror out."
                )
    for stock in flat.stocks.values():
        stay = stock.station.stay if stock.station and may_be_lumped(job, stock) else None
        if stay is not None and exponential_mean(stay) is None and flat.reads(stay) - flat.parameters.keys():
            raise ModelError(
                f"{flat.place('stocks', stock.name)}: a stay that is not exponential and reads more than "
                "parameters cannot be lumped. Keep the stock in `individual`, without thresholds."
            )


class Partition(NamedTuple):
    held: frozenset[str]  # the stocks that are individuals
    flows: dict[str, Flow]  # the kernel's
    stations: dict[str, Station]  # the kernel's
    stepped: set[str]  # names that its steps change
    touching: set[str]  # those, and the names whose change matters to it
    station_reads: set[str]
    can_rest: bool  # nothing in it drifts with time
    moved: set[str]  # the names that its stations change
    has_crossings: bool  # entities become individuals as they leave one of them


def _reading_across(flat: FlatModel, held: frozenset[str]) -> set[str]:
    """The stations whose keys read what a station on the other side changes, and those others."""
    moved, found = movers(flat), set[str]()
    for name, station in stations_of(flat).items():
        reads = {read for key in keys_of(station) for read in flat.reads(key)}
        # A plain stock of individuals is filled by SimPy, whichever station sends them.
        fills_held = name not in held and not held.isdisjoint(reads & moved.keys())
        others = {mover for read in reads for mover in moved.get(read, ())}
        if fills_held or any((other in held) != (name in held) for other in others):
            found |= {name, *others}
    return found


def partition_of(core: Core, held: frozenset[str], heeded: frozenset[str]) -> Partition:
    """`heeded` are the names that the kernel reads in order to find SimPy's thresholds."""
    flat = core.flat
    flows = {
        name: flow for name, flow in flat.flows.items() if held.isdisjoint(move.stock for move in flow.moves)
    }
    stations = {name: s.station for name, s in flat.stocks.items() if s.station and name not in held}
    stepped, read, moved, station_reads = set(flows), set(heeded), set[str](), set[str]()
    for flow in flows.values():
        read |= flat.reads(flow.rate)
        for stock, takes, gives in flow.moves:
            stepped.add(stock)
            read.update(flat.reads(takes), flat.reads(gives))
    for name, station in stations.items():
        moved.update(names_of(flat, name), set(targets_of(station)) - held)
        station_reads.update(*map(flat.reads, keys_of(station)))
    stepped |= moved
    touching = stepped | read | station_reads
    across = _reading_across(flat, held)
    touching.update(held.intersection(across))
    # A change to a station of individuals is announced under its own name, and reaches its overflow.
    touching.update(name for name in held if not touching.isdisjoint(names_of(flat, name)))
    overflows = {name: keys.overflow for name in held if (keys := flat.stocks[name].station)}
    while more := [name for name, target in overflows.items() if target in touching and name not in touching]:
        touching.update(more)
    has_crossings = any(not held.isdisjoint(targets_of(station)) for station in stations.values())
    can_rest = not any(drifts(flat, flow.rate) for flow in flows.values())
    return Partition(held, flows, stations, stepped, touching, station_reads, can_rest, moved, has_crossings)
