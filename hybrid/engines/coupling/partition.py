"""Which part of a model is the kernel's, given the stocks that are individuals."""

from collections.abc import Iterable
from typing import NamedTuple

from hybrid.engines.des.core import Core
from hybrid.engines.job import Job
from hybrid.engines.registry import ENGINES, is_individual
from hybrid.errors import ModelError
from hybrid.model.distributions.laws import exponential_mean
from hybrid.model.expressions.tree import has_draw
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
    crossing: list[str]  # its stations from which entities become individuals
    heeded: list[str]  # its stations at whose every move the step is cut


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


def _with_feeders(stations: dict[str, Station], names: Iterable[str]) -> list[str]:
    feeders: dict[str, list[str]] = {}
    for name, station in stations.items():
        for target in targets_of(station):
            feeders.setdefault(target, []).append(name)
    found = list(names)
    seen = set(found)
    for name in found:
        found += (more := [feeder for feeder in feeders.pop(name, ()) if feeder not in seen])
        seen.update(more)
    return found


def _keeps_time(station: Station) -> bool:
    """Whether entities leave it at times that are no matter of chance, and so may tie with others."""
    return any(key is not None and not has_draw(key) for key in (station.stay, station.patience))


def partition_of(core: Core, held: frozenset[str]) -> Partition:
    flat = core.flat
    flows = {
        name: flow for name, flow in flat.flows.items() if held.isdisjoint(move.stock for move in flow.moves)
    }
    stations = {name: s.station for name, s in flat.stocks.items() if s.station and name not in held}
    stepped, read, station_reads = set(flows), set[str](), set[str]()
    for flow in flows.values():
        read |= flat.reads(flow.rate)
        for stock, takes, gives in flow.moves:
            stepped.add(stock)
            read.update(flat.reads(takes), flat.reads(gives))
    for name, station in stations.items():
        stepped.update(names_of(flat, name), set(targets_of(station)) - held)
        station_reads.update(*map(flat.reads, keys_of(station)))
    touching = stepped | read | station_reads
    across = _reading_across(flat, held)
    touching.update(held.intersection(across))
    # A change to a station of individuals is announced under its own name, and reaches its overflow.
    touching.update(name for name in held if not touching.isdisjoint(names_of(flat, name)))
    overflows = {name: keys.overflow for name in held if (keys := flat.stocks[name].station)}
    while more := [name for name, target in overflows.items() if target in touching and name not in touching]:
        touching.update(more)
    crossing = [name for name, station in stations.items() if not held.isdisjoint(targets_of(station))]
    clockwork = (name for name in _with_feeders(stations, crossing) if _keeps_time(stations[name]))
    heeded = sorted({*_with_feeders(stations, stations.keys() & across), *clockwork})
    can_rest = not any(drifts(flat, flow.rate) for flow in flows.values())
    return Partition(held, flows, stations, stepped, touching, station_reads, can_rest, crossing, heeded)
