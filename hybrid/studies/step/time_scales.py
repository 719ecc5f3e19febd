"""What the clock alone asks of the step: pulses and cycles in `t`, and short spells between two cuts."""

import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from hybrid.model.distributions.laws import MIXTURE, RECORDS
from hybrid.model.expressions.functions import FUNCTIONS
from hybrid.model.expressions.piecewise import Floats
from hybrid.model.expressions.tree import TIME, Draw, Expr, Lookup, Name, Op, children, nodes
from hybrid.model.flat import FlatModel
from hybrid.model.time.timeline import drifts, time_breaks, timed_expressions
from hybrid.studies.step.pilot import Pilot

_SAMPLES = 2**16
_MOST_CURVES = 64
_MOST_SPELLS = 1000
_ARITHMETIC = ("+", "-", "neg", "*")


def short_spells(pilot: Pilot, shorter_than: float) -> tuple[Floats, Floats]:
    """The starts and lengths of spells between two cuts that are known beforehand."""
    job, model = pilot.job, pilot.model
    cuts = [np.array([job.start, job.until]), time_breaks(model, job.start, job.until)]
    fixed = {*model.parameters}
    times = [at for event in model.events.values() for at in event.at if model.reads(at) <= fixed]
    for reader in _readers(pilot, np.array([job.start])):
        cuts += [reader.values(at) for at in times]
    edges = np.unique(np.clip(np.concatenate(cuts), job.start, job.until))
    lengths = np.diff(edges)
    short = np.flatnonzero((lengths < shorter_than) & (lengths > 1e-9 * np.abs(edges[1:])))
    short = short[:: max(1, math.ceil(len(short) / _MOST_SPELLS))]
    return edges[short], lengths[short]


def _readers(pilot: Pilot, times: Floats) -> Iterator["_Reader"]:
    for point in [()] if pilot.points is None else pilot.points.tolist():
        yield _Reader(pilot.model, {TIME.name: times, **dict(zip(pilot.model.swept, point, strict=True))})


def clock_step(pilot: Pilot) -> float:
    """The longest step that follows the curves which the model draws in time alone."""
    curves = list(dict.fromkeys(_curves(pilot.model)))
    if not curves:
        return math.inf
    # An uneven spacing, so that no round period fits it.
    spacing = pilot.span / (_SAMPLES + 0.382)
    times = pilot.job.start + spacing * (np.arange(_SAMPLES, dtype=np.float64) + 0.5)
    stride = math.inf
    for reader in _readers(pilot, times):
        for curve in curves[:: math.ceil(len(curves) * pilot.width / _MOST_CURVES)]:
            stride = min(stride, _longest_stride(np.nan_to_num(reader.values(curve), posinf=0.0, neginf=0.0)))
    return spacing * stride


def _curves(model: FlatModel) -> Iterator[Expr]:
    fixed = {TIME.name, *model.parameters}
    for node in (node for expr in timed_expressions(model) for node in nodes(expr)):
        is_curve = isinstance(node, Lookup) or (isinstance(node, Op) and node.op not in _ARITHMETIC)
        if is_curve and drifts(model, node) and model.reads(node) <= fixed:
            yield node


def _longest_stride(values: Floats) -> float:
    """How many samples can be skipped before much of the way that the curve travels goes unseen."""
    travelled = np.abs(np.diff(values)).sum()
    for stride in (2**power for power in range(1, 12)):
        for offset in (stride // 2, stride - 1):
            seen = np.concatenate([values[:1], values[offset::stride], values[-1:]])
            if np.abs(np.diff(seen)).sum() < 0.7 * travelled:
                return float(stride) / 2
    return math.inf


_UFUNCS = {"+": "add", "-": "subtract", "neg": "negative", "*": "multiply", "/": "divide", "%": "mod"}
_UFUNCS |= {"^": "power", "min": "minimum", "max": "maximum", "<": "less", "<=": "less_equal"}
_UFUNCS |= {">": "greater", ">=": "greater_equal"}


class _Reader:
    """Evaluates what reads only the time and parameters, at many times. A draw gives a typical value."""

    def __init__(self, model: FlatModel, known: dict[str, Floats | float]) -> None:
        self._model, self._known = model, {name: np.atleast_1d(value) for name, value in known.items()}

    def values(self, expr: Expr) -> Floats:
        if isinstance(expr, float):
            return np.array([expr])
        if isinstance(expr, Name):
            if expr.name not in self._known:
                is_parameter = expr.name in self._model.parameters
                found = self.values(
                    (self._model.parameters if is_parameter else self._model.variables)[expr.name]
                )
                self._known[expr.name] = found[:1] if is_parameter else found
            return self._known[expr.name]
        if isinstance(expr, Draw):
            return self.values(_typical(expr))
        args = [self.values(child) for child in children(expr)]
        if isinstance(expr, Lookup):
            x, period = expr.table.x, expr.table.period
            at = args[0] if period is None else x[0] + (args[0] - x[0]) % period
            if expr.table.linear:
                return np.asarray(np.interp(at, x, expr.table.y))
            return np.array(expr.table.y)[np.maximum(np.searchsorted(x, at, side="right") - 1, 0)]
        function = getattr(np, _UFUNCS.get(expr.op, expr.op), None)
        if not isinstance(function, np.ufunc):
            return np.asarray(np.frompyfunc(FUNCTIONS[expr.op].apply, len(args), 1)(*args), float)
        return np.asarray(function(*args) if function.nin == 1 else reduce(function, args), float)


def _typical(draw: Draw) -> Expr:
    if draw.law in RECORDS:
        law = RECORDS[draw.law]
        return (law.scale or law.mean)(*draw.args)
    if draw.table is not None:
        return float(np.average(draw.table.x, weights=draw.table.y))
    return draw.args[1] if draw.law == MIXTURE else draw.args[0]
