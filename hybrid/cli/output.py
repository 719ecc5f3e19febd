"""Write a finished study to the terminal, and to the files that the options ask for."""

import json
import math
import os
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hybrid.cli.terminal import complain, say, stress, width
from hybrid.errors import DataError, suggest

# By the kind of study: its tables (that of --csv first), and those that JSON holds.
_TABLES = {
    "run": ("outcomes summary correlations bands paths entities channels switches", "summary"),
    "comparison": ("table", "table"),
    "sweep": ("summary differences outcomes", "summary differences"),
    "sensitivity": ("indices outcomes", "indices"),
    "arrivals": ("rates poisson", "rates poisson"),
    "stay": ("ranking estimates", "ranking estimates"),
    "calibration": ("estimates fitted", "estimates fitted"),
}
_ANSWERS = ("verdict", "best", "is_poisson", "noise", "parameters")
_PICTURES = (".png", ".svg", ".pdf", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")


def check_files(options: Namespace, kind: str) -> None:
    """Before the work begins, so that hours are not lost to a slip in a path."""
    table, tables = getattr(options, "table", None), _TABLES[kind][0].split()
    if table is not None and table not in tables:
        raise DataError(f"--table: there is no table {table!r:.80}. {suggest(table, tables)}")
    if table is not None and options.csv is None:
        raise DataError("--table: it says what --csv writes. Give --csv FILE too.")
    if options.plot is not None and Path(options.plot).suffix.lower() not in _PICTURES:
        raise DataError(
            f"--plot: {options.plot} has no ending that names a format. End it in .png, .svg or .pdf."
        )
    taken = {
        os.path.realpath(path): key for key in ("model", "data") if (path := getattr(options, key, None))
    }
    for name in ("report", "plot", "csv"):
        if (path := getattr(options, name)) is not None:
            if rival := taken.get(os.path.realpath(path)):
                raise DataError(
                    f"--{name}: {path} is also the {rival} file, which would be lost. Give another."
                )
            taken[os.path.realpath(path)] = name
            _check_outside_study(f"--{name}", Path(path), options)
            _check_writable(f"--{name}", Path(path), getattr(options, "out", None))


def _check_outside_study(option: str, path: Path, options: Namespace) -> None:
    """A report may stand in the folder of its study, but not in place of one of the study's own files."""
    folder = getattr(options, "out", None) or getattr(options, "folder", None)
    if folder is None:
        return
    place, study = Path(os.path.realpath(path)), os.path.realpath(folder)
    if str(place) == study or (
        place.is_relative_to(study) and place.suffix in (".json", ".toml", ".parquet")
    ):
        raise DataError(
            f"{option}: {path} belongs to the stored study, which would be lost. Give another path."
        )


def _check_writable(option: str, path: Path, out: str | None) -> None:
    if path.is_dir():
        raise DataError(f"{option}: {path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        if out is None or path.parent.resolve() != Path(out).resolve():
            raise DataError(
                f"{option}: there is no folder {path.parent}. Make it first, or give another path."
            )
    elif not os.access(path if path.exists() else path.parent, os.W_OK):
        raise DataError(f"{option}: {path} may not be written. Give another path.")


def write_output(study: Any, options: Namespace, outcomes: Sequence[str] | None = None) -> None:
    from hybrid.results.summaries.text import as_text

    summary = study._text_summary(outcomes)
    if options.json:
        say_json(_facts(study, summary, outcomes))
    else:
        # The warnings of a study that has just run are on standard error already.
        say(as_text(summary, width(), warnings=hasattr(options, "folder"), stress=stress))
    if options.csv is not None:
        from hybrid.results.storage.spreadsheet import write_csv

        default = _TABLES[study._KIND][0].split()[0]
        write_csv(_table(study, getattr(options, "table", None) or default), options.csv)
    if options.plot is not None:
        _write_plot(study, options.plot, outcomes)
    if options.report is not None:
        study._write_report(options.report, outcomes)
    written = [path for path in (options.csv, options.plot, options.report) if path is not None]
    if written and not options.json:
        complain(f"Wrote {', '.join(written)}.")


def _write_plot(study: Any, path: str, outcomes: Sequence[str] | None) -> None:
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = study.plot() if outcomes is None else study.plot(outcomes)
    try:
        figure.savefig(path, dpi=150)
    except OSError as error:
        raise DataError(f"--plot: {path} cannot be written ({error.strerror}). Give another path.") from None
    finally:
        pyplot.close(figure)


def _table(study: Any, name: str) -> Any:
    table = getattr(study, name)
    return table() if callable(table) else table


def _facts(study: Any, summary: Any, outcomes: Sequence[str] | None) -> dict[str, Any]:
    kind, tables = study._KIND, _TABLES[study._KIND][1]
    facts = {"kind": kind, **{name: getattr(study, name) for name in _ANSWERS if hasattr(study, name)}}
    facts |= {"headline": summary.headline}
    facts |= {name: _records(_table(study, name), outcomes) for name in tables.split()}
    if kind == "arrivals":
        facts["table"] = study.table
    return facts | {"notes": summary.notes, "warnings": summary.warnings, "info": study.info}


def _records(table: Any, outcomes: Sequence[str] | None) -> list[dict[str, Any]]:
    """An object for each row. A sweep's point is an object of its own: a parameter may have any name."""
    from hybrid.results.data.names import outcomes_named

    *swept, last = table.index.names
    if outcomes is not None:
        names = table.index.get_level_values(-1)
        table = table[names.isin(outcomes_named(outcomes, names.unique()))] if len(table) else table
    rows = []
    for label, row in zip(table.index, table.to_dict("records"), strict=True):
        *point, own = label if swept else [label]
        place = {"point": dict(zip(swept, point, strict=True))} if swept else {}
        rows.append(place | ({last: own} if last else {}) | row)
    return rows


def say_json(facts: Any) -> None:
    say(json.dumps(_plain(facts), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    """JSON has no NaN, which becomes null, and no infinity, which becomes the text "inf" or "-inf"."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(float(value))
    if value is None or isinstance(value, str | int):
        return value
    return (
        _plain(value.tolist()) if hasattr(value, "tolist") else None if str(value) == "<NA>" else str(value)
    )
