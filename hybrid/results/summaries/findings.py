"""A comparison in plain words: what was found, what else deserves notice, and what to do about it."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from hybrid.engines.registry import ENGINES, REFERENCE, quickest_exact
from hybrid.results.data.comparison import ComparisonData
from hybrid.results.data.info import is_imported
from hybrid.results.data.kinds import can_be_proportion
from hybrid.results.statistics.distances import FEWEST_FOR_A_MEAN
from hybrid.results.statistics.verdicts import CONSISTENT, INCONCLUSIVE, INCONSISTENT
from hybrid.results.summaries.words import counted, digits_for, listed, number, percent

# Two samples of one law are nearly always found consistent at this many replications, times 1 / tolerance².
USUALLY_ENOUGH = 14
_MOST_OF_A_KIND = 3
_STOCHASTIC = (
    "This file was read as a deterministic model. For whole counts and Poisson flows, give --stochastic, or "
    "load it with stochastic=True."
)


def by_concern(comparison: ComparisonData) -> pd.DataFrame:
    """The table, with the rows that are furthest from consistent first."""
    table = comparison.table.reset_index()
    if len(comparison.info["judged"]) < 2:
        distance = (table["css"] - table["mean"]).abs() / table["sd"].where(table["sd"] > 0)
        return table.loc[distance.sort_values(ascending=False, kind="stable").index]
    order = pd.DataFrame(
        {
            "verdict": table["verdict"].map({INCONSISTENT: 0, INCONCLUSIVE: 1, CONSISTENT: 2}),
            "distance": -pd.concat([table["gap"], table["shift"] / 2], axis=1).max(axis=1),
        }
    )
    return table.loc[order.sort_values(["verdict", "distance"]).index]


def headline(comparison: ComparisonData) -> str:
    reference, *later = comparison.info["judged"]
    rows = by_concern(comparison)
    if not later:
        return f"{_deterministic(rows.iloc[0], reference)} No verdict is given: css never enters one."
    if comparison.verdict == CONSISTENT:
        outcomes = comparison.info["outcomes"]
        what = listed(outcomes) if len(outcomes) <= 4 else f"all {len(outcomes):,} outcomes"
        agreement = f"{listed(later)} {'agree' if later[1:] else 'agrees'} with {reference} on {what}."
        leading = comparison.table.reset_index().iloc[0]
        is_moot = math.isnan(leading["mean_difference"]) or len(outcomes) > 4
        return agreement if is_moot else f"{agreement} {_means(leading, comparison)}."
    rows = rows[rows["verdict"] == comparison.verdict]
    engines, outcomes = listed(rows.sort_index()["engine"]), listed(rows["outcome"], 4)
    several = rows["engine"].nunique() > 1
    if comparison.verdict == INCONCLUSIVE:
        outcomes = listed(rows.sort_index()["outcome"], 4)
        return (
            f"There are too few replications to tell whether {engines} {'agree' if several else 'agrees'} "
            f"with {reference} on {outcomes}."
        )
    worst = _difference(rows.iloc[0], comparison)
    return f"{engines} {'differ' if several else 'differs'} from {reference} on {outcomes}. {worst}"


def _difference(row: Any, comparison: ComparisonData) -> str:
    reference, tolerance = comparison.info["judged"][0], comparison.info["tolerance"]
    if row["shift_low"] > 0:
        return f"{_means(row, comparison)}."
    if abs(row["missing"] - row["reference_missing"]) > row["gap"] / 2:
        return (
            f"{row['outcome']} has no value in {percent(row['missing'])} of the runs on {row['engine']}, "
            f"against {percent(row['reference_missing'])} on {reference}."
        )
    return (
        f"The distribution functions of {row['outcome']} lie {number(row['gap'], 2)} apart, where the limit "
        f"is {tolerance:g}."
    )


def _means(row: Any, comparison: ComparisonData) -> str:
    reference = comparison.info["judged"][0]
    name, results = row["outcome"], comparison.results.values()
    is_binary = all(sample[name].isin([0, 1]).all() for sample in comparison._samples.values())
    if is_binary and all(can_be_proportion(name, result.info) for result in results):
        return (
            f"The share of runs with {row['outcome']} = 1 is {percent(row['mean'])} on {row['engine']}, "
            f"against {percent(row['reference_mean'])} on {reference}"
        )
    subject = row["outcome"] if comparison.info.get("certain") else f"The mean of {row['outcome']}"
    digits = digits_for(row["mean"], max(abs(row["mean_difference"]), row["sd"] / 100))
    return (
        f"{subject} is {number(row['mean'], digits)} on {row['engine']}, against "
        f"{number(row['reference_mean'], digits)} on {reference}"
    )


def _deterministic(row: Any, reference: str) -> str:
    mean = row["reference_mean"]
    digits = digits_for(mean, abs(row["css"] - mean))
    value = "no value" if math.isnan(row["css"]) else number(row["css"], digits)
    sentence = f"The deterministic model gives {value} for {row['outcome']}"
    if math.isnan(mean) or math.isnan(row["css"]):
        return (
            f"{sentence}, which has none in {percent(row['reference_missing'])} of the runs on {reference}."
        )
    return (
        f"{sentence}, where the mean on {reference} is {number(mean, digits)}, and "
        f"{percent(row['css_quantile'])} of its runs give that value or less."
    )


def notes(comparison: ComparisonData) -> list[str]:
    """What a reader should know beside the verdict, and then the remedies."""
    info = comparison.info
    hints = [_STOCHASTIC] if info.get("certain") and is_imported(info) else []
    if len(info["judged"]) < 2:
        return hints or ["For a verdict, name two random engines as well, such as des, pos and css."]
    remedies = {INCONSISTENT: _closer, INCONCLUSIVE: _longer}.get(comparison.verdict)
    return [*_reference(info), *_remarks(comparison), *hints, *(remedies(comparison) if remedies else ())]


def _reference(info: dict[str, Any]) -> Iterator[str]:
    if events := info.get("des_events"):
        (reference, *others), rounded = info["engines"], float(f"{events:.2g}")
        yield (
            f"{reference} is the reference, because {REFERENCE} would need about {rounded:,.0f} "
            f"events to reach a verdict. {reference} is exact too. To insist on {REFERENCE}, give --engines "
            f"{','.join([REFERENCE, *others])}."
        )


def _remarks(comparison: ComparisonData) -> Iterator[str]:
    info, rows = comparison.info, by_concern(comparison)
    reference = info["judged"][0]
    within = rows[(rows["shift_low"] > 0) & (rows["verdict"] != INCONSISTENT)]
    for _, row in within.head(_MOST_OF_A_KIND).iterrows():
        standing = "within the limit" if row["verdict"] == CONSISTENT else "near the limit"
        yield f"{_means(row, comparison)}: {standing}, but a real difference, and not chance."
    if len(within) > _MOST_OF_A_KIND:
        yield f"So too for {listed(within['outcome'].iloc[_MOST_OF_A_KIND:])}."
    has_mean = rows["mean"].notna() | rows["reference_mean"].notna()
    lacking = (rows["missing"] > 0) | (rows["reference_missing"] > 0)
    if (rare := rows["shift_high"].isna() & has_mean).any():
        yield f"Too few runs have a value of {listed(rows['outcome'][rare])} for its mean to be judged."
    if (partly := lacking & has_mean & ~rare).any():
        yield (
            f"Some runs have no value of {listed(rows['outcome'][partly])}. The gap counts those runs; "
            "the means leave them out."
        )
    if not has_mean.all():
        yield f"No run has a value of {listed(rows['outcome'][~has_mean])}."
    if info.get("on_grid"):
        yield (
            f"{listed(info['on_grid'])}: a time that lies on the grid of steps. The gap overlooks less than "
            "one step; the means are compared as they are."
        )
    if info.get("certain"):
        yield (
            "Nothing in this model is random, so one run on each engine decides, and values must agree to "
            "1e-4 of their size."
        )
    elif "css" in rows:
        yield _deterministic(rows[rows["outcome"] == info["outcomes"][0]].iloc[0], reference)


def _closer(comparison: ComparisonData) -> Iterator[str]:
    info, table = comparison.info, comparison.table
    if not comparison.results:
        return
    involved = [info["judged"][0], *table["engine"][table["verdict"] == INCONSISTENT]]
    stepped = [run.info for label, run in comparison.results.items() if label in involved and run.info["dt"]]
    if not stepped:
        yield (
            "Neither engine takes steps, so they should agree. Repeat with another seed: a difference that "
            "stays is a fault of the engines, and worth reporting."
        )
        return
    run = stepped[0]
    ways = [f"a shorter step, such as dt = {run['dt'] / 4:.6g}"]
    if not run["dt_auto"]:
        ways.append('dt = "auto"')
    if run["scheme"] != "trapezoidal":
        ways.append("the trapezoidal scheme")
    yield f"The step is the usual cause. Try {', or '.join(ways)}."
    quickest = quickest_exact(info["able"])
    exact = f", or use engine {quickest}, which is exact" if quickest and ENGINES[quickest].compiled else ""
    if not info["certain"]:
        yield f"If that is not enough, list the stocks that hold few entities under `individual`{exact}."


def _longer(comparison: ComparisonData) -> Iterator[str]:
    info = comparison.info
    fewest, enough = min(map(len, comparison._samples.values())), USUALLY_ENOUGH / info["tolerance"] ** 2
    if fewest < enough:
        yield (
            f"Samples that agree need about {float(f'{enough:.2g}'):,.0f} replications each to show it at a "
            f"tolerance of {info['tolerance']:g}, and the smallest here has {fewest:,}. Half as many do "
            f"at a tolerance of {info['tolerance'] * math.sqrt(2):.2g}."
        )
    elif fewest >= FEWEST_FOR_A_MEAN:
        step = " A shorter `dt` should move it clear." if info.get("dt") else ""
        yield f"A distance lies close to its limit, or a mean rests on few values.{step}"
    if info["ended"] == "replications":
        yield "Leave out `replications`, or give a `budget`, and more are added until the verdict is clear."
    elif info["ended"] == "budget":
        yield f"The budget of {counted(info['budget'], 'replication')} is spent. Give a larger `budget`."
    elif info["ended"] == "minutes":
        yield f"More would not fit in {info['minutes']:g} minutes. Give more `minutes`, or a smaller model."
