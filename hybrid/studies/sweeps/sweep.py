"""`sweep`: the same replications at each of several values of parameters."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hybrid import limits
from hybrid.errors import ModelError
from hybrid.model.declared.model import Model, document_of
from hybrid.model.declared.sections import plain
from hybrid.model.declared.settings import is_number
from hybrid.results.sweep import Sweep
from hybrid.studies.execution.precision import check_precision, replicate
from hybrid.studies.execution.supervisor import check_size
from hybrid.studies.sweeps.design import Design, warn_of_recording, with_points
from hybrid.studies.sweeps.points import plan_point, point_groups, point_text
from hybrid.studies.sweeps.varied import check_varied

_EXAMPLE = "Give a list of values for each parameter, such as {'beds': [80, 100]}, or a list of points."
# So many points are each checked as a model of their own before any is run. Beyond that, the extremes are.
_CHECKED_POINTS = 16


def sweep(
    model: Model,
    points: Mapping[str, Iterable[Any]] | Sequence[Mapping[str, Any]] | pd.DataFrame,
    **settings: Any,
) -> Sweep:
    """Run `replications` at each point, with common random numbers and one dt.

    `{"beds": [80, 100], "beta": [0.4, 0.5]}` is a grid of four points. A list of dicts or a DataFrame names
    each point. With `precision`, all points go on until every one of them is precise.
    """
    names, values = _points(points)
    check_varied(model, names, settings, "sweep")
    warn_of_recording(settings, "sweep")
    job, checked = plan_point(model, settings, names, values[0].tolist())
    for row in values[_telling_points(values)].tolist():
        plan_point(model, settings, names, row)
    check_size(job, checked, checked.replications or 1, len(values) * (checked.replications or 1))
    check_precision(job, checked)
    groups = point_groups(model, settings, names, values, replay=True)
    with Design(checked, groups, np.full(len(values), checked.first)) as design:
        design.settle(
            model, Sweep._KIND, {"the swept parameters": names, "the list of points": values.tolist()}
        )

        def by_point() -> dict[str, pd.DataFrame]:
            table = design.outcomes()
            each = len(table) // len(values)
            labels = [f" at {point_text(names, row)}" for row in values.tolist()]
            return {label: table.iloc[at * each : (at + 1) * each] for at, label in enumerate(labels)}

        variants = [group.job.model for group in groups]
        reached = replicate(design.job, checked, design.extend_to, by_point, len(values), variants)
        outcomes = design.outcomes()
        info = {
            **design.info(checked, len(outcomes) // len(values)),
            "swept": names,
            "points": values.tolist(),
        }
        info["parameters"] = {name: value for name, value in info["parameters"].items() if name not in names}
        if reached:
            reached.note_in(info)
        result = Sweep(info, document_of(model), _labelled(outcomes, names, values))
        design.finish(result)
        return result


def _points(points: object) -> tuple[list[str], NDArray[Any]]:
    """The names, and a row of values for each point: numbers, or also expressions and lists."""
    if isinstance(points, pd.DataFrame):
        points = points.to_dict("records")
    if isinstance(points, Mapping) and points:
        names, axes = list(points), [_axis(name, values) for name, values in points.items()]
        limits.POINTS.check(math.prod(map(len, axes)), "sweep: the grid")
        rows: list[Any] = list(itertools.product(*axes))
    elif isinstance(points, list | tuple) and points and all(isinstance(p, Mapping) and p for p in points):
        limits.POINTS.check(len(points), "sweep: the list")
        names = list(points[0])
        for number, point in enumerate(points):
            if point.keys() != points[0].keys():
                raise ModelError(
                    f"sweep: point {number + 1} names {list(point)}, and the first names {names}. Give every "
                    "point the same parameters."
                )
        rows = [[plain(point[name]) for name in names] for point in points]
    else:
        raise ModelError(f"sweep: {points!r:.80} names no points. {_EXAMPLE}")
    values = np.empty((len(rows), len(names)), object)
    for column, name in enumerate(names):
        values[:, column] = np.fromiter((_value(name, row[column]) for row in rows), object, len(rows))
    return names, values


def _axis(name: str, values: Any) -> list[Any]:
    if isinstance(values, str | Mapping) or not np.iterable(values):
        raise ModelError(f"sweep: {name} = {values!r:.80} is not a list. {_EXAMPLE}")
    listed = [plain(value) for value in itertools.islice(values, limits.POINTS.most + 1)]
    if not listed:
        raise ModelError(f"sweep: the range of {name} is empty. Give it at least one value.")
    return (
        sorted(listed, key=lambda v: v if is_number(v) else math.inf) if isinstance(values, set) else listed
    )


def _value(name: str, value: Any) -> Any:
    value = int(value) if isinstance(value, bool) else value
    if not (isinstance(value, str | list) or (is_number(value) and abs(value) < 1e308)):
        raise ModelError(
            f"sweep: {name} = {value!r:.80} cannot be used. Give a finite number or an expression."
        )
    return value


def _telling_points(values: NDArray[Any]) -> list[int]:
    if len(values) <= _CHECKED_POINTS:
        return list(range(1, len(values)))
    numeric = [column for column in values.T if all(map(is_number, column))]
    return sorted({int(end(column)) for column in numeric for end in (np.argmin, np.argmax)} - {0})


def _labelled(outcomes: pd.DataFrame, names: Sequence[str], values: NDArray[Any]) -> pd.DataFrame:
    each = len(outcomes) // len(values)
    labels = (
        column if all(map(is_number, column)) else list(map(str, column)) for column in values.T.tolist()
    )
    return with_points(
        outcomes, {name: np.repeat(own, each) for name, own in zip(names, labels, strict=True)}
    )
