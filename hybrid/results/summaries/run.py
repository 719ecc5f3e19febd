"""The summary of a run."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hybrid.engines.registry import ENGINES
from hybrid.results.data.info import is_imported
from hybrid.results.data.kinds import proportions_in
from hybrid.results.data.run import RunData
from hybrid.results.summaries.summary import (
    Summary,
    TextTable,
    engine_of,
    estimate,
    interval,
    leading_outcomes,
    plain_number,
    row_name,
    shown_outcomes,
    step_check,
    step_of,
    table_of,
)
from hybrid.results.summaries.words import counted, listed, number, percent, shortened

_IN_HEADLINE = 2
_MOST_CORRELATED = 6
_LONGEST_DESCRIPTION = 400


def summarize_run(result: RunData, outcomes: Sequence[str] | None = None) -> Summary:
    info, summary = result.info, result.summary()
    known, size = list(summary.index), len(result.outcomes)
    names = shown_outcomes(outcomes, known, leading_outcomes(info, known))
    summary = summary.loc[names]
    if size == 1:
        table = table_of("", summary, {"outcome": row_name, "value": plain_number("mean", 6)})
    else:
        columns = {"outcome": row_name, "mean": estimate("mean"), "95% interval": interval}
        quantiles = {"sd": "sd", "5%": "q05", "median": "median", "95%": "q95"}
        table = table_of("", summary, columns | {head: plain_number(key) for head, key in quantiles.items()})
    leading = names[: _IN_HEADLINE if outcomes or len(info["outputs"]) > 1 else 1]
    partly = summary.index[(summary["replications"] < size) & (summary["replications"] > 0)]
    notes = (
        [f"Some runs have no value of {listed(partly)}, and its row leaves them out."] if len(partly) else []
    )
    # An import says in the description how it read the file, which the model's author has not seen.
    if is_imported(info) and (description := (result._document or {}).get("description")):
        notes.append(shortened(" ".join(description.split()), _LONGEST_DESCRIPTION))
    if info["precise"]:
        notes.append(f"The precision that was asked for was reached after {counted(size, 'replication')}.")
    facts = [f"{counted(size, 'replication')} on {engine_of(info)}", *step_of(info), f"seed {info['seed']}"]
    return Summary(
        title=info["model"],
        subtitle=", ".join(facts),
        headline=" ".join(_sentence(result, summary.loc[name]) for name in leading) or "There is no outcome.",
        tables=[table],
        notes=[*notes, *step_check(info)],
        warnings=info["warnings"],
        details=[*_correlations(result, names if outcomes else info["outputs"]), *_channels(result)],
    )


def _sentence(result: RunData, row: Any) -> str:
    name, size = row.name, len(result.outcomes)
    if not row["replications"]:
        return f"{name} has no value."
    share = row["replications"] / size
    among = "" if share == 1 else f", in the {percent(share)} of runs that have one"
    if row["min"] == row["max"]:
        always = " in every run" if size > 1 and not among else ""
        return f"{name} is {number(row['mean'], 6)}{always}{among}."
    if math.isinf(row["min"]) or math.isinf(row["max"]):
        return f"{name} is infinite in {percent(np.isinf(result.outcomes[name]).mean())} of the runs."
    if not among and name in proportions_in(result.outcomes, result.info):
        bounds = f"{percent(row['ci_low'])} to {percent(row['ci_high'])}"
        return f"The share of runs with {name} = 1 is {percent(row['mean'])} (95% interval {bounds})."
    return f"The mean of {name} is {estimate('mean')(row)} (95% interval {interval(row)}){among}."


def _correlations(result: RunData, names: Sequence[str]) -> list[TextTable]:
    sample = result.outcomes[list(names[:_MOST_CORRELATED])]
    sample = sample.loc[:, sample.max() > sample.min()]
    if len(sample) < 3 or sample.shape[1] < 2:
        return []
    rows = [[str(name), *(number(value, 2) for value in row)] for name, row in sample.corr().iterrows()]
    return [TextTable("Correlations between outcomes", ["", *sample.columns], rows)]


def _channels(result: RunData) -> list[TextTable]:
    if not ENGINES[result.info["engine"]].mixed or result.channels.empty:
        return []
    crossed = result.channels.drop(columns="replication").groupby("channel", sort=False).sum()
    columns = {"channel": row_name} | {name.replace("_", " "): plain_number(name) for name in crossed}
    return [
        table_of("Entities that crossed each channel, in a mean run", crossed / len(result.outcomes), columns)
    ]
