"""What kind of number each outcome is, which decides its interval.

A sample of zeros does not tell an event that is rare from a wait that never comes. The model does.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hybrid.model.distributions.laws import LAWS
from hybrid.model.expressions.functions import COMPARISONS
from hybrid.model.expressions.ordering import needed_first
from hybrid.model.expressions.tree import TIME, Draw, Expr, Lookup, Name, names_in
from hybrid.model.flat import FlatModel
from hybrid.results.statistics.bands import Floats

NEVER_PROPORTIONS = "never_proportions"  # a key of `info`

_ALWAYS_WHOLE = (*COMPARISONS, "and", "or", "not", "floor", "ceil", "round")
_KEEP_WHOLE = ("+", "-", "neg", "*", "%", "abs", "min", "max", "if_else")
_STATION_STATISTICS = (".mean", ".wait", ".time", ".utilization")
_TALLY_PARTS = ("", "mean", "min", "max", "sd")


class _Kind(NamedTuple):
    whole: bool
    certain: bool = False  # the model leaves it one value, or none


_COUNT, _REAL = _Kind(whole=True), _Kind(whole=False)
_ZERO, _GIVEN = _Kind(whole=True, certain=True), _Kind(whole=False, certain=True)


def never_proportions(*variants: FlatModel) -> list[str]:
    """The outcomes that are real-valued or certain, in each of these variants of a model."""
    kinds = (_Kinds(flat).of_outcomes() for flat in variants)
    possible = {name for own in kinds for name, kind in own.items() if kind == _COUNT}
    return [name for name in variants[0].outcomes if name not in possible]


def certain_outcomes(*variants: FlatModel) -> set[str]:
    """Those that chance cannot touch, such as the wait where servers are unlimited."""
    kinds = [_Kinds(flat).of_outcomes() for flat in variants]
    return {name for name in kinds[0] if all(kind[name].certain for kind in kinds)}


def can_be_proportion(name: str, info: Mapping[str, Any]) -> bool:
    return name not in _barred([name], info)


def proportions_in(outcomes: pd.DataFrame, info: Mapping[str, Any]) -> set[str]:
    return proportions_among(list(outcomes.columns), outcomes.to_numpy(float), info)


def proportions_among(names: Sequence[str], values: Floats, info: Mapping[str, Any]) -> set[str]:
    """The outcomes that are whole by their nature, and here all 0 or 1. `values` has a column for each."""
    zeros, ones = values == 0, values == 1
    is_binary, shows_both = (
        (zeros | ones | np.isnan(values)).all(axis=0),
        zeros.any(axis=0) & ones.any(axis=0),
    )
    tallies = {name.removesuffix(".count") for name in names if name.endswith(".count")}
    # The model does not say what Python code tallies, so there the values must show it.
    unknown = {f"{tally}.{part}" if part else tally for tally in tallies for part in _TALLY_PARTS}
    found = zip(names, is_binary, shows_both, strict=True)
    binary = {name for name, is_so, both in found if is_so and (both or name not in unknown)}
    return binary - _barred(names, info)


def _barred(names: Sequence[str], info: Mapping[str, Any]) -> set[str]:
    if NEVER_PROPORTIONS in info:
        return set(info[NEVER_PROPORTIONS])
    return {name for name in names if name.endswith(_STATION_STATISTICS)}  # stored by version 0.1.0


class _Kinds:
    def __init__(self, flat: FlatModel) -> None:
        self._flat = flat
        self._assigned: dict[str, list[Expr]] = {}
        for name, value in (pair for event in flat.events.values() for pair in event.sets):
            if name in flat.parameters:
                self._assigned.setdefault(name, [flat.parameters[name]]).append(value)
        real = [TIME.name, *(flat.parameters if flat.has_python else ())]
        real += [name for name, stock in flat.stocks.items() if stock.continuous]
        real += [name for name, flow in flat.flows.items() if not flow.stochastic]
        real += [name for name in flat.swept if name in self._assigned]
        self._given = dict.fromkeys(flat.swept, _GIVEN) | dict.fromkeys(real, _REAL)
        self._given.update(self._members())
        self._known: dict[str, _Kind] = {}

    def of_outcomes(self) -> dict[str, _Kind]:
        # A parameter that is set may read itself. It is taken for whole until one of its values is not.
        while True:
            self._known = dict.fromkeys(self._assigned, _COUNT) | self._given
            whole = self._assigned.keys() - self._given.keys()
            real = [name for name in whole if not all(self._of(x).whole for x in self._assigned[name])]
            if not real:
                return {name: self._of(expr) for name, expr in self._flat.outcomes.items()}
            self._given |= dict.fromkeys(real, _REAL)

    def _members(self) -> Iterator[tuple[str, _Kind]]:
        """The statistics of stations, and what stays 0 at one for lack of a key."""
        outcomes = self._flat.outcomes
        for name, stock in self._flat.stocks.items():
            if station := stock.station:
                kinds = dict.fromkeys(_STATION_STATISTICS, _REAL)
                if station.servers is None:
                    kinds |= {".waiting": _ZERO, ".wait": _GIVEN}
                if station.servers is None or station.patience is None:
                    kinds[".abandoned"] = _ZERO
                if station.capacity is None:
                    kinds[".turned_away"] = _ZERO
                for member, kind in kinds.items():
                    if isinstance(own := outcomes.get(name + member), Name):
                        yield own.name, kind

    def _of(self, expr: Expr) -> _Kind:
        if isinstance(expr, float):
            return _Kind(whole=not expr % 1 > 0, certain=True)  # NaN is no value, so it spoils nothing
        if isinstance(expr, Name):
            return self._known.get(expr.name) or self._of_name(expr.name)
        if isinstance(expr, Draw):
            return _COUNT if expr.law in LAWS and LAWS[expr.law].whole else _REAL
        if isinstance(expr, Lookup):
            whole = not expr.table.linear and all(y % 1 == 0 for y in expr.table.y)
            return _Kind(whole, self._of(expr.arg).certain)
        kinds = [self._of(arg) for arg in expr.args]
        values = kinds[1:] if expr.op == "if_else" else kinds
        whole = expr.op in _ALWAYS_WHOLE or (expr.op in _KEEP_WHOLE and all(kind.whole for kind in values))
        return _Kind(whole, all(kind.certain for kind in kinds))

    def _of_name(self, name: str) -> _Kind:
        if self._definition(name) is None:  # most outcomes of a large model, so they get a short cut
            return _COUNT
        for own, _ in needed_first([name], self._reads, self._known):
            self._known[own] = self._of_definition(own)
        return self._known[name]

    def _definition(self, name: str) -> Expr | None:
        flat = self._flat
        if name in flat.watches:
            return flat.watches[name].expr
        return flat.variables.get(name, flat.parameters.get(name))

    def _reads(self, name: str) -> list[str]:
        return names_in(self._definition(name) or 0.0)

    def _of_definition(self, name: str) -> _Kind:
        definition, watch = self._definition(name), self._flat.watches.get(name)
        if definition is None:  # of entities, firings or events
            return _COUNT
        kind = self._of(definition)
        if watch and watch.kind in ("total", "first_time"):
            return _Kind(whole=False, certain=kind.certain and self._flat.stop is None)
        return kind
