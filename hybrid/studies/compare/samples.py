"""Samples from anywhere, as frames of floats with the same columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hybrid.errors import DataError, at
from hybrid.results.result import Result
from hybrid.results.study import Study
from hybrid.results.summaries.words import listed

_WANTED = "Give a DataFrame or an array, with a row for each replication and a column for each outcome."


def matched_samples(a: Any, b: Any) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Columns are matched by name where both samples have names, else by position. Also those left out."""
    with at("a"):
        first = _frame(a)
    with at("b"):
        second = _frame(b)
    if _has_names(a) and _has_names(b):
        shared = [name for name in first.columns if name in second.columns]
        if not shared:
            raise DataError(
                f"a and b have no column in common: a has {listed(first.columns)}, and b has "
                f"{listed(second.columns)}. Give the same outcome the same name in both."
            )
        alone = list(first.columns.symmetric_difference(second.columns, sort=False))
        first, second = first[shared], second[shared]
    elif first.shape[1] == second.shape[1]:
        first.columns = second.columns = (second if _has_names(b) else first).columns
        alone = []
    else:
        raise DataError(f"a has {first.shape[1]} columns and b has {second.shape[1]}. {_WANTED}")
    return _floats(first, "a"), _floats(second, "b"), alone


def _has_names(sample: Any) -> bool:
    return isinstance(sample, pd.DataFrame | Mapping) or isinstance(_outcomes(sample), pd.DataFrame)


def _outcomes(sample: Any) -> Any:
    return sample if isinstance(sample, pd.DataFrame | pd.Series) else getattr(sample, "outcomes", sample)


def _frame(sample: Any) -> pd.DataFrame:
    if isinstance(sample, Study) and (not isinstance(sample, Result) or sample.info["antithetic"]):
        raise DataError(
            "its rows are not independent replications of one model, which the verdict needs. Give the "
            "result of a `run` without `antithetic`."
        )
    try:
        frame = pd.DataFrame(_outcomes(sample))
    except (TypeError, ValueError):
        raise DataError(f"{sample!r:.80} is not a sample. {_WANTED}") from None
    if frame.empty:
        raise DataError(f"the sample is empty. {_WANTED}")
    if not _has_names(sample) and list(frame.columns) == [0]:
        return frame.set_axis(["value"], axis="columns")
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"the column {twice!r} comes twice. Give each outcome its own name.")
    return frame.set_axis(frame.columns.to_flat_index(), axis="columns")


def _floats(frame: pd.DataFrame, side: str) -> pd.DataFrame:
    columns = {}
    for name, column in frame.items():
        try:
            if column.dtype.kind in "Mmc":
                raise TypeError
            columns[name] = column.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            raise DataError(
                f"{side}: the column {name!r} does not hold real numbers. Convert it, or leave it out."
            ) from None
    return pd.DataFrame(columns)
