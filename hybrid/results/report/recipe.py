"""The command that reproduces a study."""

import json
import math
import shlex
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from hybrid.errors import HybridError
from hybrid.formats.load import load
from hybrid.formats.scenarios import scenario_files
from hybrid.model.declared.model import document_of
from hybrid.model.declared.settings import Settings
from hybrid.model.declared.writer import model_text

# Settings that are written out only where they differ from the model's own, or else from the default.
_OPTIONAL = (
    *("individual", "start", "until", "stop", "warmup", "scheme", "ticks_only_at"),
    *("first", "every", "antithetic"),
)
_LONGEST_MODEL = 200_000


class Recipe(NamedTuple):
    command: str
    remark: str = ""
    model: str = ""


def recipe_of(
    verb: str, words: Sequence[str], info: Mapping[str, Any], document: Mapping[str, Any] | None
) -> Recipe:
    """`words` are the options of this kind of study. The model and the settings come from `info`."""
    name, remark = _model_words(info, document or {})
    if info.get("embedded"):
        remark = f"Your own code drove this simulation. The command runs the model without it. {remark}"
    text = model_text(document) if document else ""
    shown = text if len(text) <= _LONGEST_MODEL or name == ["model.toml"] else ""
    settings = _setting_words(info, (document or {}).get("run", {}))
    return Recipe(shlex.join(["hybrid", verb, *name, *words, *settings]), remark, shown)


def option(name: str, value: Any) -> list[str]:
    flag, text = f"--{name.replace('_', '-')}", _spelled(value)
    if isinstance(value, bool):
        return [flag if value else f"--no-{flag[2:]}"]
    return [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def pairs(name: str, values: Mapping[str, Any], between: str = ",") -> list[str]:
    return [
        word for key, value in values.items() for word in option(name, f"{key}={_spelled(value, between)}")
    ]


def _spelled(value: Any, between: str = ",") -> str:
    if isinstance(value, list | tuple):
        return between.join(map(_spelled, value))
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def _model_words(info: Mapping[str, Any], document: Mapping[str, Any]) -> tuple[list[str], str]:
    source = info.get("source")
    if source and (source.endswith(".py") or not document):
        return [_short_name(source)], ""
    if info.get("processes") or info.get("setups") or not document:
        return ["model.py"], "This model was made in Python. Put it in model.py, under the name `model`."
    # A model can be changed after it is loaded, and its file after the run, so the file is read again.
    for stochastic in (False, True) if source and Path(source).is_file() else ():
        with suppress(HybridError), warnings.catch_warnings(action="ignore"):
            if document_of(load(str(source), stochastic)) == document:
                return [_short_name(str(source)), *["--stochastic"] * stochastic], ""
    return ["model.toml"], "Save the model file below as model.toml, and run:"


def _short_name(source: str) -> str:
    path = Path(source)
    return path.stem if scenario_files().get(path.stem) == path else source


def _setting_words(info: Mapping[str, Any], own: Mapping[str, Any]) -> Iterator[str]:
    for name in _OPTIONAL:
        usual, value = own.get(name, getattr(Settings(), name)), info.get(name)
        if name == "individual":
            value = [stock for stock in value or () if stock not in info.get("processes", ())]
            if set(value) != set([usual] if isinstance(usual, str) else usual):
                yield from option(name, value)
        elif value is not None and value != usual:
            yield from option(name, value)
    dt = "auto" if info.get("dt_auto") else info.get("dt")
    if dt is not None and dt != own.get("dt", "auto"):
        yield from option("dt", dt)
    yield from _override_words(info.get("parameters") or {}, own.get("parameters", {}))
    if "seed" in info:
        yield from option("seed", info["seed"])


def _override_words(given: Mapping[str, Any], own: Mapping[str, Any]) -> list[str]:
    changed = {name: value for name, value in given.items() if name not in own or own[name] != value}
    return pairs(
        "set", {n: json.dumps(v) if isinstance(v, list | dict | bool) else v for n, v in changed.items()}
    )


def size_words(info: Mapping[str, Any]) -> list[str]:
    """A run that ended on its precision has the numbers of one that was given as many replications."""
    return [*option("engine", info["engine"]), *option("replications", info["replications"])]


def comparison_words(info: Mapping[str, Any]) -> list[str]:
    words = option("engines", [label.partition("-")[0] for label in info["engines"]])
    if info["asked"]:
        words += option("outcomes", info["outcomes"])
    if info["tolerance"] != 0.05:
        words += option("tolerance", info["tolerance"])
    for name in ("replications", "budget", "minutes"):
        if info["given"].get(name):
            words += option(name, info["given"][name])
    return words


def point_words(points: pd.DataFrame) -> list[str]:
    axes = {name: list(dict.fromkeys(points[name].tolist())) for name in points}
    if math.prod(map(len, axes.values())) == len(points):
        grid = pd.MultiIndex.from_product(list(axes.values()))
        if list(grid) == list(points.itertuples(index=False, name=None)):
            return pairs("vary", axes)
    rows = (
        ",".join(f"{name}={_spelled(value)}" for name, value in row.items())
        for row in points.to_dict("records")
    )
    return [word for row in rows for word in option("point", row)]


def fit_recipe(kind: str, info: Mapping[str, Any]) -> Recipe:
    options, data = dict(info["options"]), info["source"] or "data.csv"
    remarks = [] if info["source"] else ["The data came from Python. Save them as data.csv."]
    if kind == "calibration":
        source = info.get("model_source")
        remarks += [] if source else ["Save the model as model.toml, with `model.save`."]
        words = [
            "calibrate",
            _short_name(source or "model.toml"),
            data,
            *pairs("fit", options.pop("fit"), ":"),
        ]
        words += pairs("observe", options.pop("observe", {})) + _override_words(
            options.pop("parameters", {}), {}
        )
        options.pop("engine", None)
    else:
        words = ["fit", kind, data]
    for name, value in options.items():
        # A column's name may hold a comma, so several columns are given one by one.
        for part in value if isinstance(value, list) and name != "bins" else [value]:
            words += option(name, part)
    return Recipe(shlex.join(["hybrid", *words]), " ".join(remarks))
