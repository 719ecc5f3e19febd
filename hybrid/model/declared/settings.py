"""The settings of a run: their names, their checks, and how later ones override earlier ones."""

import math
import numbers
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from hybrid.errors import ModelError, at, suggest

# The keys of `engines.registry.ENGINES`, which this layer may not import. A test holds the two alike.
ENGINES = ("des", "pos", "hybrid", "ssa", "css")
AUTO = "auto"
SCHEMES = ("euler", "midpoint", "rk4", "trapezoidal")
# These may be expressions of constant parameters, so they are checked once the model is flat.
TIMES = ("start", "until", "warmup", "dt", "every", "ticks_only_at")


@dataclass(frozen=True)
class Settings:
    """Checked settings. None means that the user gave none, so that the run chooses."""

    engine: str | None = None
    individual: tuple[str, ...] = ()
    start: float = 0.0
    until: float | None = None
    stop: str | None = None
    warmup: float = 0.0
    dt: float | None = None  # None is "auto"
    scheme: str = "trapezoidal"
    ticks_only_at: float | None = None  # the `dt` at which thresholds are looked at only at ticks
    replications: int | None = None
    seed: int | None = None
    first: int = 0
    every: float | None = None
    keep: int = 20
    parameters: Mapping[str, Any] = field(default_factory=dict)
    workers: int | None = None
    executor: Executor | None = None
    scheduler: str | None = None
    precision: float | Mapping[str, float] | None = None  # a number holds for every output
    antithetic: bool = False
    out: Path | None = None


def _expect(holds: bool, value: object, wanted: str) -> None:
    if not holds:
        raise ModelError(f"{value!r:.80} cannot be used. Give {wanted}.")


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _choice(choices: tuple[str, ...]) -> Callable[[Any], str]:
    def check(value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise ModelError(f"{value!r:.80} is unknown. {suggest(value, choices)}")
        return value

    return check


def _whole(least: int, most: float = math.inf) -> Callable[[Any], int]:
    def check(value: Any) -> int:
        wanted = f"a whole number of {least} or more" + (f", up to {most}" if most < math.inf else "")
        _expect(is_number(value) and least <= value <= most and value % 1 == 0, value, wanted)
        return int(value)

    return check


def _time(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    _expect(is_number(value) and abs(value) < 1e300, value, "a finite number")
    return float(value)


def _names(value: Any) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else value
    is_list = isinstance(names, list | tuple | set | frozenset)
    _expect(is_list and all(isinstance(name, str) for name in names), value, "a list of stocks")
    return tuple(dict.fromkeys(sorted(names) if isinstance(names, set | frozenset) else names))


def _typed(kind: type, wanted: str) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        _expect(isinstance(value, kind), value, wanted)
        return value

    return check


def _precision(value: Any) -> float | dict[str, float]:
    shares = list(value.values()) if isinstance(value, Mapping) else [value]
    fit = bool(shares) and all(is_number(share) and 0 < share < math.inf for share in shares)
    _expect(fit, value, "a fraction above 0 for each outcome, such as {'infected': 0.01}")
    return {str(k): float(v) for k, v in value.items()} if isinstance(value, Mapping) else float(value)


def _folder(value: Any) -> Path:
    _expect(isinstance(value, str | os.PathLike) and str(value) != "", value, "the path of a folder")
    return Path(value)


def _executor(value: Any) -> Any:
    _expect(callable(getattr(value, "submit", None)), value, "a concurrent.futures.Executor")
    return value


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "engine": _choice((AUTO, *ENGINES)),
    "individual": _names,
    **dict.fromkeys(TIMES, _time),
    "stop": _typed(str, 'a condition in quotes, such as "I == 0"'),
    "scheme": _choice(SCHEMES),
    "replications": _whole(1),
    "seed": _whole(0, 2**64 - 1),
    "first": _whole(0),
    "keep": _whole(0),
    "parameters": _typed(Mapping, "a value for each name, such as {'beta': 0.3}"),
    "workers": _whole(1),
    "executor": _executor,
    "scheduler": _typed(str, "the address of a Dask scheduler"),
    "precision": _precision,
    "antithetic": _typed(bool, "true or false"),
    "out": _folder,
}
SETTING_NAMES = tuple(item.name for item in fields(Settings))


def checked_settings(given: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Each setting checked by itself. A value of None is left out, as if it had not been given."""
    checked = {}
    for name, value in given.items():
        if name not in _CHECKS:
            raise ModelError(f"{prefix}{name}: there is no such setting. {suggest(name, SETTING_NAMES)}")
        if value is not None:
            with at(prefix + name):
                checked[name] = _CHECKS[name](value)
    return checked


def merged_settings(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    earlier, later = checked_settings(defaults, "run."), checked_settings(given)
    parameters = {**earlier.get("parameters", {}), **later.get("parameters", {})}
    return {**earlier, **later, "parameters": parameters}


def finished_settings(merged: Mapping[str, Any], evaluate: Callable[[str], float]) -> Settings:
    """Work out the times that were given as expressions, and check them against one another."""
    values = {name: value for name, value in merged.items() if not (name == "dt" and value == AUTO)}
    for name in TIMES:
        if isinstance(values.get(name), str):
            with at(name):
                values[name] = _time(evaluate(values[name]))
    settings = Settings(**values)
    for name, value in (("dt", settings.dt), ("every", settings.every)):
        with at(name):
            _expect(value is None or value > 0, value, "a number above 0" + ', or "auto"' * (name == "dt"))
    span = math.inf if settings.until is None else settings.until - settings.start
    with at("until"):
        _expect(span >= 0, settings.until, f"a time that is not before start = {settings.start:g}")
    with at("warmup"):
        fits = settings.warmup == 0 or 0 < settings.warmup < span
        _expect(fits, settings.warmup, "a duration of 0 or more that ends before `until`")
    return settings
