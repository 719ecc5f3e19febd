"""Hold the three fitters against real data, and their intervals against simulated data.

    python .ci/observed.py DATA [CHECK ...]

DATA holds `observed/` with ed_arrivals.csv (from treat-sim), influenza_england_1978_school.csv (from
reconverse/outbreaks) and hudson-bay-lynx-hare.csv (from stan-dev/example-models). The exit status is 1 on any
miss.
"""

import argparse
import math
import sys
import tomllib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import integrate, optimize

import hybrid
from hybrid.model.declared.model import model_of

Findings = Iterator[tuple[bool, str]]

STANDARD_ERRORS = 3.5
# The fit by Howard (2009) that is quoted with the pelts.
HOWARD = {"birth": 0.55, "predation": 0.028, "death": 0.84, "growth": 0.026}

SIR = """
time_unit = "day"
parameters = { beta = 1, gamma = 1 }
stocks = { S = 760, I = 3, R = 0 }
flows.infection = { from = "S", to = "I", rate = "beta * S * I / 763" }
flows.recovery = { from = "I", to = "R", rate = "gamma * I" }
"""
SIR_RANGES = {"beta": (0.5, 4), "gamma": (0.1, 2)}
VOLTERRA = """
time_unit = "year"
parameters = { birth = 1, predation = 0.1, death = 1, growth = 0.1, hare0 = 30, lynx0 = 4 }
stocks.hare = { initial = "hare0", continuous = true }
stocks.lynx = { initial = "lynx0", continuous = true }
flows.hares = { to = "hare", rate = "hare * (birth - predation * lynx)" }
flows.lynxes = { to = "lynx", rate = "lynx * (growth * hare - death)" }
"""


def sir_infected(beta: float, gamma: float, days: np.ndarray) -> np.ndarray:
    """The same model by SciPy's solver, which shares nothing with the engines."""

    def change(state: list[float], _: float) -> list[float]:
        infection = beta * state[0] * state[1] / 763
        return [-infection, infection - gamma * state[1]]

    return integrate.odeint(change, [760, 3], days, rtol=1e-10, atol=1e-10)[:, 1]


def influenza(folder: Path) -> Findings:
    path = folder / "influenza_england_1978_school.csv"
    fit = hybrid.calibrate(model_of(tomllib.loads(SIR)), path, SIR_RANGES, {"I": "in_bed"}, "date")
    counts, days = pd.read_csv(path)["in_bed"].to_numpy(), np.arange(14.0)
    peer = optimize.least_squares(lambda values: sir_infected(*values, days) - counts, [1.5, 0.5]).x
    for (name, row), other in zip(fit.estimates.iterrows(), peer, strict=True):
        holds = math.isclose(row["value"], other, rel_tol=1e-3) and row["status"] == "ok"
        yield holds, f"{name} = {row['value']:.4f}; SciPy alone finds {other:.4f}"
    explained = 1 - fit.info["cost"] / (counts.var() * len(counts))
    yield explained > 0.9, f"the fit explains {explained:.1%} of the variance"


def pelts(folder: Path) -> Findings:
    rates = {"birth": (0.05, 3), "predation": (0.001, 0.5), "death": (0.05, 3), "growth": (0.001, 0.5)}
    starts = {"hare0": (5, 100), "lynx0": (1, 50)}
    for loss, ranges, within in (("squares", rates, 0.05), ("log", rates | starts, 0.1)):
        model, path = model_of(tomllib.loads(VOLTERRA)), folder / "hudson-bay-lynx-hare.csv"
        fit = hybrid.calibrate(model, path, ranges, time="Year", loss=loss)
        for name, published in HOWARD.items():
            value = fit.parameters[name]
            holds = math.isclose(value, published, rel_tol=within)
            yield holds, f"{loss}, {len(ranges)} parameters: {name} = {value:.4f}; published {published}"


def arrivals_table(folder: Path) -> Findings:
    path = folder / "ed_arrivals.csv"
    model = hybrid.Model(time_unit="hour")
    model.table("arrivals", "period", "arrival_rate", file=str(path))
    model.stock("patients")
    model.flow("arrive", None, "patients", rate="arrivals(t)")
    came = hybrid.run(model, start=6, until=24, replications=4000, seed=1).outcomes["patients"]
    expected = pd.read_csv(path)["arrival_rate"].sum()
    holds = abs(came.mean() - expected) < STANDARD_ERRORS * math.sqrt(expected / len(came))
    yield holds, f"{came.mean():.2f} patients from 6AM to midnight; the rates add up to {expected:.2f}"


def covers(name: str, tables: list[pd.DataFrame], truth: list[float]) -> tuple[bool, str]:
    """The error is that of one interval a fit, since those of one fit need not be independent."""
    share = np.mean([(table["ci_low"] <= truth) & (table["ci_high"] >= truth) for table in tables])
    holds = abs(share - 0.95) < STANDARD_ERRORS * math.sqrt(0.95 * 0.05 / len(tables))
    return holds, f"{name}: {share:.1%} of the intervals of {len(tables)} fits hold the truth"


def arrivals_coverage(folder: Path) -> Findings:
    rng = np.random.default_rng(1)
    rates = np.append(np.zeros(6) + 1, pd.read_csv(folder / "ed_arrivals.csv")["arrival_rate"])
    fits = []
    for _ in range(400):
        hours = np.repeat(np.arange(24 * 20), rng.poisson(np.tile(rates, 20)))
        times = pd.Timestamp("2024-03-04") + pd.to_timedelta(hours + rng.random(len(hours)), unit="h")
        fits.append(hybrid.fit_arrivals(pd.DataFrame({"came": times.floor("min")}), "came"))
    yield covers("rates", [fit.rates for fit in fits], rates.tolist())
    rejected = np.mean([not fit.is_poisson for fit in fits])
    holds = rejected < 0.05 + STANDARD_ERRORS * math.sqrt(0.05 * 0.95 / len(fits))
    yield holds, f"{rejected:.1%} of Poisson logs are rejected"


def stay_coverage(_: Path) -> Findings:
    rng = np.random.default_rng(2)
    laws: dict[str, tuple[Callable[[], np.ndarray], list[float]]] = {
        "gamma": (lambda: rng.gamma(2.5, 2, 1000), [5, math.sqrt(10)]),
        "lognormal": (lambda: rng.lognormal(-0.18, 0.6, 1000), [1, math.sqrt(math.expm1(0.36))]),
    }
    for law, (draw, truth) in laws.items():
        fits = [hybrid.fit_stay(draw()) for _ in range(150)]
        yield covers(law, [fit.estimates for fit in fits], truth)
        first = np.mean([fit.ranking.index[0] == law for fit in fits])
        yield first > 0.8, f"{law}: it ranks first in {first:.1%}"


def calibration_coverage(_: Path) -> Findings:
    rng, days = np.random.default_rng(3), np.array([0, 1, 2, 2.5, 3, 4, 4.5, 5, 6, 7, 8.25, 9, 11, 13])
    truth = sir_infected(1.7, 0.45, days)[1:]
    noises: dict[str, Callable[[], np.ndarray]] = {
        "squares": lambda: rng.normal(truth, 10),
        "poisson": lambda: rng.poisson(truth),
        "log": lambda: truth * rng.lognormal(0, 0.15, len(truth)),
    }
    model = model_of(tomllib.loads(SIR))
    for loss, draw in noises.items():
        data = ({"t": days[1:], "I": draw()} for _ in range(200))
        fits = [hybrid.calibrate(model, one, SIR_RANGES, loss=loss) for one in data]
        yield covers(loss, [fit.estimates for fit in fits], [1.7, 0.45])


CHECKS = (influenza, pelts, arrivals_table, arrivals_coverage, stay_coverage, calibration_coverage)


def main() -> int:
    names = [check.__name__ for check in CHECKS]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("checks", nargs="*", help=f"only these, of: {', '.join(names)}")
    options = parser.parse_args()
    if unknown := set(options.checks) - set(names):
        parser.error(f"there is no check {unknown.pop()!r}")
    folder = options.data / "observed" if (options.data / "observed").is_dir() else options.data
    warnings.simplefilter("ignore", UserWarning)
    misses = 0
    for check in CHECKS:
        for holds, finding in check(folder) if check.__name__ in (options.checks or names) else ():
            misses += not holds
            print(f"{'ok  ' if holds else 'MISS'} {check.__name__}: {finding}", flush=True)
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
