"""Stations for the kernel, in the order in which entities pass through them."""

from itertools import groupby
from typing import Any

from hybrid.errors import at
from hybrid.kernel.layout.constants import RARE_ROUTE
from hybrid.kernel.layout.program import AFTER_EVENTS, AT_EACH_CHANGE, EACH_STAGE, NONE
from hybrid.kernel.layout.registers import SHARE, SPARE
from hybrid.kernel.lowering.draft import Draft, Mode
from hybrid.kernel.lowering.groups import Readers
from hybrid.kernel.lowering.means import typical_values
from hybrid.model.distributions.laws import exponential_mean, is_redrawn
from hybrid.model.distributions.phase_type import phases
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import TIME, Expr, Lookup, has_draw, names_in
from hybrid.model.flat import STATION_COUNTERS, STATION_STATE, Station
from hybrid.model.moves import starts_on_arrival, stations_of, targets_of

AREAS = {"": "content_area", "waiting": "waiting_area", "busy": "busy_area"}
PEAKS = {"": "content_peak", "waiting": "waiting_peak"}
_SERVERS = ("servers_now", "servers_area")
_FORECAST = ("leaving", "endings")
_PATIENCE_BITS = 6


def _sums_servers(draft: Draft, name: str) -> bool:
    """Servers that follow other stations change inside a step, where only the station itself sees them."""
    model, station = draft.model, draft.model.stocks[name].station
    if station is None or station.servers is None or draft.mode._replace(polices=False) != Mode():
        return False
    stocks = [
        model.stocks.get(read) or model.stocks.get(read.rpartition(".")[0])
        for read in model.reads(station.servers) - model.parameters.keys()
    ]
    return bool(stocks) and all(stock and stock.station for stock in stocks)


def _registers(draft: Draft, name: str, own_peaks: bool) -> dict[str, int]:
    asm = draft.asm
    return {
        "content": asm.register(name),
        **{part: asm.register(f"{name}.{part}") for part in (*STATION_STATE, *STATION_COUNTERS)},
        **{part: asm.register() for part in (*AREAS.values(), "summed_until", "due", "incoming", "stored")},
        **{part: asm.register() if _sums_servers(draft, name) else SPARE for part in _SERVERS},
        **{field: asm.register() if own_peaks else SPARE for field in PEAKS.values()},
    }


def _countdown(draft: Draft, chance: Expr) -> int:
    may_be_rare = not isinstance(chance, float) or chance < RARE_ROUTE
    return draft.asm.register() if may_be_rare and draft.mode.looks_ahead and not draft.mode.means else NONE


def reserve_stations(draft: Draft) -> None:
    """Give each station its place and its registers."""
    stations = stations_of(draft.model)
    # Elsewhere a peak that is wanted has its watch's register.
    own_peaks = draft.mode.embedded and any(watch.kind == "peak" for watch in draft.model.watches.values())
    for groups in Readers(draft.model).groups():
        end_joined = len(draft.stations) + sum(map(len, groups))
        for group in groups:
            end = len(draft.stations) + len(group)
            for name in group:
                draft.stations[name] = {
                    "stock": draft.number_of(name),
                    **_registers(draft, name, own_peaks),
                    "end_group": end,
                    "end_joined": end_joined,
                    "cyclic": len(group) > 1 or name in targets_of(stations[name]),
                    "stream": draft.new_streams(3),
                }
                draft.countdowns[name] = [_countdown(draft, chance) for _, chance in stations[name].then]


def _dynamic(draft: Draft, keys: list[Expr | None]) -> int:
    model = draft.model
    reads = {name for key in keys if key is not None for name in model.reads(key)} - model.parameters.keys()
    if not reads:
        return AFTER_EVENTS
    return EACH_STAGE if reads == {TIME.name} and not draft.mode.exact else AT_EACH_CHANGE


def _phases(draft: Draft, stay: Expr) -> dict[str, int]:
    # Phases would follow a parameter that changes, and such a stay is fixed when service starts.
    law = phases(stay) if not draft.mode.exact and draft.is_steady(stay) else None
    if law is None:
        return {"phases": 0, "phase_tape": NONE, "phase_law": SPARE}
    asm, numbers = draft.asm, (*law.start, *law.rates)
    first = asm.register(count=len(numbers))
    places = {first + place * asm.stride: number for place, number in enumerate(numbers)}
    asm.constants |= {place: number for place, number in places.items() if isinstance(number, float)}
    tape = asm.tape([(place, number) for place, number in places.items() if place not in asm.constants])
    return {"phases": len(law.start), "phase_tape": tape, "phase_law": first}


def _patience(draft: Draft, patience: Expr | None) -> dict[str, Any]:
    mean = exponential_mean(patience)
    # Patience is drawn on arrival, so it is without memory only while its mean stays the same.
    memoryless = mean is not None and (draft.mode.means or draft.is_steady(mean))
    shares = 1
    if draft.mode.means and patience and not memoryless and has_draw(patience) and not names_in(patience):
        # If all had the mean patience, nobody would give up in a queue that is a little shorter than that.
        values = tuple(typical_values(patience, _PATIENCE_BITS))
        shares = len(values)
        table = Table("patience", tuple(map(float, range(shares))), values, False)
        patience = Lookup(table, draft.asm.named(SHARE))
    return {
        "patience_shares": shares,
        "patience": NONE if memoryless else draft.formula(patience),
        "mean_patience": draft.formula(mean) if memoryless else NONE,
        "fixed_patience": patience is not None and not has_draw(draft.drawn(patience)),
        "redrawn_patience": patience is not None and is_redrawn(patience),
    }


def _keys(draft: Draft, station: Station, countdowns: list[int]) -> dict[str, Any]:
    asm, model = draft.asm, draft.model
    stay = 0.0 if station.stay is None else station.stay
    mean = exponential_mean(stay)
    shaping = model.reads(stay) | model.reads(station.first_stay or 0.0)
    shape = draft.extend("indices", [asm.names[name] for name in sorted(shaping) if name in model.parameters])
    routes = [
        {
            "target": draft.number_of(to),
            "chance": draft.formula(chance),
            "chosen": asm.register(),
            "countdown": countdown,
        }
        for (to, chance), countdown in zip(station.then, countdowns, strict=True)
    ]
    first_route, end_route = draft.extend("routes", routes)
    followed = [station.servers, station.capacity, mean]
    return {
        "servers": draft.formula(station.servers),
        "capacity": draft.formula(station.capacity),
        "stay": asm.formula(stay),
        "first_stay": asm.formula(station.first_stay),
        "mean": asm.formula(mean),
        "true_mean": NONE,
        "fixed_stay": not has_draw(stay),
        "redrawn_stay": is_redrawn(stay),
        "first_route": first_route,
        "end_route": end_route,
        "overflow": draft.number_of(station.overflow),
        "abandon": draft.number_of(station.abandon),
        "dynamic": _dynamic(
            draft, [*followed, exponential_mean(station.patience) if draft.mode.means else None]
        ),
        "starts_on_arrival": starts_on_arrival(model, station),
        "first_shape": shape[0],
        "end_shape": shape[1],
        **_phases(draft, stay if mean is None else 0.0),
        **_patience(draft, station.patience),
    }


def _joined(draft: Draft, readers: Readers, names: list[str]) -> dict[str, int]:
    """What is the same for all the stations of joined groups."""
    asm, joined = draft.asm, readers.are_joined(names)
    # Only a stroke needs to know of edges, and a fluid has no other way to go.
    has_edges = joined and not (draft.mode.exact or draft.mode.means)
    reach = asm.register() if has_edges else SPARE
    edges, reads = readers.edges(names, asm.named(reach)) if has_edges else ([], [])
    records = [{"value": asm.formula(value), "room": asm.formula(room)} for value, room in edges]
    fields = {"joined": joined, "reach": reach}
    fields["first_edge"], fields["end_edge"] = draft.extend("edges", records)
    fields["first_read"], fields["end_read"] = draft.extend("indices", [asm.names[name] for name in reads])
    return fields


def lower_stations(draft: Draft) -> None:
    stations, readers = stations_of(draft.model), Readers(draft.model)
    for _, members in groupby(draft.stations, lambda name: draft.stations[name]["end_joined"]):
        names = list(members)
        shared = _joined(draft, readers, names)
        for name in names:
            with at(draft.model.place("stocks", name)):
                draft.stations[name] |= {
                    "held": draft.held_register(name),
                    "enters_singly": readers.enters_singly(name),
                    "starts_singly": readers.starts_singly(name),
                    "routes_singly": readers.routes_singly(name),
                    **_keys(draft, stations[name], draft.countdowns[name]),
                    **shared,
                    **{key: draft.asm.register() if draft.mode.looks_ahead else SPARE for key in _FORECAST},
                    "nearness": draft.asm.register() if draft.mode.visited else SPARE,
                }
    draft.lists["stations"] = list(draft.stations.values())
    draft.facts["dynamic"] = any(record["dynamic"] for record in draft.stations.values())
