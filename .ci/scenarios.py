"""Hold every scenario against des, and its automatic step against an exact engine.

    python .ci/scenarios.py [NAME ...] [--only verdict|accuracy] [--seconds 3] [--tolerance 0.05]

The exit status is 1 if any misses.
"""

import argparse
import runpy
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hybrid
from hybrid.engines.plan import plan
from hybrid.engines.registry import able_engines

SCENARIOS = Path(__file__).parents[1] / "scenarios"
STANDARD_ERRORS = 4.0
MOST_REPLICATIONS = 200_000
# So that des can run thousands of replications in well under a minute.
SMALLER = {
    "age_groups": {"parameters": {"population": 100}, "until": 20},
    "boarding_school": {"parameters": {"boys": 60}, "until": 8},
    "emergency": {
        "parameters": {"population": 100, "attendance": 0.2, "seeds": 10, "doctors": 1},
        "until": 8,
    },
    "genetics": {"until": 15},
    "outbreak_ward": {"parameters": {"population": 150, "beds": 4, "admission_rate": 0.01}, "until": 8},
    "switching_outbreak": {"parameters": {"population": 300}, "until": 40},
    "tagged_packets": {"parameters": {"probe_gap": 4}, "until": 12, "dt": 1},
    "volterra": {"until": 10},
    "volterra_mixed": {"until": 5},
}


def model_in(path):
    return hybrid.load(path) if path.suffix == ".toml" else runpy.run_path(str(path))["model"]


def can_run(model, engine, **settings):
    job, _ = plan(model, settings)
    return engine in able_engines(job.model)


def verdict(path, options):
    """Whether it passes, and what was found."""
    model, settings = model_in(path), SMALLER.get(path.stem, {})
    if not can_run(model, "des", **settings):
        says_why = "des cannot run" in " ".join(path.read_text(encoding="utf-8").replace("#", " ").split())
        return says_why, "des cannot run it" + ("" if says_why else ", and the file does not say why")
    default = hybrid.run(model, replications=1, seed=1, workers=1, **settings).info["engine"]
    engines = list(dict.fromkeys(["des", default, *["pos"] * can_run(model, "pos", **settings)]))
    check = hybrid.compare(model, engines=engines, tolerance=options.tolerance, seed=1, **settings)
    passed = check.verdict == "consistent"
    return passed, f"{check.verdict} on {', '.join(engines)}" + ("" if passed else f"\n{check.table}")


def sample(model, seconds, seed, **settings):
    """As many replications as fit in about this time, and the facts of the run."""
    first = hybrid.run(model, replications=1, seed=seed, keep=0, **settings)
    frames, done, began = [first.outcomes], 1, time.perf_counter()
    settings = {**settings, "dt": first.info["dt"]}
    while done < MOST_REPLICATIONS and time.perf_counter() - began < seconds / 2:
        count = max(15, min(2 * done, MOST_REPLICATIONS - done))
        result = hybrid.run(model, replications=count, first=done, seed=seed, keep=0, **settings)
        frames.append(result.outcomes)
        done += count
    return pd.concat(frames), first.info


def errors(found, exact):
    """Those of the finite values, and of the shares of runs in which an outcome is NaN or infinite."""
    tables = [errors_of_means(*(side.where(np.isfinite(side)) for side in (found, exact)))]
    for label, test in (("NaN", np.isnan), ("inf", np.isposinf), ("-inf", np.isneginf)):
        shares = errors_of_means(*(test(side).astype(float) for side in (found, exact)))
        tables.append(shares.rename(index=f"the share of {label} in {{}}".format))
    return pd.concat(tables)


def errors_of_means(found, exact):
    """For each outcome, the error of its mean, and how much of that sampling can explain, in allowances."""
    # A wild sample must not widen its own allowance: its sd counts up to twice the exact one. The exact
    # sample may have missed a rare count, so it is given one that is off by 1.
    is_count = (exact.fillna(0) % 1 == 0).all()
    widest = 2 * np.sqrt(exact.var() + is_count / exact.count())
    mean, sd = exact.mean(), np.maximum(exact.std(), np.minimum(found.std(), widest))
    allowed = (0.02 * mean.abs()).clip(0.02 * sd, 0.2 * sd)
    # What ends at 0 has no size of its own, so it is held to that of the largest outcome without spread.
    is_certain = sd <= 1e-9 * mean.abs()
    size = mean.abs().where(mean.abs() > 1e-9, mean[is_certain].abs().max())
    allowed = allowed.where(~is_certain, 1e-4 * size).clip(lower=1e-12)
    noise = STANDARD_ERRORS * sd * np.sqrt(1 / found.count() + 1 / exact.count())
    # What has no mean on one side has no row. If it has one on the other, its shares show that.
    return pd.DataFrame({"error": (found.mean() - mean).abs() / allowed, "noise": noise / allowed}).dropna()


def reference(model, found, info):
    """ssa where it can; des for a deterministic model; else a far shorter step, as des is too slow."""
    if can_run(model, "ssa"):
        return "ssa", {"engine": "ssa"}
    if found.nunique().max() == 1:
        return "des", {"engine": "des"}
    return "an eighth of the step", {"dt": info["dt"] / 8}


def accuracy(path, options):
    model = model_in(path)
    if not can_run(model, "des", **SMALLER.get(path.stem, {})):
        return True, "no exact engine can run it"
    found, info = sample(model, options.seconds, 1, dt="auto")
    name, settings = reference(model, found, info)
    exact, _ = sample(model, options.seconds, 2, **settings)
    table = errors(found, exact)
    worst = (table["error"] / (1 + table["noise"])).idxmax()
    error, noise = table.loc[worst]
    return error <= 1 + noise, (
        f"dt {info['dt']:g} on {info['engine']}: {worst} is off by {error:.2f} ± {noise:.2f} of what is "
        f"allowed ({len(found):,} runs, and {len(exact):,} on {name})"
    )


def main():
    checks = {"verdict": verdict, "accuracy": accuracy}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--only", choices=checks)
    parser.add_argument("--seconds", type=float, default=3, help="for each sample of the accuracy check")
    parser.add_argument("--tolerance", type=float, default=0.05, help="of the verdict; 0.1 is a quick look")
    options = parser.parse_args()
    paths = {path.stem: path for path in sorted(SCENARIOS.iterdir()) if path.suffix in (".toml", ".py")}
    if unknown := set(options.names) - set(paths):
        parser.error(f"no such scenario: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore")
    missed = []
    for name in options.names or paths:
        for label in [options.only] if options.only else checks:
            began = time.perf_counter()
            try:
                passed, text = checks[label](paths[name], options)
            except hybrid.HybridError as error:
                passed, text = False, str(error)
            took = time.perf_counter() - began
            print(f"{'ok' if passed else 'MISS':4} {name:18} {label:8} {took:3.0f} s  {text}", flush=True)
            missed += [f"{name} ({label})"] * (not passed)
    print(f"Missed: {', '.join(missed)}" if missed else "All passed.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
