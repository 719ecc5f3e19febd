"""XMILE's built-in functions of single numbers, in the terms of the model file."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

from hybrid import limits
from hybrid.errors import ModelError
from hybrid.formats.draft import ModelDraft
from hybrid.formats.formula import added, apply, if_else, joined, minus, over, times
from hybrid.formats.xmile.ticker import Ticker
from hybrid.model.expressions.functions import SPELLINGS
from hybrid.model.expressions.tree import TIME, Draw, Expr, Name


class Site(NamedTuple):
    """One call of a function."""

    function: str
    owner: str
    draft: ModelDraft
    ticker: Ticker
    is_stella: bool
    constant: Callable[[Expr], float | None]


class Builtin(NamedTuple):
    build: Callable[..., Expr]  # of the site and the arguments
    least: int
    most: int


def safe_division(a: Expr, b: Expr, otherwise: Expr = 0.0) -> Expr:
    return if_else(apply("==", b, 0.0), otherwise, apply("/", a, b))


def _plain(build: Callable[..., Expr], least: int, most: int | None = None) -> Builtin:
    return Builtin(lambda _, *args: build(*args), least, most or least)


def _same(name: str, count: int = 1) -> Builtin:
    return Builtin(lambda _, *args: apply(name, *args), count, count)


def _step(site: Site, height: Expr, start: Expr) -> Expr:
    return if_else(site.ticker.reached(start), height, 0.0)


def _ramp(site: Site, slope: Expr, start: Expr | None = None, end: Expr | None = None) -> Expr:
    now = TIME if end is None else apply("min", TIME, end)
    return times(slope, apply("max", 0.0, minus(now, site.ticker.specs.start if start is None else start)))


def _pulse(site: Site, amount: Expr, first: Expr | None = None, interval: Expr | None = None) -> Expr:
    ticker = site.ticker
    height = over(amount, ticker.dt)
    first = ticker.specs.start if first is None else first
    if interval is None and site.is_stella:
        # Stella's help: without an interval, it pulses each DT. The specification: once.
        return if_else(ticker.reached(first, ticker.tick), height, 0.0)
    # An interval such as 0.1 is rounded even where the ticks are not.
    rounding_margin = ticker.rounding_margin or (0.0 if interval in (None, 0.0) else 1e-9 * ticker.specs.dt)
    since = added(minus(ticker.tick, first), rounding_margin)
    phase = since
    if isinstance(interval, float):
        phase = apply("%", since, interval) if interval > 0 else since
    elif interval is not None:
        phase = if_else(apply(">", interval, 0.0), apply("%", since, interval), since)
    return if_else(joined("and", [apply(">=", since, 0.0), apply("<", phase, ticker.dt)]), height, 0.0)


def _state(site: Site, initial: Expr, word: str = "") -> str:
    name = site.draft.beside(site.owner, site.function + word)
    site.draft.stocks[name] = {"initial": initial, "continuous": True}
    return name


def _change(site: Site, stock: str, rate: Expr) -> None:
    site.draft.flows[site.draft.beside(stock, "change")] = {"to": Name(stock), "rate": rate}


def _order(site: Site, order: Expr) -> tuple[int, Expr]:
    """The number of stages, and the same as a formula that fails where an override changes it."""
    value = site.constant(order)
    if value is None or not 1 <= value < math.inf:
        raise ModelError(f"the order of {site.function} must be a constant of 1 or more. Give a number.")
    limits.STRATA.check(value, f"the order of {site.function}")
    stages = int(value)
    site.draft.spend(20 * stages)
    if isinstance(order, float):
        return stages, float(stages)
    kept = if_else(apply("==", apply("floor", order), float(stages)), float(stages), math.nan)
    return stages, site.ticker.at_start(site.owner, f"{site.function}_order_that_cannot_change", kept)


def _smooth(site: Site, value: Expr, duration: Expr, order: Expr, initial: Expr | None = None) -> Expr:
    stages, count = _order(site, order)
    initial = value if initial is None else initial
    for _ in range(stages):
        stage = _state(site, initial)
        _change(site, stage, over(minus(value, Name(stage)), over(duration, count)))
        value = Name(stage)
    return value


def _material(site: Site, value: Expr, duration: Expr, order: Expr, initial: Expr | None = None) -> Expr:
    """Unlike a smooth, it conserves what is in it when the duration changes."""
    stages, count = _order(site, order)
    content = times(value if initial is None else initial, over(duration, count))
    for _ in range(stages):
        stage = _state(site, content)
        outflow = over(Name(stage), over(duration, count))
        _change(site, stage, minus(value, outflow))
        value = outflow
    return value


def _of_order(build: Callable[..., Expr], order: float) -> Builtin:
    return Builtin(
        lambda site, value, duration, *initial: build(site, value, duration, order, *initial), 2, 3
    )


def _trend(site: Site, value: Expr, duration: Expr, initial: Expr = 0.0) -> Expr:
    first = value if initial == 0.0 else over(value, added(1.0, times(initial, duration)))
    average = _smooth(site, value, duration, 1.0, first)
    return safe_division(minus(value, average), times(average, duration))


def _forecast(site: Site, value: Expr, duration: Expr, horizon: Expr, initial: Expr = 0.0) -> Expr:
    return times(value, added(1.0, times(_trend(site, value, duration, initial), horizon)))


def _delay(site: Site, value: Expr, duration: Expr, initial: Expr | None = None) -> Expr:
    if duration == 0.0:
        return value
    ticker = site.ticker
    ticks = ticker.at_start(site.owner, "DELAY_ticks", ticker.ticks_in(duration))
    delayed = ticker.delayed(site.owner, "DELAY", value, ticks, value if initial is None else initial)
    # Where the delay cannot be 0, the input is not read at once, so that it may close a loop.
    return if_else(apply("==", duration, 0.0), value, delayed) if site.constant(duration) == 0 else delayed


def _random(build: Callable[..., Expr], count: int) -> Builtin:
    def draw(site: Site, *args: Expr) -> Expr:
        if len(args) > count:
            warnings.warn(
                f"{site.owner}: {site.function} follows the seed of the run, in place of its own.",
                stacklevel=2,
            )
        return site.ticker.drawn(site.owner, site.function, build(site, *args[:count]))

    return Builtin(draw, count, count + 1)


def _law(name: str, count: int) -> Builtin:
    return _random(lambda _, *args: Draw(name, args), count)


def _monte_carlo(site: Site, percent: Expr) -> Expr:
    chance = apply("min", 1.0, apply("max", 0.0, over(times(percent, site.ticker.dt), 100.0)))
    return Draw("binomial", (1.0, chance))


def _wave(name: str) -> Builtin:
    return _plain(lambda size, period: times(size, apply(name, over(times(2 * math.pi, TIME), period))), 2)


def _counter(site: Site, low: Expr, high: Expr) -> Expr:
    return added(
        low, apply("%", added(TIME, site.ticker.rounding_margin, -site.ticker.specs.start), minus(high, low))
    )


_TRIGONOMETRY = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan")

# By `equation.key`, in which an underscore is a space.
BUILTINS: dict[str, Builtin] = {
    **{
        name: _same(SPELLINGS[name])
        for name in ("abs", "exp", "sqrt", "ln", "log10", "round", *_TRIGONOMETRY)
    },
    "int": _same("floor"),
    "logn": _same("log"),
    "mod": _same("%", 2),
    "if then else": _same("if_else", 3),
    "log": _plain(lambda x, base: over(apply("log", x), apply("log", base)), 2),
    "rootn": _plain(lambda x, n: apply("^", x, over(1.0, n)), 2),
    "percent": _plain(lambda x: times(x, 100.0), 1),
    "pi": _plain(lambda: math.pi, 0),
    "inf": _plain(lambda: math.inf, 0),
    "nan": _plain(lambda: math.nan, 0),
    "safediv": _plain(safe_division, 2, 3),
    "zidz": _plain(safe_division, 2),
    "xidz": _plain(safe_division, 3),
    "sinwave": _wave("sin"),
    "coswave": _wave("cos"),
    "counter": Builtin(_counter, 2, 2),
    "time": _plain(lambda: TIME, 0),
    **dict.fromkeys(("dt", "time step"), Builtin(lambda site: site.ticker.dt, 0, 0)),
    **dict.fromkeys(("starttime", "initial time"), Builtin(lambda site: site.ticker.specs.start, 0, 0)),
    **dict.fromkeys(("stoptime", "final time"), Builtin(lambda site: site.ticker.specs.stop, 0, 0)),
    "step": Builtin(_step, 2, 2),
    "ramp": Builtin(_ramp, 1, 3),
    "pulse": Builtin(_pulse, 1, 3),
    "init": Builtin(lambda site, value: site.ticker.at_start(site.owner, "INIT", value), 1, 1),
    "previous": Builtin(lambda site, value, first=0.0: site.ticker.previous(site.owner, value, first), 1, 2),
    "delay": Builtin(_delay, 2, 3),
    "delay1": _of_order(_material, 1.0),
    "delay3": _of_order(_material, 3.0),
    "delayn": Builtin(_material, 3, 4),
    "smth1": _of_order(_smooth, 1.0),
    "smth3": _of_order(_smooth, 3.0),
    "smthn": Builtin(_smooth, 3, 4),
    "trend": Builtin(_trend, 2, 3),
    "forcst": Builtin(_forecast, 3, 4),
    "exprnd": _law("exponential", 1),
    "normal": _law("normal", 2),
    "lognormal": _law("lognormal", 2),
    "random": _law("uniform", 2),
    "uniform": _law("uniform", 2),
    "triangular": _law("triangular", 3),
    "binomial": _law("binomial", 2),
    "poisson": _random(lambda site, rate: Draw("poisson", (times(rate, site.ticker.dt),)), 1),
    "montecarlo": _random(_monte_carlo, 1),
}
