"""`sensitivity`: Sobol indices of one outcome."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hybrid import limits
from hybrid.engines.registry import ENGINES
from hybrid.errors import ModelError, RunError
from hybrid.model.declared.model import Model, document_of
from hybrid.results.data.names import outcomes_named
from hybrid.results.sensitivity import Sensitivity
from hybrid.results.statistics.bands import Floats
from hybrid.studies.execution.output_folder import seed_of
from hybrid.studies.execution.supervisor import check_size
from hybrid.studies.sweeps.design import Design, warn_of_recording, with_points
from hybrid.studies.sweeps.points import plan_point, point_groups, point_text, shared_names
from hybrid.studies.sweeps.sobol import shares, sobol_points
from hybrid.studies.sweeps.varied import check_varied, checked_ranges

# Samples by default, where all points share the kernel's lanes and where they do not.
_MANY, _FEW = 4096, 512
_FEWEST = 64


def sensitivity(
    model: Model, ranges: Mapping[str, tuple[float, float]], outcome: str, **settings: Any
) -> Sensitivity:
    """The shares of an outcome's variance that parameters explain, each drawn uniformly from its range.

    The cost is `replications` runs for each parameter, and twice that besides. It is rounded up to a power
    of two. The model's own randomness is measured apart, as `.noise`, and inflates no index.
    """
    ranges = checked_ranges(ranges, "sensitivity")
    names, (low, high) = list(ranges), np.array(list(ranges.values())).T
    check_varied(model, names, settings, "sensitivity")
    _check_settings(settings)
    given = {**settings, "antithetic": False}
    job, checked = plan_point(model, given, names, low.tolist())
    plan_point(model, given, names, high.tolist())
    if not isinstance(outcome, str) or not job.model.has_python:
        outcome = _one_outcome(outcome, list(job.model.outcomes))
    seed = seed_of(job, checked)
    repeats = 2 if ENGINES[job.engine].random else 1
    quick = ENGINES[job.engine].compiled and shared_names(model, given, names, low[None]) == names
    samples = _samples(settings.get("replications"), repeats, len(names), _MANY if quick else _FEW)
    check_size(job, checked, 2 * repeats * samples, (len(names) + 2) * repeats * samples)
    values = sobol_points(samples, low, high, seed).repeat(repeats, axis=1).reshape(-1, len(names))
    groups = point_groups(model, {**given, "seed": seed}, names, values)
    with Design(checked, groups, checked.first + _replications(samples, len(names), repeats)) as design:
        design.settle(
            model,
            Sensitivity._KIND,
            {"the ranges": [*zip(names, low, high, strict=True)], "outcome": outcome},
        )
        design.extend_to(1, samples * repeats)
        outcomes = design.outcomes()
        outcome = _one_outcome(outcome, list(outcomes))
        observed = outcomes[outcome].to_numpy()
        _check_finite(observed, outcome, names, values)
        found = shares(observed.reshape(samples, -1, repeats), seed)
        info = design.info(checked, samples * repeats)
        info["parameters"] = {name: value for name, value in info["parameters"].items() if name not in names}
        info.update(outcome=outcome, ranges={name: list(ends) for name, ends in ranges.items()})
        info.update(zip(("noise", "noise_low", "noise_high"), found[:, -1].tolist(), strict=True))
        if observed.min() == observed.max():
            info["warnings"].append(f"outcome: {outcome} never varies, so every index is 0.")
        outcomes = with_points(outcomes, dict(zip(names, values.T, strict=True)))
        result = Sensitivity(info, document_of(model), _indices(found, names), outcomes)
        design.finish(result)
        return result


def _check_settings(given: Mapping[str, Any]) -> None:
    warn_of_recording(given, "sensitivity analysis")
    if given.get("antithetic"):
        raise ModelError("antithetic: sensitivity measures the noise from independent runs. Leave it out.")
    if given.get("precision") is not None:
        raise ModelError(
            "precision: it is for means. For narrower intervals of the indices, give more `replications`."
        )


def _one_outcome(outcome: object, known: Sequence[str]) -> str:
    first, *others = outcomes_named(outcome, known, "outcome")
    if others:
        raise ModelError(
            f"outcome: {outcome!r:.80} names several. Give one, such as {first!r}, or declare their sum."
        )
    return first


def _check_finite(observed: Floats, outcome: str, names: Sequence[str], points: Floats) -> None:
    lacking = points[~np.isfinite(observed)]
    if len(lacking):
        raise RunError(
            f"outcome: {outcome} is not finite in {len(lacking):,} of {len(points):,} runs, first at "
            f"{point_text(names, lacking[0].tolist())}, so it has no variance. Give it a value "
            "in every run, or narrow the ranges."
        )


def _samples(replications: int | None, repeats: int, parameters: int, default: int) -> int:
    wanted = default if replications is None else max(_FEWEST, math.ceil(replications / repeats))
    samples = 1 << (wanted - 1).bit_length()
    limits.POINTS.check(
        samples * (parameters + 2), f"replications: {samples:,} samples of {parameters} parameters"
    )
    return samples


def _replications(samples: int, parameters: int, repeats: int) -> np.ndarray:
    """The number of each run. A sample's points share theirs, apart from point B."""
    own = np.arange(parameters + 2) == 1
    sets = 2 * np.arange(samples)[:, None] + own
    return np.ravel(sets[:, :, None] * repeats + np.arange(repeats))


def _indices(found: Floats, names: Sequence[str]) -> pd.DataFrame:
    count = len(names)
    columns = ["first", "first_low", "first_high", "total", "total_low", "total_high"]
    values = np.vstack([found[:, :count], found[:, count : 2 * count]]).T
    return pd.DataFrame(values, index=pd.Index(names, name="parameter"), columns=columns)
