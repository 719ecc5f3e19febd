"""The durations that are a walk through exponential phases, and so can be lumped with a count a phase."""

from typing import NamedTuple

from hybrid.model.distributions.laws import MIXTURE, PHASE_TYPE, RECORDS, phases_of
from hybrid.model.expressions.tree import Draw, Expr, Op, has_draw, op

MOST_PHASES = 32


class Phases(NamedTuple):
    """As the arguments of `laws.PHASE_TYPE`: the chance to start in each phase, and the rates row by row."""

    start: tuple[Expr, ...]
    rates: tuple[Expr, ...]

    def rows(self) -> list[tuple[Expr, ...]]:
        size = len(self.start)
        return [self.rates[row * size : (row + 1) * size] for row in range(size)]


def phases(duration: Expr) -> Phases | None:
    """The phases of `duration`, which may read names, or None if it has none or too many."""
    found = _of_draw(duration) if isinstance(duration, Draw) else _of_op(duration)
    return found if found and len(found.start) <= MOST_PHASES else None


def _of_draw(draw: Draw) -> Phases | None:
    if draw.law == MIXTURE:
        parts = _of_each(draw.args[1::2])
        return None if parts is None or any(map(has_draw, draw.args[::2])) else _mixed(draw.args[::2], parts)
    if any(map(has_draw, draw.args)):
        return None
    if draw.law == PHASE_TYPE:
        return Phases(draw.args[: phases_of(draw)], draw.args[phases_of(draw) :])
    law = RECORDS.get(draw.law)
    return _stages(*law.stages(*draw.args)) if law and law.stages else None


def _of_op(node: Expr) -> Phases | None:
    if not isinstance(node, Op):
        return None
    if node.op == "+":
        parts = _of_each(node.args)
        return None if parts is None else _in_series(parts)
    if node.op in ("*", "/"):
        law, factor = node.args[::-1] if node.op == "*" and isinstance(node.args[0], float) else node.args
        if isinstance(factor, float) and factor > 0 and (found := phases(law)):
            speed = factor if node.op == "/" else 1 / factor
            return found._replace(rates=tuple(_times(rate, speed) for rate in found.rates))
    return None


def _of_each(durations: tuple[Expr, ...]) -> list[Phases] | None:
    parts = [part for part in map(phases, durations) if part]
    fits = len(parts) == len(durations) and sum(len(part.start) for part in parts) <= MOST_PHASES
    return parts if fits else None


def _stages(mean: Expr, shape: Expr) -> Phases | None:
    if (
        not isinstance(shape, float)
        or not 0.5 < shape < MOST_PHASES + 0.5
        or abs(shape - round(shape)) > 1e-9
    ):
        return None
    if isinstance(mean, float) and not 0 < mean < float("inf"):
        return None
    size = round(shape)
    rate = op("/", float(size), mean)
    entries = {0: op("neg", rate), 1: rate}
    rates = tuple(entries.get(column - row, 0.0) for row in range(size) for column in range(size))
    return Phases((1.0,) + (0.0,) * (size - 1), rates)


def _times(a: Expr, b: Expr) -> Expr:
    if a == 0.0 or b == 0.0:
        return 0.0
    return a if b == 1.0 else b if a == 1.0 else op("*", a, b)


def _joined(parts: list[Phases], in_series: bool) -> tuple[Expr, ...]:
    size, before = sum(len(part.start) for part in parts), 0
    rates: list[Expr] = []
    for part, following in zip(parts, [*parts[1:], None], strict=True):
        for row in part.rows():
            onward = [_times(_exit(row), p) for p in following.start] if in_series and following else []
            entries = [*[0.0] * before, *row, *onward]
            rates += entries + [0.0] * (size - len(entries))
        before += len(part.start)
    return tuple(rates)


def _exit(row: tuple[Expr, ...]) -> Expr:
    terms = [rate for rate in row if rate != 0.0]
    if len(terms) == 2 and terms[0] == op("neg", terms[1]):
        return 0.0
    return op("max", op("neg", op("+", 0.0, *terms)), 0.0)


def _mixed(weights: tuple[Expr, ...], parts: list[Phases]) -> Phases:
    start = (_times(w, p) for w, part in zip(weights, parts, strict=True) for p in part.start)
    return Phases(tuple(start), _joined(parts, in_series=False))


def _in_series(parts: list[Phases]) -> Phases:
    later = sum(len(part.start) for part in parts[1:])
    return Phases(parts[0].start + (0.0,) * later, _joined(parts, in_series=True))
