"""The commands that fit something to data."""

from argparse import Namespace
from typing import Any

import hybrid
from hybrid.cli.model_argument import model_named
from hybrid.cli.output import check_files, write_output
from hybrid.cli.settings import given, settings_of
from hybrid.cli.terminal import working
from hybrid.cli.values import by_name

_READING = ("date_format", "sheet", "decimal")


def arrivals(options: Namespace) -> int:
    check_files(options, "arrivals")
    names = ("period", "bins", "unit", "start", "until", "skip_empty_days", "skip_missing", *_READING)
    return _finish(
        hybrid.fit_arrivals(options.data, **_columns(options, "time"), **given(options, *names)), options
    )


def stay(options: Namespace) -> int:
    check_files(options, "stay")
    keywords = _columns(options, "entered", "left") | given(
        options, "column", "unit", "skip_missing", *_READING
    )
    return _finish(hybrid.fit_stay(options.data, **keywords), options)


def calibrate(options: Namespace) -> int:
    check_files(options, "calibration")
    keywords = _columns(options, "time") | given(options, "loss", *_READING) | settings_of(options)
    keywords.pop("out", None)
    ranges, observe = by_name("--fit", options.fit), by_name("--observe", options.observe) or None
    with working(options.json):
        model = model_named(options.model)
        fit = hybrid.calibrate(model, options.data, ranges, observe, **keywords)
    return _finish(fit, options)


def _columns(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: found if found[1:] else found[0] for name, found in given(options, *names).items()}


def _finish(fit: Any, options: Namespace) -> int:
    try:
        if options.out is not None:
            fit.save(options.out)
    finally:
        # A folder that is refused does not cost the answer.
        write_output(fit, options)
    return 0
