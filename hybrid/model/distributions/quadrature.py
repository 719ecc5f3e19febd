"""The law of any expression of draws, as weighted values. No randomness: the points are a lattice."""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from hybrid.errors import ModelError
from hybrid.model.distributions.laws import EMPIRICAL, MIXTURE, PHASE_TYPE, RECORDS, Law, phases_of
from hybrid.model.distributions.survival import phase_type, polygon, quantiles
from hybrid.model.expressions.functions import FUNCTIONS
from hybrid.model.expressions.piecewise import Floats
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import Draw, Expr, Lookup, Op, children, nodes

POINTS = 2**16
_MOST_ATOMS = 2**20
_QUICK = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


def weighted_values(expr: Expr) -> tuple[Floats, Floats]:
    """Exact where all draws are discrete; otherwise means are good to about 1e-4. NaN marks bad arguments."""
    exact = _enumerated(expr)
    if exact is not None:
        return exact
    draws = sum(isinstance(node, Draw) for node in nodes(expr))
    axes, weights = [axis for axis, _ in zip(_axes(), range(draws), strict=False)], np.ones(POINTS)
    if draws <= 3:
        # Crowding the points towards both ends reaches far into the tails; with more axes it wastes them.
        weights = np.prod([axis * (1 - axis) for axis in axes], axis=0)
        axes = [axis * axis * (3 - 2 * axis) for axis in axes]
    return _sampled(expr, (np.clip(axis, 1e-14, 1 - 1e-14) for axis in axes)), weights / weights.sum()


def _axes() -> Iterator[Floats]:
    index = np.arange(POINTS) + 0.5
    yield index / POINTS
    yield index * (math.sqrt(5) - 1) / 2 % 1
    for number in count(2):
        if number != 5 and all(number % factor for factor in range(2, math.isqrt(number) + 1)):
            yield index * math.sqrt(number) % 1


def _applied(node: Op | Lookup, args: list[Floats]) -> Floats:
    if isinstance(node, Op) and node.op in _QUICK and len(args) == 2:
        return np.asarray(_QUICK[node.op](*args))
    function = node.table if isinstance(node, Lookup) else FUNCTIONS[node.op].apply
    return np.fromiter(map(function, *(arg.tolist() for arg in args)), float, len(args[0]))


def _enumerated(expr: Expr) -> tuple[Floats, Floats] | None:
    """Every value with its chance, if there are few enough."""
    if isinstance(expr, float):
        return np.array([expr]), np.ones(1)
    if isinstance(expr, Draw) and expr.table is not None:
        return None if expr.table.linear else (np.array(expr.table.x), _shares(expr.table))
    numbers = [arg for arg in children(expr) if isinstance(arg, float)]
    if isinstance(expr, Draw) and expr.law != MIXTURE:
        is_known = expr.law in RECORDS and len(numbers) == len(expr.args)
        return _counts(RECORDS[expr.law], numbers) if is_known else None
    parts = [part for part in map(_enumerated, children(expr)) if part is not None]
    if len(parts) < len(children(expr)):
        return None
    if not isinstance(expr, Op | Lookup):
        pairs = zip(parts[::2], parts[1::2], strict=True)
        chances = [(weight @ chance) * part[1] for (weight, chance), part in pairs]
        return np.concatenate([part[0] for part in parts[1::2]]), np.concatenate(chances)
    if math.prod(len(part[0]) for part in parts) > _MOST_ATOMS:
        return None
    values, weights = ([grid.ravel() for grid in np.meshgrid(*side)] for side in zip(*parts, strict=True))
    distinct, index = np.unique(_applied(expr, values), return_inverse=True)
    return distinct, np.bincount(index, np.prod(weights, axis=0)).astype(float)


def _shares(table: Table) -> Floats:
    return np.asarray(np.array(table.y) / sum(table.y))


def _counts(law: Law, args: list[float]) -> tuple[Floats, Floats] | None:
    if law.whole_law is None:
        return None
    if not law.valid(*args):
        return np.array([math.nan]), np.ones(1)
    frozen = law.whole_law(*np.array(args)[:, None])
    low, high = frozen.ppf([1e-15, 1 - 1e-15])
    if not high - low < _MOST_ATOMS:
        return None
    values = np.arange(low, high + 1)
    return values, frozen.pmf(values)


def _sampled(expr: Expr, axes: Iterator[Floats]) -> Floats:
    if isinstance(expr, float):
        return np.full(POINTS, expr)
    args = [_sampled(child, axes) for child in children(expr)]
    if isinstance(expr, Op | Lookup):
        return _applied(expr, args)
    assert isinstance(expr, Draw), "a duration has no names left in it"
    u = next(axes)
    if expr.law == EMPIRICAL and expr.table is not None:
        if expr.table.linear:
            return quantiles(polygon(expr.table.x, expr.table.y), u)
        return np.array(expr.table.x)[np.searchsorted(np.cumsum(_shares(expr.table))[:-1], u)]
    if expr.law == MIXTURE:
        chosen = (np.cumsum(args[::2], axis=0)[:-1] < u).sum(axis=0)
        return np.asarray(np.array(args[1::2])[chosen, np.arange(POINTS)])
    if expr.law == PHASE_TYPE:
        if any(np.ptp(arg) for arg in args):
            raise ModelError("a phase-type law whose arguments are draws cannot be lumped. Use engine des.")
        size, numbers = phases_of(expr), np.array([arg[0] for arg in args])
        return quantiles(phase_type(numbers[:size], numbers[size:].reshape(size, size)), u)
    law = RECORDS[expr.law]
    is_valid = np.fromiter(map(law.valid, *(arg.tolist() for arg in args)), bool, POINTS)
    return np.where(is_valid, law.quantiles(u, *args), math.nan)
