"""`compare` and `compare_samples`: do two ways of running a model give the same distributions?"""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hybrid import limits
from hybrid.engines.registry import ENGINES, able_engines, quickest_exact
from hybrid.errors import ModelError
from hybrid.model.declared.model import Model
from hybrid.model.declared.settings import is_number
from hybrid.results.comparison import Comparison
from hybrid.results.data.comparison import sample_of
from hybrid.results.data.info import warn
from hybrid.results.result import Result
from hybrid.results.statistics.distances import slack_for
from hybrid.results.statistics.judgement import judge, moments_of
from hybrid.results.statistics.verdicts import INCONCLUSIVE, overall
from hybrid.results.summaries.words import duration, listed
from hybrid.studies.compare import setup
from hybrid.studies.compare.samples import matched_samples
from hybrid.studies.compare.schedule import Throughput, look_sizes, shares_of, with_probes
from hybrid.studies.execution.output_folder import held_folder
from hybrid.studies.execution.replications import Replications
from hybrid.version import __version__

_MINUTES = 60
_WITHOUT_A_VERDICT = 1000


def compare_samples(a: Any, b: Any, tolerance: float = 0.05) -> Comparison:
    """Hold sample `b` against `a`: DataFrames, arrays or results, with a row for each independent run."""
    _check_tolerance(tolerance)
    first, second, alone = matched_samples(a, b)
    samples = {"a": first, "b": second}
    left_out = [f"Only one sample has {listed(alone)}, which is left out of the verdict."] if alone else []
    warn(left_out)
    info = {**_facts(samples, list(samples), tolerance), "ended": "samples", "warnings": left_out}
    return Comparison(judge(samples, tolerance), samples, info, {})


def compare(
    model: Model,
    engines: str | Sequence[str] | None = None,
    outcomes: str | Sequence[str] | None = None,
    tolerance: float = 0.05,
    *,
    budget: int | None = None,
    minutes: float | None = None,
    **settings: Any,
) -> Comparison:
    """Run the model on each engine, and hold the later ones against the first.

    With no `engines`, they are des and the one that `run` would take. For a large model, ssa replaces des.
    The largest gap between two distribution functions must be under `tolerance`, and the difference of the
    means under twice that many pooled standard deviations. Unless `replications` is given, more are added
    until the verdict is clear: at most `budget` (250 / tolerance²), and for at most `minutes` (60).
    """
    _check_tolerance(tolerance)
    _check_budget(budget, minutes, settings.get("replications"))
    compared, des_events = setup.planned_engines(model, engines, outcomes, settings, float(tolerance))
    job, common = next(iter(compared.values()))
    fixed = None if budget or minutes else common.replications
    with ExitStack() as stack:
        held = None
        if common.out is not None:
            extra = {"engines": list(compared), "step": common.dt or "auto", "step scheme": common.scheme}
            held = stack.enter_context(held_folder(model, job, common, Comparison._KIND, extra=extra))
            job = held.job
        compared = setup.on_one_step(dict(setup.seeded(compared, job.seed)))
        runs = {}
        for label, (own_job, own) in compared.items():
            own = replace(own, out=own.out and own.out / label, replications=None)
            runs[label] = stack.enter_context(Replications(model, own_job, own))
        running = _RunningComparison(runs, outcomes, float(tolerance))
        if running.certain or fixed or len(running.judged) < 2:
            running.run_once(fixed or (1 if running.certain else budget or _WITHOUT_A_VERDICT))
        else:
            running.run_until_clear(budget and int(budget), minutes or _MINUTES)
        given = {"replications": settings.get("replications"), "budget": budget, "minutes": minutes}
        comparison = running.finish(seed=job.seed, given=given, des_events=des_events)
        if held is not None:
            held.folder.finish(comparison._stored_tables(), comparison.info, results=list(runs))
        return comparison


def _check_tolerance(tolerance: Any) -> None:
    if not is_number(tolerance) or not 1e-6 <= tolerance < 1:
        raise ModelError(
            f"tolerance: {tolerance!r:.80} cannot be used. It is a gap between two distribution functions: "
            "give a number above 0 and below 1, such as 0.05."
        )


def _check_budget(budget: Any, minutes: Any, replications: Any) -> None:
    if budget is not None and not (is_number(budget) and budget >= 1 and budget % 1 == 0):
        raise ModelError(f"budget: {budget!r:.80} cannot be used. Give a whole number of replications.")
    if minutes is not None and not (is_number(minutes) and 0 < minutes < math.inf):
        raise ModelError(f"minutes: {minutes!r:.80} cannot be used. Give a finite number above 0.")
    if replications is not None and (budget or minutes):
        raise ModelError(
            f"{'budget' if budget else 'minutes'}: `replications` already fixes how many are run. "
            "Leave one of them out."
        )


def _facts(samples: Mapping[str, pd.DataFrame], engines: list[str], tolerance: float) -> dict[str, Any]:
    return {
        "version": __version__,
        "engines": engines,
        "judged": list(samples),
        "outcomes": list(next(iter(samples.values())).columns),
        "tolerance": float(tolerance),
        "sizes": {label: len(sample) for label, sample in samples.items()},
    }


@dataclass
class _RunningComparison:
    """The engines of one comparison while they run."""

    runs: dict[str, Replications]
    asked: Any
    tolerance: float
    looks: int = 1
    facts: dict[str, Any] = field(default_factory=dict)
    warned: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.judged = {label: run for label, run in self.runs.items() if ENGINES[run.job.engine].random}
        self.flat = next(iter(self.runs.values())).job.model
        self.certain = setup.is_certain(self.flat)
        # An engine without chance is not judged. It runs once, and its values are shown beside the others.
        self.deterministic = next((label for label in self.runs if label not in self.judged), None)
        if self.deterministic:
            self.runs[self.deterministic].extend_to(1)

    def run_once(self, size: int) -> None:
        for run in self.judged.values():
            run.extend_to(size)
        self.facts |= {"ended": "replications", "replications": size}

    def run_until_clear(self, budget: int | None, minutes: float) -> None:
        shares = shares_of({label: run.job for label, run in self.judged.items()})
        most = limits.OUTCOME_VALUES.most // (max(shares.values()) * max(1, len(self.flat.outcomes)))
        sizes = look_sizes(self.tolerance, budget, most)
        self.looks = len(sizes)
        self.facts |= {"ended": "budget", "budget": sizes[-1], "minutes": minutes}
        throughput = Throughput(60 * minutes, self.tolerance)
        for size in with_probes(sizes):
            if not throughput.affords(size):
                self._suggest_faster(throughput)
                self.facts["ended"] = "minutes"
                return
            took = {}
            for label, run in self.judged.items():
                began = time.monotonic()
                run.extend_to(size * shares[label])
                took[label] = time.monotonic() - began
            throughput.reached(size, took)
            if size in sizes and overall(self._table(self._samples())["verdict"]) != INCONCLUSIVE:
                self.facts["ended"] = "verdict"
                return
            if throughput.is_slow:
                self._suggest_faster(throughput)

    def finish(self, **facts: Any) -> Comparison:
        samples = self._samples()
        table = self._table(samples)
        results = {label: run.finish() for label, run in self.runs.items()}
        if self.deterministic:
            table = _with_css(table, next(iter(samples.values())), results[self.deterministic])
        stepped = [results[label].info for label in self.judged if results[label].info["dt"]]
        shared = (stepped or [results[next(iter(self.judged))].info])[0]
        own = [f"{label}: {text}" for label, result in results.items() for text in result.info["warnings"]]
        warn(stale := self._stale_steps())
        info = {
            **{key: shared[key] for key in _SHARED if key in shared},
            "individual": max((result.info["individual"] for result in results.values()), key=len),
            **_facts(samples, list(results), self.tolerance),
            **facts,
            "asked": self.asked is not None,
            "able": able_engines(self.flat),
            "certain": self.certain,
            "on_grid": list(dict.fromkeys(name for _, name in self._ticks(samples))),
            **self.facts,
            "warnings": self.warned + stale + own,
        }
        return Comparison(table, samples, info, results)

    def _samples(self) -> dict[str, pd.DataFrame]:
        frames = {label: run.outcomes() for label, run in self.judged.items()}
        known = dict.fromkeys(name for frame in frames.values() for name in frame.columns)
        names = setup.chosen_outcomes(self.flat, self.asked, known)
        if not names:
            raise ModelError("outcomes: the model has nothing to compare. Declare a stock or an output.")
        return {label: sample_of(frame, names) for label, frame in frames.items()}

    def _ticks(self, samples: Mapping[str, pd.DataFrame]) -> dict[tuple[str, str], float]:
        jobs = {label: run.job for label, run in self.judged.items()}
        gridded = {label: setup.times_on_grid(job, samples[label]) for label, job in jobs.items()}
        reference, *later = jobs
        dt = max(job.dt or 0.0 for job in jobs.values())
        return {(label, name): dt for label in later for name in gridded[reference] + gridded[label]}

    def _table(self, samples: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        if len(samples) < 2:
            return _unjudged(*next(iter(samples.items())))
        ticks = self._ticks(samples)
        return judge(samples, self.tolerance, looks=self.looks, ticks=ticks, certain=self.certain)

    def _stale_steps(self) -> list[str]:
        """A resumed comparison keeps its step, which may have been chosen under a wider tolerance."""
        jobs = [run.job for run in self.judged.values() if run.job.dt]
        return [
            f"tolerance: the step of {job.dt:g} in `out` was chosen for a wider one, so a right model may "
            "fail by it. Give another folder."
            for job in jobs
            if job.loosest_in_sd > self.tolerance
        ][:1]

    def _suggest_faster(self, throughput: Throughput) -> None:
        if self.warned:
            return
        engines, slowest = [run.job.engine for run in self.runs.values()], self.runs[throughput.slowest].job
        remedy = (
            f"Give a larger `tolerance`{' or a longer `dt`' * bool(slowest.dt)}, or compare a smaller model."
        )
        exact = quickest_exact(able_engines(self.flat))
        if exact and exact not in engines and ENGINES[exact].compiled and not ENGINES[slowest.engine].stepped:
            instead = ",".join(exact if name == slowest.engine else name for name in engines)
            remedy = f'{exact} is exact too, and compiled: give --engines {instead}, or engines="{instead}".'
        self.warned.append(
            f"engines: {slowest.engine} is slow on this model, so that showing agreement takes about "
            f"{duration(throughput.to_agreement)}. {remedy}"
        )
        warn(self.warned)


_SHARED = (
    *("model", "source", "time_unit", "outputs", "processes", "setups", "start", "until", "stop", "warmup"),
    *("dt", "dt_auto", "dt_check", "scheme", "every", "first", "parameters"),
)


def _unjudged(label: str, sample: pd.DataFrame) -> pd.DataFrame:
    """The table of one random engine, which only css is held against."""
    table = pd.DataFrame([moments_of(sample[name].to_numpy(float)) for name in sample])
    table = pd.concat([table.add_prefix("reference_"), table], axis="columns")
    return table.assign(engine=label, verdict=INCONCLUSIVE).set_index(
        pd.Index(sample.columns, name="outcome")
    )


def _with_css(table: pd.DataFrame, reference: pd.DataFrame, css: Result) -> pd.DataFrame:
    """Add the deterministic value, and the share of the reference's runs that are at or below it."""
    values = css.outcomes.reindex(columns=reference.columns).iloc[0].astype(float)
    shares = {}
    for name, value in values.items():
        sample, point = reference[name].to_numpy(float), np.array([value])
        reach = value + slack_for(sample, point).at(point)[0]
        shares[name] = math.nan if math.isnan(value) else float(np.mean(sample <= reach))
    return table.assign(css=table.index.map(values), css_quantile=table.index.map(shares))
