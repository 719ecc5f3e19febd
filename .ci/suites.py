"""Hold the SBML and XMILE readers, and the engines, against two outside suites.

    python .ci/suites.py DATA [NAME ...]

DATA holds `dsmts/` (the stochastic cases of sbmlteam/sbml-test-suite) and `xmile/` (folders of
SDXorg/test-models). Names keep only the files whose path holds one of them. The exit status is 1 on any miss.
"""

import argparse
import csv
import io
import re
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hybrid
from hybrid.model.declared.model import document_of

REPLICATIONS = 10_000
APPROXIMATION = 0.02
STANDARD_ERRORS = 4.0
# A population that has died out in 19 runs of 20, and is geometric in the rest, has a kurtosis of about 120.
MOST_KURTOSIS = 150
# The canonical outputs have six digits, and some were computed in single precision.
RELATIVE, OF_LARGEST = 1e-4, 1e-5
# Vensim writes its settings as columns, whether or not the XMILE file declares them.
SETTINGS = {"initialtime", "finaltime", "timestep", "saveper"}


class Moments:
    """A run's mean and sd beside the exact ones: arrays of time by species."""

    def __init__(self, path: Path, engine: str, seed: int) -> None:
        case = path.name.split("-")[0]
        lines = (path.parent / f"{case}-settings.txt").read_text().splitlines()
        settings = dict(map(str.strip, line.split(":", 1)) for line in lines if ":" in line)
        self.species = [name.strip() for name in settings["variables"].split(",")]
        exact = pd.read_csv(path.parent / f"{case}-results.csv", index_col=0).rename(columns=str.strip)
        self.times = exact.index.to_numpy(float)
        self.mu, self.sigma = (
            exact[[f"{name}-{of}" for name in self.species]].to_numpy() for of in ("mean", "sd")
        )
        until = float(settings["duration"])
        self.result = hybrid.run(
            hybrid.load(path),
            engine=engine,
            until=until,
            every=until / int(settings["steps"]),
            replications=REPLICATIONS,
            keep=REPLICATIONS,
            seed=seed,
        )
        values = self.result.paths[self.species].to_numpy(float).reshape(REPLICATIONS, *self.mu.shape)
        self.mean, self.sd = values.mean(axis=0), values.std(axis=0, ddof=1)
        # The suite gives no fourth moments. The sample's are capped, or a wild one would excuse itself.
        widest = self.sigma**2 * np.sqrt(MOST_KURTOSIS - 1)
        spread_of_squares = np.minimum(((values - self.mean) ** 2).std(axis=0), widest)
        self.variance_error = spread_of_squares / np.sqrt(REPLICATIONS)

    def scaled(self, gap: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Where nothing is random, any gap is infinite."""
        return np.where(np.abs(gap) < 1e-9, 0.0, gap / np.maximum(unit, 1e-300))

    @property
    def z(self) -> np.ndarray:
        return self.scaled(self.mean - self.mu, self.sigma / np.sqrt(REPLICATIONS))

    def y(self, true_error: bool = False) -> np.ndarray:
        normal_error = self.sigma**2 * np.sqrt(2 / REPLICATIONS)
        return self.scaled(
            self.sd**2 - self.sigma**2, np.maximum(normal_error, true_error * self.variance_error)
        )

    def where(self, missed: np.ndarray) -> str:
        row, column = np.argwhere(missed)[0]
        return f"{missed.sum()} points, first {self.species[column]} at t = {self.times[row]:g}"


def exact_case(path: Path) -> tuple[bool, str]:
    """The suite's test. It expects a few misses by chance, so one counts if a second run repeats it.

    The suite's Y assumes normal tails. The second run takes the standard error from the sample where larger.
    """
    first = Moments(path, "ssa", seed=1)
    z_sides, y_sides = (
        np.sign(first.z) * (np.abs(first.z) >= 3),
        np.sign(first.y()) * (np.abs(first.y()) >= 5),
    )
    note = f"largest |Z| {np.abs(first.z).max():.2f}, |Y| {np.abs(first.y()).max():.2f}"
    if not (z_sides.any() or y_sides.any()):
        return True, note
    second = Moments(path, "ssa", seed=2)
    repeated = (z_sides * second.z >= 3) | (y_sides * second.y(true_error=True) >= 5)
    note += f"; {np.count_nonzero(z_sides)} Z and {np.count_nonzero(y_sides)} Y outside"
    return (
        (False, f"{note}; repeated at {first.where(repeated)}")
        if repeated.any()
        else (True, f"{note}, none twice")
    )


def approximate_case(path: Path) -> tuple[bool, str]:
    run = Moments(path, "pos", seed=1)
    mean_gap = np.abs(run.mean - run.mu) - STANDARD_ERRORS * run.sigma / np.sqrt(REPLICATIONS)
    sd_gap = np.abs(run.sd - run.sigma) - STANDARD_ERRORS * run.scaled(run.variance_error, run.sd + run.sigma)
    shares = np.maximum(run.scaled(mean_gap, np.abs(run.mu)), run.scaled(sd_gap, run.sigma))
    note = f"dt {run.result.info['dt']:.4g}, off by {max(shares.max(), 0):.2%} beyond sampling error"
    missed = shares > APPROXIMATION
    return (False, f"{note}; {run.where(missed)}") if missed.any() else (True, note)


def loose(name: str) -> str:
    return re.sub(r'\\n|[\s_"\\]', "", name).casefold()


def canonical_output(folder: Path) -> pd.DataFrame:
    path = next(path for name in ("output.csv", "output.tab") if (path := folder / name).exists())
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    separator = "\t" if "\t" in text.partition("\n")[0] else ","
    names, *rows = (row for row in csv.reader(io.StringIO(text), delimiter=separator) if any(row))
    # A constant is sometimes written in the first row alone.
    table = pd.DataFrame([(row + [""] * len(names))[: len(names)] for row in rows], columns=names)
    table = table.apply(pd.to_numeric, errors="coerce").loc[:, [bool(name.strip()) for name in names]]
    return table.set_index(next((name for name in names if loose(name) == "time"), names[0]))


def xmile_case(path: Path) -> tuple[bool, str]:
    wanted = canonical_output(path.parent)
    bands = hybrid.run(hybrid.load(path), engine="css").bands
    ours = {loose(name): name for name in bands.columns.get_level_values(0)}
    times = bands.index.to_numpy(float)
    rows = np.abs(wanted.index.to_numpy(float)[:, None] - times).argmin(axis=1)
    if not np.allclose(times[rows], wanted.index, rtol=RELATIVE, atol=1e-3):
        return False, "the times differ"
    for name, column in wanted.items():
        if loose(str(name)) not in ours:
            if loose(str(name)) in SETTINGS:
                continue
            return False, f"{name} is not recorded"
        theirs, values = column.to_numpy(), bands[ours[loose(str(name))]]["mean"].to_numpy()[rows]
        floor = OF_LARGEST * np.abs(theirs[np.isfinite(theirs)]).max(initial=1e-3)
        missed = ~np.isclose(values, theirs, rtol=RELATIVE, atol=floor) & ~np.isnan(theirs)
        if missed.any():
            row = missed.argmax()
            return False, f"{name} is {values[row]:.7g} at t = {times[rows[row]]:g}, not {theirs[row]:.7g}"
    return True, f"{wanted.shape[1]} columns at {len(wanted)} times"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*")
    options = parser.parse_args()
    sbml = sorted(options.data.glob("dsmts/*/*-sbml-l[23]*.xml"))
    xmile = sorted(path for path in options.data.glob("xmile/*/*") if path.suffix in (".xmile", ".stmx"))
    checks = [("css", xmile_case, path) for path in xmile]
    checks += [
        (engine, check, path)
        for engine, check in (("ssa", exact_case), ("pos", approximate_case))
        for path in sbml
    ]
    if options.names:
        checks = [
            check for check in checks if any(name in f"{check[0]} {check[2]}" for name in options.names)
        ]
    if not checks or not (options.names or (sbml and xmile)):
        parser.error(f"{options.data} lacks the cases of dsmts/ or xmile/")
    warnings.simplefilter("ignore")
    misses = 0
    verdicts: dict[str, tuple[bool, str]] = {}
    for engine, check, path in checks:
        began = time.perf_counter()
        try:
            # Files that give the same model, as the two levels of a case often do, give the same run.
            same = repr((engine, path.parent, {**document_of(hybrid.load(path)), "name": ""}))
            passed, note = verdicts[same] = verdicts.get(same) or check(path)
        except hybrid.HybridError as error:
            passed, note = False, str(error)
        misses += not passed
        name, seconds = path.relative_to(options.data), time.perf_counter() - began
        print(f"{'ok  ' if passed else 'MISS'} {engine} {name}: {note} ({seconds:.1f} s)", flush=True)
    print(f"{len(checks) - misses} of {len(checks)} passed")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
