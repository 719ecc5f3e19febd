"""What a station offers to expressions: `q.waiting`, `q.served`, `q.wait` and the rest."""

from hybrid.errors import ModelError, suggest
from hybrid.model.expressions.syntax import shown
from hybrid.model.flat import STATION_COUNTERS, STATION_STATE

STATION_STATISTICS = ("mean", "wait", "time", "utilization")
MEMBERS = (*STATION_STATE, *STATION_COUNTERS, *STATION_STATISTICS)
# A process keeps its own queue and servers, which the model cannot see.
PROCESS_MEMBERS = tuple(name for name in MEMBERS if name not in (*STATION_STATE, "wait", "utilization"))


def check_member(stock: str, member: str, offered: tuple[str, ...]) -> None:
    if member in offered:
        return
    if not offered:
        raise ModelError(
            f"{shown(stock)} is not a station, so it has no .{member}. Only a stock with a `stay` has."
        )
    if member in MEMBERS:
        raise ModelError(
            f"{shown(stock)} is run by a process, so it has no .{member}. Record that with sim.tally."
        )
    raise ModelError(f"the station {shown(stock)} has no .{member}. {suggest(member, offered)}")
