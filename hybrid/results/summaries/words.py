"""Numbers and names as a reader sees them. It imports nothing heavy, so the command's parser can use it."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any

# Control characters, and those that turn the direction of writing, would act instead of showing.
_UNSEEN = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
NOTHING = "-"


def visible(text: object) -> str:
    return _UNSEEN.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def number(value: float, digits: int = 4) -> str:
    """Rounded to `digits` significant ones, but never in the whole part."""
    if math.isnan(value):
        return NOTHING
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"


def digits_for(value: float, error: float) -> int:
    """Enough digits to show a change of `error` in `value`."""
    if not (0 < error < math.inf and 0 < abs(value) < math.inf):
        return 4
    return min(10, max(4, math.floor(math.log10(abs(value)) - math.log10(error)) + 2))


def span(low: float, high: float, digits: int | None = None) -> str:
    if math.isnan(low) and math.isnan(high):
        return NOTHING
    digits = digits or digits_for(max(abs(low), abs(high)), high - low)
    return f"{number(low, digits)} to {number(high, digits)}"


def percent(share: float) -> str:
    """Never rounded to 0% or 100% unless it is that."""
    if math.isnan(share):
        return NOTHING
    digits = 3 if share <= 0.999 else 7
    return f"{number(100 * share, digits)}%"


def cell(value: object) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return number(float(value))
    return NOTHING if value is None else visible(value)


def listed(names: Iterable[object], most: int = 5) -> str:
    words = [str(name) for name in dict.fromkeys(names)]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shortened(text: str, most: int) -> str:
    """Cut in the middle, since names that are alike often differ at the end."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"


def time_label(info: Mapping[str, Any]) -> str:
    return f"time ({info['time_unit']})" if info.get("time_unit") else "time"


def duration(seconds: float) -> str:
    for unit, length in (("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds >= 2 * length:
            return counted(round(seconds / length), unit)
    return counted(math.ceil(seconds), "second")
