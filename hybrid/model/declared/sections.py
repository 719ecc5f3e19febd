"""The keys of each section of a model, and the check of one entry by itself.

What comes out is plain data, as TOML can hold it. Names are checked later, when the whole model is known.
"""

import numbers
import os
import unicodedata
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from hybrid import limits
from hybrid.errors import ModelError, at, suggest
from hybrid.model.declared.data_files import array_from_file, points_from_file, with_clock_times
from hybrid.model.expressions.syntax import RESERVED, shown

Check = Callable[[Any], Any]


class Section(NamedTuple):
    short: str | None  # the key that a bare value stands for
    keys: Mapping[str, Check]


def _refuse(value: object, wanted: str) -> ModelError:
    return ModelError(f"{value!r:.80} cannot be used. Give {wanted}.")


def checked_text(key: str, value: Any) -> str:
    if not isinstance(value, str) or any(unicodedata.category(letter) == "Cs" for letter in value):
        raise ModelError(f"{key}: {_refuse(value, 'text, in quotes')}")
    return str(value)


def _label(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise _refuse(value, "a name, as text")
    unprintable = not value.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs") for c in value)
    if unprintable or value != value.strip():
        raise ModelError(f"{shown(value)} has a control character, or a space at its end. Take that out.")
    return str(value)


def checked_name(name: Any) -> str:
    if _label(name) in RESERVED:
        meaning = "the time" if name == "t" else "an operator"
        raise ModelError(f"{name!r} is {meaning}, so nothing else can have that name. Choose another.")
    return str(name)


def _number(value: Any) -> int | float:
    if isinstance(value, numbers.Integral) and int(value).bit_length() <= 64:
        return int(value)
    try:
        return float(value)
    except OverflowError:
        raise ModelError("a number is too large. Give one below 1e308.") from None


def plain(value: Any, depth: int = 0) -> Any:
    """Arrays, tuples, paths and NumPy's numbers as the lists, text and numbers of a model file."""
    if isinstance(value, bool | str) or type(value) is float:
        return value
    if isinstance(value, numbers.Real):
        return _number(value)
    limits.NESTING.check(depth, "a list or table")
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, range):
        limits.STRATA.check((value.stop - value.start) // value.step, "the range")
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, set | frozenset):
        return [plain(item, depth + 1) for item in sorted(value, key=str)]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return plain(value.tolist(), depth + 1) if hasattr(value, "tolist") else value


def _expression(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, int | float | str) or value != value:
        raise _refuse(value, "a number, or an expression in quotes")
    return value


def _labelled(value: Any) -> Any:
    """A pandas Series or DataFrame keeps its labels, so that they are matched by name."""
    if not hasattr(value, "iloc"):
        return value
    rows = [_labelled(row) for _, row in value.iterrows()] if hasattr(value, "columns") else value.tolist()
    labels = [str(label) for label in value.index]
    if len(set(labels)) < len(labels):
        raise ModelError("a label stands twice in the index. Keep one of each.")
    return dict(zip(labels, rows, strict=True))


def _values(value: Any, truths: bool = False) -> Any:
    """One expression, or one for each stratum: in nested lists, or in tables by label."""

    def check(item: Any) -> None:
        if isinstance(item, list | dict):
            for member in item.values() if isinstance(item, dict) else item:
                check(member)
        elif not (truths and isinstance(item, bool)):
            _expression(item)

    value = plain(_labelled(value))
    check(value)
    return value


def _values_or_truths(value: Any) -> Any:
    return _values(value, truths=True)


def _flag(value: Any) -> bool:
    value = plain(value)
    if not isinstance(value, bool):
        raise _refuse(value, "true or false")
    return value


def _over(value: Any) -> str | list[str]:
    value = plain(value)
    return [_label(name) for name in value] if isinstance(value, list) else _label(value)


def _path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise _refuse(value, "the path of a file")
    return str(os.fspath(value))


def _by_name(value: Any, check: Check) -> dict[str, Any]:
    checked = {}
    for name, item in value.items():
        name = _label(name)
        with at(name):
            checked[name] = check(item)
    return checked


def _stocks(number: str) -> Check:
    def check(value: Any) -> Any:
        if isinstance(value, Mapping):
            return _by_name(value, _values)
        if not isinstance(value, str):
            raise _refuse(value, f"a stock, or a table of stock to {number}")
        return _label(value)

    return check


def _assignments(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise _refuse(value, 'a value for each name, as in { beta = "beta / 2" }')
    return _by_name(value, _values_or_truths)


def _moves(value: Any) -> Any:
    several = isinstance(value, list | tuple)
    keys: dict[str, Check] = {"from": _label, "to": _label, "count": _values}
    moves = [_checked_keys(move, keys) for move in (value if several else [value])]
    return moves if several else moves[0]


def _times(value: Any) -> Any:
    value = plain(value)
    return [_expression(item) for item in value] if isinstance(value, list) else _expression(value)


def _points(value: Any) -> Any:
    """A list of points, or the name of a column."""
    value = plain(value)
    if isinstance(value, str):
        return value
    if not isinstance(value, list):
        raise _refuse(value, "a list of numbers, or with `file` the name of a column")
    # TOML reads a bare 06:00:00 as a time of day.
    return [item.isoformat() if hasattr(item, "hour") else _expression(item) for item in value]


def _interpolation(value: Any) -> str:
    if not isinstance(value, str) or value not in ("step", "linear"):
        raise _refuse(value, '"step" or "linear"')
    return value


def _labels(value: Any) -> int | list[str]:
    value = plain(value)
    if isinstance(value, list) and value:
        labels = [_label(str(item) if type(item) in (int, float) else item) for item in value]
        seen: set[str] = set()
        for label in labels:
            if label in seen:
                raise ModelError(f"the label {shown(label)} stands twice. Keep one.")
            seen.add(label)
        return labels
    if type(value) not in (int, float) or not value >= 1 or value % 1:
        raise _refuse(value, "a list of labels, or a count of 1 or more")
    limits.STRATA.check(value, f"a dimension of {value:,.0f}")
    return int(value)


def _sheet(value: Any) -> Any:
    return value if type(value) is int else _label(value)


# How to read a file, where it does not say so itself.
_READING: dict[str, Check] = {"sheet": _sheet, "decimal": _label}
_ARRAY: dict[str, Check] = {"over": _over, "file": _path, "column": _label, **_READING}
_VALUE = Section("value", {"value": _values_or_truths, **_ARRAY})

SECTIONS: dict[str, Section] = {
    "dimensions": Section("labels", {"labels": _labels}),
    "parameters": _VALUE,
    "tables": Section(
        None,
        {
            "x": _points,
            "y": _points,
            "interpolate": _interpolation,
            "period": _expression,
            "file": _path,
            "date_format": _label,
            **_READING,
        },
    ),
    "variables": _VALUE,
    "stocks": Section(
        "initial",
        {
            "initial": _values,
            **_ARRAY,
            "continuous": _flag,
            "nonnegative": _flag,
            "stay": _values,
            "servers": _values,
            "then": _stocks("probability"),
            "capacity": _values,
            "overflow": _label,
            "patience": _values,
            "abandon": _label,
            "individual_below": _values,
            "lumped_above": _values,
        },
    ),
    "flows": Section(
        None,
        {
            "from": _stocks("amount"),
            "to": _stocks("amount"),
            "rate": _values,
            **_ARRAY,
            "stochastic": _flag,
            "mirror": _label,
        },
    ),
    "events": Section(
        None,
        {
            "at": _times,
            "every": _expression,
            "when": _expression,
            "once": _flag,
            "delay": _expression,
            "frozen": _flag,
            "set": _assignments,
            "move": _moves,
        },
    ),
    "outputs": _VALUE,
}


def _checked_keys(given: Any, checks: Mapping[str, Check]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise _refuse(given, f"a table in braces, with keys among {', '.join(checks)}")
    keys = {}
    for key, value in given.items():
        if key not in checks:
            raise ModelError(f"there is no key {shown(str(key))}. {suggest(key, checks)}")
        if value is not None:
            with at(key):
                keys[key] = checks[key](value)
    return keys


def declaration(section: str, given: Any, folder: Path, time_unit: str | None) -> dict[str, Any]:
    """The checked keys of one entry. The data of a `file`, which is found from `folder`, take its place."""
    short, checks = SECTIONS[section]
    if short and not isinstance(given, Mapping):
        return {short: checks[short](given)}
    keys = _checked_keys(given, checks)
    options = {key: keys.pop(key) for key in ("column", "date_format", *_READING) if key in keys}
    if options and "file" not in keys:
        raise ModelError(f"`{next(iter(options))}` says how to read a `file`, and there is none. Give one.")
    if section == "tables":
        return _table(keys, folder, time_unit, options)
    main = "rate" if section == "flows" else short
    if "file" in keys:
        if main in keys:
            raise ModelError(f"both `{main}` and `file` give the values. Keep one.")
        keys[str(main)] = array_from_file(folder / keys.pop("file"), len(dimensions_of(keys)), **options)
    if main and main not in keys and section != "stocks":
        raise ModelError(f"`{main}` is missing. Give it.")
    return keys


def dimensions_of(keys: Mapping[str, Any]) -> tuple[str, ...]:
    over = keys.get("over", ())
    return (over,) if isinstance(over, str) else tuple(over)


def _table(
    keys: dict[str, Any], folder: Path, time_unit: str | None, options: dict[str, Any]
) -> dict[str, Any]:
    kind = str if "file" in keys else list
    if not (isinstance(keys.get("x"), kind) and isinstance(keys.get("y"), kind)):
        raise ModelError("the points are missing. Give `x` and `y` as lists, or as the columns of a `file`.")
    if "file" in keys:
        keys["x"], keys["y"] = points_from_file(
            folder / keys.pop("file"), keys["x"], keys["y"], time_unit, **options
        )
    else:
        keys["x"] = with_clock_times(keys["x"], time_unit)
    if not len(keys["x"]) == len(keys["y"]) > 0:
        raise ModelError(f"x has {len(keys['x'])} points and y has {len(keys['y'])}. Give one or more pairs.")
    return keys
