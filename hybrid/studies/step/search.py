"""Halve the step of a pilot until its outcomes stop moving, and then hold that step against a witness."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from hybrid.engines.registry import ENGINES, able_engines, quickest_exact
from hybrid.errors import RunError
from hybrid.failures import Kind, facts_of
from hybrid.model.expressions.piecewise import Floats
from hybrid.studies.step.accuracy import Accuracy
from hybrid.studies.step.evidence import Judge
from hybrid.studies.step.pilot import RATIO, Level, Pilot, round_step
from hybrid.studies.step.time_scales import clock_step, short_spells
from hybrid.studies.step.turnover import FastestTurnover, is_fluid, measured_turnover, probe_of
from hybrid.studies.step.witness import Testimony, Witness

_Found = TypeVar("_Found")

# Costs, as `Pilot` counts them: what is spent to make a good step longer, and to be sure that a step is good.
_FOR_LENGTH, _FOR_CERTAINTY = 1.2e7, 1.2e8
_CHEAP_REPLICATION = 2e5
_MANY_STEPS = 100_000
# A step that a witness contradicts is divided by 4, so many times at most.
_MOST_CONTRADICTIONS = 5
_MOST_VALUES = 4_000_000
_TOO_MANY_STEPS = {
    Kind.STIFF: "the model is so stiff that each of them has to be divided into very many",
    Kind.CHATTERING: "a threshold is met so often that each of them has to be divided into very many",
}
_PILOTS = "Pilot runs at several steps were compared."


class Step(NamedTuple):
    dt: float  # infinite where a solver takes the place of steps
    check: str  # a sentence on how it was checked
    doubt: str | None = None  # a warning, with its remedy, where it is not proven
    careful: float = 0.0  # about how many steps of a replication are near a threshold or under control


class Unaffordable(Exception):
    """Its message says why the step must be shorter than `dt`, which is as short as can be tried."""

    def __init__(self, reason: str, dt: float) -> None:
        super().__init__(reason)
        self.dt = dt


class Failing(Exception):
    """Pilots fail at short steps too, so the fault is the model's."""

    def __init__(self, error: RunError, dt: float) -> None:
        super().__init__(str(error))
        facts = facts_of(error)
        self.error, self.dt, self.time = error, dt, facts.time if facts else 0.0
        self.cause = facts and (facts.failure.kind, facts.failure.place)

    def is_like(self, other: "Failing") -> bool:
        return self.cause == other.cause and abs(self.time - other.time) <= 2 * self.dt


def longest_good_step(pilot: Pilot, longest: float, share: float = 1.0, worth: float = 1.0) -> Step:
    """At most `longest`. `share` is this pilot's part of the budget, and `worth` that of a longer step."""
    with np.errstate(all="ignore"):
        return _Search(pilot, share * worth * _FOR_LENGTH, share * _FOR_CERTAINTY).result(longest)


def _remedy(pilot: Pilot) -> str:
    exact = quickest_exact(able_engines(pilot.model)) if ENGINES[pilot.job.engine].random else None
    check = "Run it again with a `dt` a quarter as long, and see whether the outcomes change"
    return f"{check}, or use engine {exact}, which is exact." if exact else f"{check}."


def _unwitnessed(pilot: Pilot, dt: float) -> Step:
    doubt = (
        f"dt: the step of {dt:g} is not proven. Pilot runs agree on it, but the model is too large for runs "
        f"without a step to confirm that. {_remedy(pilot)} Giving `dt` as a number ends this warning."
    )
    return Step(dt, f"{_PILOTS} No run without a step could be afforded, so the step is not proven.", doubt)


def _contradicted(pilot: Pilot, piloted: float, shortest: float, testimony: Testimony) -> Step:
    """An engine that needs no step takes over if it may. Otherwise the pilots' step runs, in doubt."""
    reason = f"{testimony.differs} still differs from {testimony.witness}"
    if not pilot.is_random or (pilot.job.exact_engine and testimony.is_exact):
        raise Unaffordable(reason, shortest)
    doubt = f"dt: the outcomes may be wrong, since even at a step of {shortest:g}, {reason}. {_remedy(pilot)}"
    return Step(piloted, f"{_PILOTS} The step was then contradicted by {testimony.witness}.", doubt)


class _Search:
    def __init__(self, pilot: Pilot, for_length: float, for_certainty: float) -> None:
        self._pilot, self._for_length, self._for_certainty = pilot, for_length, for_certainty
        self._levels: list[Level] = []
        self._probe = probe_of(pilot)
        self._relaxed = False
        self._setbacks = 0

    def result(self, longest: float) -> Step:
        pilot = self._pilot
        coarsest, turnover = self._resolved(min(pilot.span / 20, clock_step(pilot)))
        judge = Judge(Accuracy(pilot, turnover.sizes))
        dt = self._by_pilots(
            judge, coarsest, min(longest, 0.5 / turnover.rate if turnover.rate else math.inf)
        )
        witness = Witness(
            self._accuracy_at(dt, judge.accuracy), self._levels[-1], sum(level.cost for level in self._levels)
        )
        piloted, contradictions = dt, 0
        while True:
            levels = self._levels.copy()
            dt, testimony = self._tried(dt, lambda step: witness.on(step, self._relaxed))
            if testimony is None:
                return _unwitnessed(pilot, dt)
            if testimony.differs:
                contradictions += 1
                # Where there is chance, pilots must still run below the next step.
                shortest = dt / 4 / (RATIO**2 if pilot.is_random else 1)
                if contradictions > _MOST_CONTRADICTIONS or not pilot.is_affordable(shortest):
                    return _contradicted(pilot, piloted, dt, testimony)
                dt = round_step(dt / 4, pilot.every)
            elif pilot.is_random and dt < piloted:
                # The gross error is gone, and the pilots can now measure what is left.
                self._levels = []
                dt = piloted = self._by_pilots(judge, dt, dt)
            else:
                check = f"{_PILOTS} The step was then held against {testimony.witness}."
                return Step(dt, check, careful=max(testimony.careful, levels[-1].careful_each))

    def _accuracy_at(self, dt: float, rough: Accuracy) -> Accuracy:
        """A coarse step may have blown a stock up. Without chance, its size decides what error is allowed."""
        if self._pilot.is_random or not rough.is_overblown(self._levels[-1].rows):
            return rough
        turnover = self._tried(dt, lambda step: measured_turnover(self._pilot, self._probe, step))[1]
        return Accuracy(self._pilot, turnover.sizes)

    def _by_pilots(self, judge: Judge, coarsest: float, step: float) -> float:
        """A round step, no longer than `step`."""
        while True:
            step = self._by_halving(judge, coarsest, min(step, coarsest))
            spell = self._spell_to_resolve(judge, step, coarsest)
            if spell is None:
                return round_step(step, self._pilot.every)
            if not self._pilot.is_affordable(spell / RATIO**2):
                raise Unaffordable("much happens between two cuts that are as close as that", spell)
            coarsest, self._levels = spell, []

    def _by_halving(self, judge: Judge, coarsest: float, longest: float) -> float:
        self._add_level(coarsest)
        while True:
            while len(self._levels) < 3:
                self._add_level(self._levels[-1].dt / RATIO)
            step = self._settled(judge, longest)
            if step is not None:
                spreads = min(judge.of_spreads(*pair, self._relaxed) for pair in pairwise(self._levels[-3:]))
                return min(step, max(spreads, step / 4))

    def _spell_to_resolve(self, judge: Judge, step: float, coarsest: float) -> float | None:
        """A short spell between two cuts was one step in every pilot. So see what splitting them changes."""
        pilot = self._pilot
        starts, lengths = short_spells(pilot, min(2 * step, 0.9 * coarsest))
        if not len(starts):
            return None
        # A hair late, so that a step which starts at a jump reads its far side.
        shares = np.linspace(0, 1, 5) + 1e-7
        cuts = np.unique(starts[:, None] + lengths[:, None] * shares).tolist()
        dt = round_step(step, pilot.every)
        try:
            whole, split = pilot.level(dt), replace(pilot.level(dt, cuts), dt=dt / 4)
            while pilot.is_random and whole.count < 2000 and 8 * whole.cost < self._for_length:
                for level in (whole, split):
                    level.extend_to(4 * level.count)
        except RunError:
            return min(float(lengths.max()), 0.9 * dt)
        is_harmless = judge.of_means(whole, split, self._relaxed).possible.min(initial=math.inf) >= dt
        return None if is_harmless else min(float(lengths.max()), 0.9 * dt)

    def _resolved(self, dt: float) -> tuple[float, FastestTurnover]:
        """The longest step in which no stock turns over more than once, and that is not mostly cut short."""
        pilot, probe, before = self._pilot, self._probe, 0.0
        is_stepped = pilot.is_compiled and any(
            not isinstance(f.rate, float) for f in pilot.model.flows.values()
        )
        while True:
            dt, turnover = self._tried(dt, lambda step: measured_turnover(pilot, probe, step))
            cuts = turnover.steps - pilot.span / dt
            if turnover.stock is None or turnover.rate * dt <= 1:
                shorter = 0.4 * pilot.span / max(cuts, 1)
                if not is_stepped or shorter > 0.8 * dt or not self._pilot.is_affordable(shorter / RATIO**2):
                    return dt, turnover
                dt = shorter
                continue
            if is_fluid(pilot, turnover.stock) and pilot.span / dt > _MANY_STEPS / 10:
                # A fluid that is rationed near 0 turns over once a step, however short that is.
                return dt, turnover._replace(rate=0.0)
            # At far too long a step the rate may be one that the model never has, unless it stays the same.
            is_real, before = before / 1.5 < turnover.rate < 1.5 * before, turnover.rate
            dt = max(0.0 if is_real else dt / 8, min(dt / 1.5, 0.9 / turnover.rate))
            if not self._pilot.is_affordable(dt / RATIO**2):
                raise Unaffordable(f"the content of {turnover.stock} turns over about once in each", dt)

    def _tried(self, dt: float, attempt: Callable[[float], _Found]) -> tuple[float, _Found]:
        """A step that is too long can overshoot, and so make a rate negative or a stock explode."""
        pilot, failures = self._pilot, list[Failing]()
        while True:
            try:
                return dt, attempt(dt)
            except RunError as error:
                if (facts := facts_of(error)) and facts.failure.kind in _TOO_MANY_STEPS:
                    # No solver can take a random model over, and a short enough step needs no dividing.
                    if facts.failure.kind is Kind.STIFF and pilot.is_random and pilot.is_affordable(dt / 8):
                        self._levels.clear()
                        dt /= 8
                        continue
                    raise Unaffordable(_TOO_MANY_STEPS[facts.failure.kind], dt) from None
                failures.append(Failing(error, dt))
            last, before = failures[-1], failures[-2:][0]
            # An unstable step fails after so many steps, and a fault of the model at a time of its own.
            lasted, had_lasted = last.time - pilot.job.start, before.time - pilot.job.start
            is_unstable = not pilot.is_random and 2 * dt < lasted < had_lasted / 2
            if is_unstable and not self._pilot.is_affordable(dt / 4):
                raise Unaffordable("the model is so stiff that the steps still overshoot", dt)
            is_short = pilot.span / dt > (_MANY_STEPS if pilot.is_compiled else 200)
            if (is_short and not is_unstable) or not self._pilot.is_affordable(dt / 4):
                # The longest step that fails in the same way is the quickest to replay.
                raise next(failure for failure in failures if failure.is_like(last))
            self._levels.clear()
            dt /= 4

    def _add_level(self, dt: float) -> None:
        pilot, last = self._pilot, self._levels[-1] if self._levels else None
        level = self._tried(dt, lambda step: pilot.level(pilot.on_bands(step), like=last))[1]
        self._levels.append(level)

    def _bounds(self, judge: Judge) -> tuple[Floats, Floats]:
        """For each pair of neighbouring levels and each statistic: a step that is good, and one too long."""
        pairs = [judge.of_means(*pair, self._relaxed) for pair in pairwise(self._levels)]
        sure, possible = np.array([pair.sure for pair in pairs]), np.array([pair.possible for pair in pairs])
        # A pair may agree by luck, so it counts only as far as the one before and all finer ones let it.
        possible[1:] = np.minimum(possible[1:], 3 * possible[:-1])
        possible = np.minimum.accumulate(possible[::-1])[::-1]
        # The error may grow faster than the step, so a pair says nothing of longer steps than its own.
        own = np.array([[level.dt] for level in self._levels[:-1]])
        return np.minimum(np.minimum(sure, possible), own), possible

    def _settled(self, judge: Judge, longest: float) -> float | None:
        """The step, or None after more pilots were run."""
        sure, possible = self._bounds(judge)
        finest, proven = self._levels[-1].dt, sure.max(axis=0)
        step, wanted = min(proven.min(initial=self._levels[0].dt), longest), min(longest, finest)
        if step >= wanted:
            return float(step)
        if possible[-1].min() < wanted / 2:
            return self._refined(judge, float(step), int(possible[-1].argmin()))
        # What is left is noise. It costs least to bring down at the longest steps that leave room to gain.
        roomy = np.flatnonzero(possible[:, proven.argmin()] >= min(2 * step, wanted))
        is_sure = step >= wanted / 4
        if len(roomy) and self._extended(int(roomy[0]), self._for_length if is_sure else self._for_certainty):
            return None
        # What cannot be told is given the benefit of a shorter step, as far as that leaves a run cheap.
        cheap = self._pilot.span * self._pilot.size / _CHEAP_REPLICATION
        return float(max(step, min(wanted / 4, max(wanted / 16, cheap))))

    def _refined(self, judge: Judge, step: float, worst: int) -> float | None:
        finer = self._levels[-1].dt / RATIO
        if not self._relaxed and (
            self._pilot.span / finer > _MANY_STEPS or not self._pilot.is_affordable(finer)
        ):
            self._relaxed = True
        elif self._pilot.is_affordable(finer):
            self._add_level(finer)
        elif step >= finer / 4:
            return step
        else:
            raise Unaffordable(
                f"{judge.accuracy.name_of(worst)} still changes with the step", self._levels[-1].dt
            )
        return None

    def _extended(self, pair: int, budget: float) -> bool:
        # A rare failure that shorter steps do not cure is left for the run itself to meet.
        if not self._pilot.is_random or self._setbacks > 1:
            return False
        levels = self._levels[pair : pair + 2]
        assert levels[0].values is not None
        have = min(level.count for level in levels)
        left = budget - sum(level.cost for level in self._levels)
        for count in (4 * have, 2 * have):
            fits = count * levels[0].values[0].size <= _MOST_VALUES
            if fits and sum(level.cost_to(count) for level in levels) <= left:
                try:
                    for level in levels:
                        level.extend_to(count)
                except RunError:
                    self._setbacks += 1
                    finer = self._levels[-1].dt / RATIO
                    del self._levels[: pair + 1]
                    self._add_level(finer)
                return True
        return False
