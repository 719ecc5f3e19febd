"""Hold each engine that can run a model to `des`, at default settings."""

import math
import warnings
from functools import cache

import numpy as np
from theory import STANDARD_ERRORS, model_from

import hybrid
from hybrid.engines.plan import plan
from hybrid.engines.registry import ENGINES, REFERENCE, able_engines

# A first sample only raises suspicion, so it may do that lightly. A second, larger one decides.
SUSPICIOUS, LARGER = 3.5, 4
REPLICATIONS = {"des": 250, "hybrid": 60, "ssa": 1000, "pos": 1000}
FEWEST = 20
# The manual promises less of a spread than of a mean: the step is shortened only where it is clearly off.
SPREAD_SHARE = 0.05
ROUNDING = 1e-8


def engines_for(text, has_chance):
    able = able_engines(plan(model_from(text), {"engine": REFERENCE})[0].model)
    return [name for name in able if ENGINES[name].random or not has_chance]


def disagreements(text, has_chance, scale=1, engines=None, run=hybrid.run):
    """A line for each thing in which an engine differs from `des` by more than chance and its step allow."""

    @cache
    def sample(engine, factor):
        count = REPLICATIONS[engine] * factor * scale if has_chance else 1
        seed = 10 * factor + list(ENGINES).index(engine)  # the same would tie hybrid's individuals to des
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # they are in `info`
            return run(model_from(text), engine=engine, replications=count, seed=seed, workers=1)

    found = []
    for engine in engines or engines_for(text, has_chance):
        try:
            result = sample(engine, 1)
            misses = broken_laws(result.outcomes)
            if engine != REFERENCE:
                suspects = differences(result, sample(REFERENCE, 1), SUSPICIOUS)
                if suspects and has_chance:
                    again = differences(sample(engine, LARGER), sample(REFERENCE, LARGER), STANDARD_ERRORS)
                    suspects = {key: again[key] for key in suspects if key in again}
                misses += [f"{what} is {miss}" for what, miss in suspects.items()]
        except hybrid.HybridError as error:
            found.append(f"{engine}: {type(error).__name__}: {error}")
        else:
            step = f" at dt {result.info['dt']:g}" if result.info["dt"] else ""
            said = [f"it warned: {warning}" for warning in result.info["warnings"]] if misses else []
            found += [f"{engine}{step}: {line}" for line in misses + said]
    return found


def broken_laws(outcomes):
    """What must hold in every replication: nobody is made or lost, and a station is the sum of its parts."""
    gaps = {"the balance": outcomes["balance"]} if "balance" in outcomes else {}
    for name in (name.removesuffix(".busy") for name in outcomes if name.endswith(".busy")):
        parts = outcomes[f"{name}.waiting"] + outcomes[f"{name}.busy"]
        gaps[f"{name} - {name}.waiting - {name}.busy"] = outcomes[name] - parts
    worst = {what: np.abs(gap.to_numpy()).max() for what, gap in gaps.items()}
    return [f"{what} is off by up to {gap:g}" for what, gap in worst.items() if not gap <= ROUNDING]


def differences(result, reference, standard_errors):
    stepped, found = ENGINES[result.info["engine"]].stepped, {}
    # A level that ends near 0 has no size of its own.
    levels = reference.paths.loc[:, (reference.paths % 1 > 0).any()].abs().to_numpy()
    least_size = np.nanmax(levels, initial=0) / 10
    for name in reference.outcomes:
        ours, theirs = result.outcomes[name].to_numpy(), reference.outcomes[name].to_numpy()
        for what, a, b, allowed in _measures(ours, theirs, least_size, stepped):
            limit = allowed + standard_errors * _standard_error(a, b)
            if not abs(a.mean() - b.mean()) <= limit:
                found[f"the {what} of {name}"] = f"{a.mean():.7g}, not {b.mean():.7g} ± {limit:.2g}"
    return found


def _measures(ours, theirs, least_size, stepped):
    """What is measured, two samples whose means measure it, and how far a step may move that."""
    for what, test in (("share of NaN", np.isnan), ("share of infinity", np.isinf)):
        yield what, test(ours), test(theirs), stepped * _promised(test(theirs), 0)
    fewest = min(FEWEST, len(theirs))
    ours, theirs = ours[np.isfinite(ours)], theirs[np.isfinite(theirs)]
    if min(len(ours), len(theirs)) >= fewest:
        rounding = ROUNDING * (1 + abs(theirs.mean()))
        step = stepped * _promised(theirs, least_size)
        yield "mean", ours, theirs, step + rounding
        spread = (1 + stepped * SPREAD_SHARE) * theirs.std() + (step if _is_certain(theirs) else 0) + rounding
        yield "variance", (ours - ours.mean()) ** 2, (theirs - theirs.mean()) ** 2, spread**2 - theirs.var()


def _is_certain(values):
    """`des` solves differential equations to a few more digits than the step promises, and no further."""
    return values.std() <= 1e-5 * abs(values.mean())


def _promised(values, least_size):
    """The error that `dt = "auto"` allows the mean."""
    mean, sd = abs(values.mean()), values.std()
    return 1e-4 * max(mean, least_size) if _is_certain(values) else min(max(0.02 * mean, 0.02 * sd), 0.2 * sd)


def _standard_error(a, b):
    """If both have one law, both tell its spread: the reference alone may have missed a rare value."""
    return math.sqrt((len(a) * a.var() + len(b) * b.var()) / (len(a) * len(b)))
