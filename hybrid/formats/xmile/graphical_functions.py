"""Graphical functions, as tables."""

import math
from typing import NamedTuple

from hybrid.errors import ModelError
from hybrid.formats.draft import ModelDraft, unsupported
from hybrid.formats.formula import added, apply, minus, times
from hybrid.formats.xmile.header import number
from hybrid.formats.xml import Element
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import Expr, Lookup

_TYPES = ("continuous", "extrapolate", "discrete")


class GraphicalFunction(NamedTuple):
    table: Table
    extrapolates: bool

    def of(self, value: Expr) -> Expr:
        x, y = self.table.x, self.table.y
        if not self.extrapolates or len(x) < 2:
            return Lookup(self.table, value)
        beyond = [
            times(slope, apply(side, 0.0, minus(value, x[end])))
            for side, end, inner in (("min", 0, 1), ("max", -1, -2))
            if (slope := (y[end] - y[inner]) / (x[end] - x[inner]))
        ]
        return added(Lookup(self.table, value), *beyond)


def graphical_function_of(element: Element, name: str, draft: ModelDraft) -> GraphicalFunction:
    kind = element.get(
        "type", "discrete" if element.get("discrete").lower() == "true" else "continuous"
    ).lower()
    if kind not in _TYPES:
        raise unsupported(f"a graphical function of type {kind!r:.40}", f"Use one of: {', '.join(_TYPES)}.")
    y = _points(element.first("ypts"))
    x = _points(element.first("xpts")) or _spaced(element.first("xscale"), len(y))
    if not y or len(x) != len(y):
        raise ModelError(
            f"its graphical function has {len(x)} x values and {len(y)} y values. Give one y for each x."
        )
    if x != sorted(x):
        raise ModelError("the x values of its graphical function fall. Put them in rising order.")
    # Two points at one x are a jump, and a table's x must rise.
    for index in range(1, len(x)):
        x[index] = max(x[index], math.nextafter(x[index - 1], math.inf))
    return GraphicalFunction(draft.table(name, x, y, linear=kind != "discrete"), kind == "extrapolate")


def _points(element: Element | None) -> list[float]:
    if element is None:
        return []
    separator = element.attributes.get("sep") or ","
    words = element.text.removesuffix(separator).split(separator.strip() or None) if element.text else []
    return [number(word, f"a value of <{element.tag}>") for word in words]


def _spaced(scale: Element | None, count: int) -> list[float]:
    if scale is None:
        return []
    low, high = (number(scale.get(end), f"the {end} of <xscale>") for end in ("min", "max"))
    return [low + (high - low) * index / max(count - 1, 1) for index in range(count)]
