"""What the moves of stations change, and which keys of stations read that.

Where no key reads what a move changes, entities that move at one instant may do so in any order, or together.
"""

from hybrid.model.distributions.laws import exponential_mean
from hybrid.model.expressions.tree import Expr
from hybrid.model.flat import STATION_COUNTERS, STATION_STATE, FlatModel, Station


def stations_of(flat: FlatModel) -> dict[str, Station]:
    return {name: stock.station for name, stock in flat.stocks.items() if stock.station}


def names_of(flat: FlatModel, stock: str) -> list[str]:
    """The stock's name, and those that it offers as a station."""
    parts = (*STATION_STATE, *STATION_COUNTERS) if flat.stocks[stock].station else ()
    return [stock, *(f"{stock}.{part}" for part in parts)]


def targets_of(station: Station) -> list[str]:
    ends = (*(target for target, _ in station.then), station.overflow, station.abandon)
    return [end for end in ends if end is not None]


def keys_of(station: Station) -> list[Expr]:
    keys = (station.stay, station.servers, station.capacity, station.patience, *dict(station.then).values())
    return [key for key in keys if key is not None]


def movers(flat: FlatModel) -> dict[str, list[str]]:
    """For each name that stations change, those stations. A station's own names count as its alone."""
    found: dict[str, list[str]] = {}
    for name, station in stations_of(flat).items():
        fed = (target for target in targets_of(station) if not flat.stocks[target].station)
        for changed in (*names_of(flat, name), *fed):
            found.setdefault(changed, []).append(name)
    return found


def starts_on_arrival(flat: FlatModel, station: Station) -> bool:
    """Whether one who finds a free server starts at once. Servers that read a stock wait for a whole move."""
    reads = () if station.servers is None else flat.reads(station.servers)
    return not any(name in flat.stocks or name.rpartition(".")[0] in flat.stocks for name in reads)


def drawn_stay(station: Station) -> Expr | None:
    """The stay, if it is fixed when service starts."""
    return station.stay if exponential_mean(station.stay) is None else None


def tried_in_turn(flat: FlatModel, stock: str | None) -> list[str]:
    """The stocks in which one who is sent to `stock` may end up, by overflow."""
    found: dict[str, None] = {}
    while stock is not None and stock not in found:
        found[stock] = None
        station = flat.stocks[stock].station
        stock = station and station.overflow
    return list(found)
