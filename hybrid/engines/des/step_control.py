"""The length and the method of each step of the equations. They follow from errors and counted work."""

import math
from collections import deque

from hybrid.engines.des import dormand_prince
from hybrid.engines.des.core import Core
from hybrid.engines.des.curves import Curve, Slopes, Step, Vector, values
from hybrid.engines.des.equations import Equations
from hybrid.engines.des.poles import at_a_pole
from hybrid.engines.des.remainders import FLOOR, Remainders

TOLERANCE = 1e-8
_ROUGH_TOLERANCE = 1e-5
# As shares of the run: the longest step, and the one below which rounding noise is not worth following.
LONGEST = 1 / 64
_SHORT = 1 / 4096

# The pace of the equations is the rate at which their quickest disturbance dies away. An explicit step is
# unstable if it is longer than this over the pace, however little happens in it.
_STABLE = 3.0
# The pace is measured after so many explicit steps, if enough are left to be worth loading SciPy for.
_MEASURED_AFTER = 16
_WORTH_LOADING = 1000
# An implicit step is far more accurate at its end than on the way, so its errors do not add up.
_IMPLICIT_SLACK = 10.0
# It holds a matrix with a row and a column for each unknown.
_MOST_UNKNOWNS = 5000
# A pole that draws the state in, as that of `-1 / x` does, throws it out again and again. That shows as
# so many instants in which it does not settle, within this share of the run.
_MOST_UNSETTLED = 5
_ONE_PLACE = 1e-6


class StepControl:
    def __init__(self, core: Core, equations: Equations) -> None:
        self._core, self._equations = core, equations
        self.tolerance = TOLERANCE
        self._remainders = Remainders(core, equations)

    def reset(self) -> None:
        equations = self._equations
        self.largest = [0.0] * (len(equations.names) + len(equations.integrals))
        self.rough = False  # whether to follow the equations less closely
        self.retakes = 0  # explicit steps that were taken back, since the last implicit one
        self.failed = False  # the last step was the shortest, and led to something that is not finite
        self.poles: list[int] = []  # the unknowns whose slope had no bound in it
        self._unsettled: deque[float] = deque(maxlen=_MOST_UNSETTLED)
        self._remainders.reset()
        self._proposed = self._core.span * _SHORT
        self._last = Step(-math.inf, 0.0, [])
        self._cost = 10 + equations.fed / 6  # of an implicit step, in explicit ones
        self._stiff, self._stride, self._used = False, 0.0, 0.0
        self._whole_steps, self._wait = 0, _MEASURED_AFTER
        self._quickest: Vector = []
        self._looks_stiff = False

    def take(self, slopes: Slopes, start: float, y: Vector, k1: Vector, room: float) -> Step:
        """A step of at most `room`, or the shortest."""
        last, largest, self.failed = self._last, self.largest, False
        for index, amount in enumerate(y):
            if abs(amount) > largest[index]:
                largest[index] = abs(amount)
        self._remainders.review(start, y, k1, largest, last.length)
        if not self._stiff and start >= last.start + last.length:
            self._whole_steps += 1
            if self._whole_steps >= self._wait:
                self._consider_stiffness(slopes, start, y, k1)
        step = self._implicit(slopes, start, y, k1, room) if self._stiff else None
        self._last = step = step or self._explicit(slopes, start, y, k1, room)
        return step

    def _explicit(self, slopes: Slopes, start: float, y: Vector, k1: Vector, room: float) -> Step:
        shortest = self._core.shortest(start)
        proposed = min(self._proposed, self._core.span * LONGEST)
        while True:
            length = max(min(proposed, room), shortest)
            curves, errors = dormand_prince.step(slopes, start, y, k1, length, self._equations.fed)
            excess = self._excess(length, curves, k1, errors)
            if excess <= 1 or length == shortest:
                break
            self.retakes += 1
            proposed = length * (max(0.1, 0.9 * excess**-0.2) if excess < math.inf else 0.25)
        if excess > 1:
            excesses = self._excesses(length, curves, k1, errors)
            missed = [index for index, one in excesses.items() if one > 1]
            if excess < math.inf:
                tried = Step(start, length, curves)
                with self._equations.seeing_ahead():
                    self.poles = at_a_pole(slopes, tried, missed, self.largest, self._core.span)
            # What dies away within an instant may have died away by the end of it.
            if not self.poles and self._pace(slopes, start, y, k1) * length > _STABLE:
                if step := self._within_an_instant(slopes, start, y, k1, length):
                    return step
                self._unsettled.append(start)
                if (
                    len(self._unsettled) == _MOST_UNSETTLED
                    and start - self._unsettled[0] < self._core.span * _ONE_PLACE
                ):
                    self.poles = missed
            self.failed, self.retakes = excess == math.inf, self.retakes + 1
        growth = min(5.0, 0.9 * excess**-0.2) if excess else 5.0
        self._proposed = proposed if length < proposed else length * max(growth, 0.5)
        return Step(start, length, curves)

    def _excess(self, length: float, curves: list[Curve], k1: Vector, errors: Vector) -> float:
        """The largest error of the step, as a multiple of what is allowed."""
        return max(self._excesses(length, curves, k1, errors).values(), default=0.0)

    def _excesses(self, length: float, curves: list[Curve], k1: Vector, errors: Vector) -> dict[int, float]:
        largest, named = self.largest, len(self._equations.names)
        remainders = {} if self.rough else self._remainders.noise
        tolerance, floor, noise = (
            (_ROUGH_TOLERANCE, 1.0, 1e-7) if self.rough else (self.tolerance, FLOOR, 1e-16)
        )
        noise *= max(largest, default=0.0) if length < self._core.span * _SHORT else 0.0
        found = {}
        for index, error in enumerate(errors):
            if not error < math.inf:
                # An integral of something that is already NaN is simply NaN.
                if index < named or math.isfinite(k1[index] + curves[index][0]):
                    return {index: math.inf}
            elif error:
                curve = curves[index]
                least = tolerance * (floor if index < named else 1.0) * largest[index] + noise
                if index in remainders:
                    least = min(least, remainders[index] * length)
                excess = error / (tolerance * (abs(curve[0]) + abs(curve[1])) + least + 1e-300)
                found[index] = excess if excess < 1e100 else 1e100
        return found

    def _sizes(self, y: Vector, k1: Vector, length: float) -> Vector:
        """The scale of each unknown."""
        named = len(self._equations.names)
        least = 1e-12 * max(self.largest[: self._equations.stocks], default=0.0) + 1e-100
        return [
            abs(amount) + (FLOOR if index < named else 1.0) * largest + least + 1e-6 * abs(slope) * length
            for index, (amount, slope, largest) in enumerate(zip(y, k1, self.largest, strict=True))
        ]

    def _pace(self, slopes: Slopes, start: float, y: Vector, k1: Vector) -> float:
        """By the power method, which turns a small disturbance into the quickest one. 0 if of no use."""
        if len(y) > _MOST_UNKNOWNS:
            return 0.0
        parts, sizes = range(self._equations.fed), self._sizes(y, k1, 0.0)
        # The least rise of an empty stock would open its outflows all the way.
        free = [1.0 if y[i] or k1[i] else 0.0 for i in parts]
        # Some of every direction is mixed in, since the quickest may have changed.
        known = self._quickest or [0.0] * len(parts)
        way = [(known[i] + 0.01 * math.cos(2.4 * i)) * free[i] for i in parts]
        growths = []
        for _ in range(3 if self._quickest else 5):
            if not 0 < (norm := max(map(abs, way), default=0.0)) < math.inf:
                return 0.0
            found = slopes(start, [y[i] + 1e-7 * sizes[i] * way[i] / norm for i in parts])
            way = [(found[i] - k1[i]) / (1e-7 * sizes[i]) * free[i] for i in parts]
            growths.append(max(map(abs, way)))
        if not (growths[-1] > 0 and math.isfinite(sum(way))):
            return 0.0
        self._quickest = [part / growths[-1] for part in way]
        return math.sqrt(growths[-1] * growths[-2])

    def _consider_stiffness(self, slopes: Slopes, start: float, y: Vector, k1: Vector) -> None:
        core, length = self._core, self._proposed
        self._whole_steps = 0
        if self._equations.fed and length * _WORTH_LOADING < min(core.job.until - start, core.span):
            # Twice in a row, since the last steps before a stock runs dry may look stiff too.
            looked_stiff, self._looks_stiff = (
                self._looks_stiff,
                self._pace(slopes, start, y, k1) * length > _STABLE / 3,
            )
            self._stiff = looked_stiff and self._looks_stiff
            self._used = math.inf

    def _implicit(self, slopes: Slopes, start: float, y: Vector, k1: Vector, room: float) -> Step | None:
        """None where explicit steps are less work."""
        core, shortest = self._core, self._core.shortest(start)
        if not (pace := self._pace(slopes, start, y, k1)):
            self._leave(failed=True)
            return None
        self._proposed = stable = _STABLE / pace
        # No shorter implicit step pays, unless no explicit one is possible.
        paying = 0.0 if stable < shortest else self._cost * stable
        if room < paying:
            return None
        # Events cut steps short, so what counts is how much of the last few was used.
        used = start - self._last.start
        self._used = 2 * paying if self._used == math.inf else 0.8 * self._used + 0.2 * used
        if self._used < paying / 2:
            self._leave(failed=True)
            return None
        if self._used > 2 * paying:
            self._wait = _MEASURED_AFTER
        if paying:
            # If an event has stirred up the quick part, explicit steps follow that at less cost.
            curves, errors = dormand_prince.step(slopes, start, y, k1, 1 / pace, self._equations.fed)
            if self._excess(1 / pace, curves, k1, errors) > 1:
                self._leave(failed=False)
                return None
        proposed = min(max(self._stride, 2 * paying), core.span * LONGEST)
        while True:
            length = max(min(proposed, room), shortest)
            step, excess = self._try_implicit(slopes, start, y, k1, length)
            if step and excess <= 1:
                growth = min(8.0 if step.length == length else 1.5, 0.9 * excess**-0.25 if excess else 8.0)
                self._stride = proposed if step.length == length < proposed else step.length * growth
                self.retakes = 0
                return step
            self._stride = proposed = (step.length if step else length) * max(0.1, 0.9 * excess**-0.25)
            if proposed < paying / 2 or length == shortest:
                self._leave(failed=True)
                return None

    def _try_implicit(
        self, slopes: Slopes, start: float, y: Vector, k1: Vector, length: float
    ) -> tuple[Step | None, float]:
        from hybrid.engines.des import radau  # SciPy is slow to load

        sizes, tolerance = self._sizes(y, k1, length), self.tolerance * _IMPLICIT_SLACK
        for index, noise in self._remainders.noise.items():
            own = abs(y[index]) + (FLOOR * abs(k1[index]) + noise / tolerance) * length + 1e-290
            sizes[index] = min(sizes[index], own)
        found = radau.step(slopes, start, y, k1, length, self._equations.fed, sizes, tolerance)
        if found is None or found[0] < min(length, self._core.shortest(start)):
            return None, math.inf
        length, curves, errors = found
        return Step(start, length, curves), self._excess(length, curves, k1, errors) / _IMPLICIT_SLACK

    def _within_an_instant(
        self, slopes: Slopes, start: float, y: Vector, k1: Vector, length: float
    ) -> Step | None:
        """Follow the equations in steps that the clock cannot tell apart, and join the two ends."""
        from hybrid.engines.des import radau

        def at_start(_: float, state: Vector) -> Vector:
            return slopes(start, state)

        fed, tolerance = self._equations.fed, self.tolerance * _IMPLICIT_SLACK
        end, left, stride = y, length, 0.1 / (self._pace(slopes, start, y, k1) or 1 / length)
        for _ in range(_WORTH_LOADING):
            sizes = self._sizes(end, k1 := at_start(start, end), stride)
            if not (found := radau.step(at_start, start, end, k1, min(stride, left), fed, sizes, tolerance)):
                break
            end, left, stride = values(found[1], 1.0), left - found[0], 2 * found[0]
            if left <= 0:
                self._stiff, self._used = True, math.inf
                return Step(start, length, [(a, b - a, 0.0, 0.0, 0.0) for a, b in zip(y, end, strict=True)])
        return None

    def _leave(self, failed: bool) -> None:
        self._stiff, self._whole_steps = False, 0
        if failed:
            self._wait = min(2 * self._wait, 64 * _MEASURED_AFTER)
