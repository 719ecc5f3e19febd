"""Whether a window of time is too long for a statistic of something that drifts.

A total is read at Gauss's three points in each stretch between events, and a peak or trough at both ends.
The errors here are true bounds, for any stretch of the window.
"""

from hybrid.model.expressions.ordering import needed_first
from hybrid.model.expressions.tree import TIME, Expr, Name, Op, names_in, op
from hybrid.model.flat import FlatModel
from hybrid.model.time.bounds import END, Range
from hybrid.model.time.courses import Course, Courses
from hybrid.model.time.timeline import drifts

# Shares of the statistic. A smooth total comes out far better than its bound.
_TOTAL_TOLERANCE, _PEAK_TOLERANCE = 5e-5, 1e-9
# Terms that cancel leave no size to take a share of, so this share of the width of the bounds is allowed too.
_OF_THE_WIDTH = 1e-6
# Derivatives of values that are much smaller than this underflow.
_NEGLIGIBLE = 1e-60
# Peano's constants for Gauss's rule on a unit interval, halved, since the rule is exact for the middle of a
# range of slopes or of bends.
_BY_SLOPE, _BY_BEND = 0.0447, 0.00234
_MOST_PRODUCTS = 64
_SPAN = op("-", END, TIME)


class Sampling:
    """Gives tests that are true where a window is too long. They read the helpers in `variables`."""

    def __init__(self, flat: FlatModel) -> None:
        self._flat, self._courses = flat, Courses(flat, "statistic")
        self.variables = self._courses.variables
        self.reads_state = False  # some test must be made again whenever the state changes
        self._parts: dict[str, list[Expr]] = {}

    def doubts(self, name: str, length: Expr) -> list[Expr]:
        """For the watch of this name, in a run of this length."""
        kind, expr, _ = self._flat.watches[name]
        if not self._is_of_time(expr):
            parts = self._split(expr) if kind == "total" else [expr]
            if all(map(self._is_of_time, parts)):
                # The total is no measure of a part, but one that is no longer finite needs no more care.
                mean = op("*", 0.0, Name(name))
                return [_total_in_doubt(self._courses.course_of(part), mean) for part in parts if part != 1.0]
            self.reads_state = True
        if kind == "total":
            return [_total_in_doubt(self._courses.course_of(expr), op("/", op("abs", Name(name)), length))]
        if kind == "peak":
            return [_peak_in_doubt(self._courses.course_of(expr), Name(name))]
        return [_peak_in_doubt(self._courses.course_of(op("neg", expr)), op("neg", Name(name)))]

    def _is_of_time(self, expr: Expr) -> bool:
        return all(name == TIME.name or name in self._flat.parameters for name in self._flat.reads(expr))

    def _split(self, expr: Expr) -> list[Expr]:
        """Parts of which it is a sum, with weights that do not drift.

        A window that suits them suits it whatever the weights are, and so outlasts the firings.
        """
        variables = self._flat.variables

        def drifting_in(inner: Expr) -> list[str]:
            return [name for name in names_in(inner) if name in variables and drifts(self._flat, Name(name))]

        for name, _ in needed_first(drifting_in(expr), lambda x: drifting_in(variables[x]), self._parts):
            is_whole = self._is_of_time(Name(name))
            self._parts[name] = [Name(name)] if is_whole else self._parts_of(variables[name])
        return self._parts_of(expr)

    def _parts_of(self, expr: Expr) -> list[Expr]:
        if not drifts(self._flat, expr):
            return [1.0]
        if isinstance(expr, Name):
            return self._parts.get(expr.name, [expr])
        if not isinstance(expr, Op) or self._is_of_time(expr):
            return [expr]
        if expr.op in ("+", "-", "neg"):
            return list(dict.fromkeys(part for arg in expr.args for part in self._parts_of(arg)))
        if expr.op in ("*", "/"):
            left, right = map(self._parts_of, expr.args)
            if right == [1.0]:
                return left
            if len(left) * len(right) <= _MOST_PRODUCTS and (expr.op == "*" or len(right) == 1):
                return list(dict.fromkeys(op(expr.op, a, b) for a in left for b in right))
        return [expr]


def _width(bounds: Range) -> Expr:
    return op("-", bounds.high, bounds.low)


def _exceeds(course: Course, errors: list[Expr], allowed: Expr) -> Expr:
    """False where the value is NaN, since no shorter window would mend that."""
    width = _width(course.value)
    allowed = op("+", allowed, op("*", _OF_THE_WIDTH, op("min", width, 1e300)), _NEGLIGIBLE)
    test = op(">", width, allowed)
    for error in errors:
        test = op("and", test, op("not", op("<=", error, allowed)))
    return test


def _total_in_doubt(course: Course, mean: Expr) -> Expr:
    """`mean` is the total so far, spread over the run. Beside it a tail that has died away is nothing."""
    value, slope, bend = course
    errors = [
        op("*", op("*", _BY_SLOPE, _SPAN), _width(slope)),
        op("*", op("*", _BY_BEND, op("^", _SPAN, 2.0)), _width(bend)),
    ]
    size = op("max", value.low, op("neg", value.high), mean)
    return _exceeds(course, errors, op("*", _TOTAL_TOLERANCE, size))


def _peak_in_doubt(course: Course, peak: Expr) -> Expr:
    """The errors bound how far it can rise above the peak so far, or above both ends of a stretch."""
    value, slope, bend = course
    errors = [
        op("-", value.high, peak),
        op("*", _SPAN, op("min", slope.high, op("neg", slope.low))),
        op("*", op("*", -1 / 8, op("^", _SPAN, 2.0)), bend.low),
    ]
    return _exceeds(
        course, errors, op("*", _PEAK_TOLERANCE, op("min", op("abs", peak), op("abs", value.high)))
    )
