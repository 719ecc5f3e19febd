"""The commands that run a model, and the one that opens what they stored."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import hybrid
from hybrid.cli.model_argument import model_named
from hybrid.cli.output import check_files, write_output
from hybrid.cli.settings import given, settings_of
from hybrid.cli.terminal import working
from hybrid.cli.values import by_name
from hybrid.errors import DataError
from hybrid.model.declared.model import Model

_STATUS_OF = {"consistent": 0, "inconsistent": 1, "inconclusive": 3}


def run(options: Namespace) -> int:
    check_files(options, "run")
    with working(options.json):
        model, settings = model_named(options.model, options.stochastic), settings_of(options)
        _check_outcomes(model, settings, options.outcomes)
        result = hybrid.run(model, **settings)
    write_output(result, options, options.outcomes or None)
    return 0


def compare(options: Namespace) -> int:
    check_files(options, "comparison")
    with working(options.json):
        keywords = given(options, "engines", "outcomes", "tolerance", "budget", "minutes") | settings_of(
            options
        )
        comparison = hybrid.compare(model_named(options.model, options.stochastic), **keywords)
    write_output(comparison, options)
    return _STATUS_OF[comparison.verdict]


def sweep(options: Namespace) -> int:
    check_files(options, "sweep")
    points: Any = by_name("--vary", options.vary) or [by_name("--point", point) for point in options.point]
    with working(options.json):
        model, settings = model_named(options.model, options.stochastic), settings_of(options)
        _check_outcomes(model, settings, options.outcomes)
        study = hybrid.sweep(model, points, **settings)
    write_output(study, options, options.outcomes or None)
    return 0


def sensitivity(options: Namespace) -> int:
    check_files(options, "sensitivity")
    with working(options.json):
        model, ranges = model_named(options.model, options.stochastic), by_name("--vary", options.vary)
        study = hybrid.sensitivity(model, ranges, options.outcome, **settings_of(options))
    write_output(study, options)
    return 0


def report(options: Namespace) -> int:
    study = hybrid.read(options.folder)
    kind = study._KIND
    if options.outcomes and kind not in ("run", "sweep"):
        raise DataError(f"--outcomes: {options.folder} holds neither a run nor a sweep. Leave it out.")
    if options.report is None:
        folder = Path(options.folder)
        options.report = f"{folder if folder.name not in ('', '..') else folder.resolve()}.html"
    check_files(options, kind)
    write_output(study, options, options.outcomes or None)
    return 0


def _check_outcomes(model: Model, settings: Mapping[str, Any], names: Sequence[str] | None) -> None:
    """Before the run, where all outcomes are known by then: Python code can add tallies."""
    if names:
        from hybrid.engines.plan import plan
        from hybrid.results.data.names import outcomes_named

        flat = plan(model, settings)[0].model
        if not flat.has_python:
            outcomes_named(names, flat.outcomes)
