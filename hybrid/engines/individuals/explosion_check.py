"""Ends a replication that is bound to pass a limit, without the minutes or years of getting there."""

from hybrid import limits
from hybrid.engines.coupling.partition import may_be_lumped
from hybrid.engines.des import dormand_prince
from hybrid.engines.des.core import Core
from hybrid.engines.des.curves import values
from hybrid.engines.des.equations import Equations
from hybrid.engines.registry import ENGINES
from hybrid.failures import Kind
from hybrid.model.expressions.tree import has_draw

# Only a stock this large follows its mean, and only a forecast this far past a limit is believed.
_LARGE = 20_000
_MARGIN = 100
_MOST_EVALUATED_RATES = 200_000


def check_explosion(core: Core) -> None:
    """Follow the means from here on. That says nothing where anything but flows can step in."""
    flat, job = core.flat, core.job
    amounts = (amount for flow in flat.flows.values() for move in flow.moves for amount in move[1:])
    if flat.events or flat.stop is not None or flat.has_python or any(map(has_draw, amounts)):
        return
    if any(stock.station for stock in flat.stocks.values()):
        return
    held = {
        name for name, stock in flat.stocks.items() if not (stock.continuous or may_be_lumped(job, stock))
    }
    equations = Equations(core, list(flat.flows.values()))
    names = equations.names
    equations.floored += [
        i for i, name in enumerate(names) if name in flat.stocks and not flat.stocks[name].continuous
    ]
    read_as, present = core.compile.time[0], equations.begin_step(job.until)
    highest = _highest(equations, present, read_as, job.until)
    equations.write(present)
    core.compile.time[0] = read_as
    large = [
        (name, most / _MARGIN)
        for name, now, most in zip(names, present, highest, strict=True)
        if now >= _LARGE
    ]
    for name, most in large:
        if name in held and most > limits.INDIVIDUALS.most:
            raise core.fail(Kind.INDIVIDUALS_AHEAD.at(flat.place("stocks", name)))
    for name, most in large:
        flow = flat.flows.get(name)
        if flow is None or not flow.stochastic or most <= limits.EXACT_EVENTS.most:
            continue
        if not ENGINES[job.engine].counts or any(move.stock in held for move in flow.moves):
            raise core.fail(Kind.EVENTS_AHEAD.at(flat.place("flows", name), flow=name))


def _highest(equations: Equations, y: list[float], time: float, until: float) -> list[float]:
    """The most that each unknown comes to, as far ahead as a fixed effort reaches."""
    highest, length = y, (until - time) / 1024
    for _ in range(_MOST_EVALUATED_RATES // (7 * len(y))):
        if not (length := min(length, until - time)) > 0:
            break
        equations.look(time, y)
        equations.begin_step(until)
        curves, errors = dormand_prince.step(
            equations.slopes, time, y, equations.slopes(time, y), length, equations.fed
        )
        if all(error <= 1e-5 * (1 + abs(start)) for error, start in zip(errors, y, strict=True)):
            time, y = time + length, values(curves, 1.0)
            highest = [max(pair) for pair in zip(highest, y, strict=True)]
            length *= 1.5
            if not max(highest) < 1e30:
                break
        else:
            length /= 2
    return highest
