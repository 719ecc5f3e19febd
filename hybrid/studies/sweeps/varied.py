"""Checks of the parameters that a sweep, a sensitivity analysis or a calibration varies."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hybrid.errors import ModelError
from hybrid.model.declared.labels import folded
from hybrid.model.declared.model import Model, declared
from hybrid.model.declared.settings import is_number
from hybrid.results.data.names import array_of, spelled_as

_LARGEST = 1e50


def checked_ranges(ranges: object, option: str) -> dict[str, tuple[float, float]]:
    if not isinstance(ranges, Mapping) or not ranges:
        raise ModelError(
            f"{option}: {ranges!r:.80} names no parameters. Give ranges, as in {{'beta': (0.3, 0.6)}}."
        )
    for name, ends in ranges.items():
        is_pair = isinstance(ends, list | tuple | np.ndarray) and np.iterable(ends) and len(ends) == 2
        if not (is_pair and all(is_number(end) and abs(end) < _LARGEST for end in ends)):
            raise ModelError(
                f"{option}: {name} = {ends!r:.80} is not a range. Give two finite numbers, (low, high)."
            )
        if not ends[0] < ends[1]:
            raise ModelError(
                f"{option}: the range of {name}, from {ends[0]:g} to {ends[1]:g}, is empty. "
                "Give the low end first, and a higher one after it."
            )
    return {name: (float(low), float(high)) for name, (low, high) in ranges.items()}


def check_varied(model: Model, names: Iterable[object], given: Mapping[str, Any], option: str) -> None:
    """No value that the user gave may be hidden by another, however the two are spelled."""
    if not isinstance(model, Model):
        return  # `plan` refuses it
    varied: list[tuple[str, _Place]] = []
    for name in names:
        if not isinstance(name, str):
            raise ModelError(f"{option}: {name!r:.80} cannot be used. Give the name of a parameter.")
        place = _place(model, name)
        for earlier, other in varied:
            if _covers(place, other) or _covers(other, place):
                raise ModelError(f"{option}: {earlier!r} and {name!r} vary the same value. Keep one.")
        varied.append((name, place))
    for name in given["parameters"] if isinstance(given.get("parameters"), Mapping) else ():
        if any(_covers(place, _place(model, str(name))) for _, place in varied):
            raise ModelError(
                f"parameters: {name!r} is also varied by `{option}`. Leave it out of one of them."
            )


def parameter_named(model: Model, name: str) -> str:
    """As the model spells it. Constants that are declared as variables count too."""
    sections, array = declared(model).sections, array_of(name)
    known = {*sections["parameters"], *sections["variables"], *sections["stocks"]}
    return name if name in known else spelled_as(array, known) + name[len(array) :]


_Place = tuple[str, str]  # a parameter, and its subscript or nothing


def _place(model: Model, name: str) -> _Place:
    array, _, subscript = parameter_named(model, name).partition("[")
    return array, folded(subscript)


def _covers(place: _Place, other: _Place) -> bool:
    return place[0] == other[0] and place[1] in ("", other[1])
