"""Every command and option. It imports nothing heavy, so that `hybrid --help` answers at once."""

import argparse
import sys
from collections.abc import Collection, Sequence
from typing import Any, NoReturn

from hybrid.cli import values
from hybrid.errors import suggest
from hybrid.model.declared.settings import ENGINES
from hybrid.results.summaries.words import visible
from hybrid.version import __version__

_STATUSES = (
    "Exit status: 0 done or consistent; 1 inconsistent; 2 bad input; 3 inconclusive; 4 a failed run; "
    "130 interrupted."
)
_NAMES: dict[str, Any] = {"type": values.parts, "action": "extend", "metavar": "NAME,..."}
_TIME: dict[str, Any] = {"type": values.number_or_text, "metavar": "TIME"}
_COUNT: dict[str, Any] = {"type": values.number, "metavar": "N"}
_RANGES: dict[str, Any] = {
    "type": values.pair(values.ends, "beta=0.3:0.6"),
    "action": "append",
    "required": True,
    "metavar": "NAME=LOW:HIGH",
}
_COLUMNS: dict[str, Any] = {"action": "append", "metavar": "COLUMN"}

# By the name of the setting. `parameters` alone has another name as an option.
SETTINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "engine": (f"auto, which chooses the quickest, or one of {', '.join(ENGINES)}", {}),
    "individual": ("the stocks that engine hybrid keeps as individuals", _NAMES),
    "parameters": (
        "override a parameter; may be repeated",
        {
            "type": values.pair(values.parameter_value, "beta=0.3"),
            "action": "append",
            "metavar": "NAME=VALUE",
        },
    ),
    "start": ("the time of the start (0)", _TIME),
    "until": ("the time of the end", _TIME),
    "stop": ("end a replication when this holds", {"metavar": "CONDITION"}),
    "warmup": ("counts and statistics start again after this long", _TIME),
    "dt": ("the step, or auto (the default)", _TIME),
    "scheme": ("euler, midpoint, rk4 or trapezoidal (the default)", {}),
    "ticks_only_at": ("at this dt, look at thresholds only at ticks, as XMILE tools do", _TIME),
    "replications": ("how many runs", _COUNT),
    "seed": ("drawn and reported, unless it is given", _COUNT),
    "first": ("the number of the first replication, to replay one", _COUNT),
    "every": ("the interval of recording", _TIME),
    "keep": ("how many whole paths to keep (20)", _COUNT),
    "precision": (
        "run until each 95%% interval is within this share of its mean",
        {"type": values.precision, "action": "extend", "metavar": "[NAME=]SHARE"},
    ),
    "antithetic": ("run mirrored pairs", {"action": argparse.BooleanOptionalAction}),
    "workers": ("how many cores to use (all)", _COUNT),
    "scheduler": ("run on this Dask scheduler", {"metavar": "ADDRESS"}),
    "out": ("store results here as they come; the same command resumes", {"metavar": "FOLDER"}),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, visible(f"error: {message.removesuffix('.')}. See `{self.prog} --help`.\n"))

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            self.exit(
                2, f"error: {self.prog} has no command {value!r:.80}. {suggest(value, action.choices)}\n"
            )


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = build_parser()
    options, unknown = parser.parse_known_args(arguments)
    own: _Parser = options.parser
    if unknown:
        flags = [flag for action in own._actions for flag in action.option_strings]
        word = unknown[0].partition("=")[0]
        if word.startswith("--"):
            own.exit(2, visible(f"error: {own.prog} has no option {word}. {suggest(word, flags)}\n"))
        own.error(f"{unknown[0]!r:.80} is one argument too many")
    if options.handler is None:
        own.print_help(sys.stderr)
        own.exit(2)
    return options


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hybrid",
        description="Run one model as individuals, as counts or as a mix, and learn whether they agree.",
        epilog=f"Begin with `hybrid compare sir`. `hybrid COMMAND --help` lists the options. {_STATUSES}",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"hybrid {__version__}")
    parser.set_defaults(parser=parser, handler=None)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for add in (_run, _compare, _check, _examples, _sweep, _sensitivity, _fit, _calibrate, _convert, _report):
        add(commands)
    return parser


def _command(commands: Any, name: str, handler: str | None, purpose: str) -> argparse.ArgumentParser:
    description = f"{purpose[0].upper()}{purpose[1:]}."
    parser: _Parser = commands.add_parser(name, help=purpose, description=description, allow_abbrev=False)
    parser.set_defaults(parser=parser, handler=handler)
    if handler:
        parser.add_argument("--json", action="store_true", help="print only JSON")
    return parser


def _model(parser: argparse.ArgumentParser, stochastic: bool = True) -> None:
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="a TOML, SBML or XMILE file, a .py file that defines `model`, or a scenario",
    )
    if stochastic:
        parser.add_argument(
            "--stochastic", action="store_true", help="read XMILE or SBML as whole counts and Poisson flows"
        )
    parser.usage = "%(prog)s MODEL [options]"


def _settings(
    parser: argparse.ArgumentParser, names: Collection[str] = SETTINGS, but: Collection[str] = ()
) -> None:
    group = parser.add_argument_group("settings, which override the model's [run]")
    for name, (purpose, keys) in SETTINGS.items():
        if name in names and name not in but:
            flag = "--set" if name == "parameters" else f"--{name.replace('_', '-')}"
            group.add_argument(flag, dest=name, help=purpose, **keys)


def _files(parser: argparse.ArgumentParser, tables: str = "") -> None:
    group = parser.add_argument_group("files to write")
    group.add_argument("--report", metavar="FILE", help="one HTML page that needs no network")
    group.add_argument("--plot", metavar="FILE", help="the plot, as .png, .svg or .pdf")
    group.add_argument("--csv", metavar="FILE", help="a table for a spreadsheet")
    if tables:
        group.add_argument("--table", metavar="NAME", help=f"which table --csv writes: {tables}")


def _run(commands: Any) -> None:
    parser = _command(commands, "run", "studies:run", "run a model, and summarise its outcomes")
    _model(parser)
    parser.add_argument("--outcomes", help="show only these", **_NAMES)
    _settings(parser)
    _files(
        parser, "outcomes (the default), summary, correlations, bands, paths, entities, channels or switches"
    )


def _compare(commands: Any) -> None:
    parser = _command(
        commands, "compare", "studies:compare", "learn whether engines give the same distributions"
    )
    parser.epilog = _STATUSES
    _model(parser)
    parser.add_argument(
        "--engines",
        help="the reference first (des, or ssa for a large model; and the model's own engine)",
        **_NAMES,
    )
    parser.add_argument("--outcomes", help="what to judge (the outputs, or else every outcome)", **_NAMES)
    parser.add_argument(
        "--tolerance",
        type=values.number,
        metavar="GAP",
        help="the limit on the gap between distribution functions (0.05); on means, twice that in sds",
    )
    parser.add_argument("--budget", help="add replications up to this many (250 / tolerance^2)", **_COUNT)
    parser.add_argument("--minutes", help="add replications for at most this long (60)", **_COUNT)
    _settings(parser, but=("precision", "antithetic"))
    _files(parser)


def _check(commands: Any) -> None:
    parser = _command(commands, "check", "models:check", "check a model without running it")
    _model(parser)
    _settings(
        parser,
        ("engine", "individual", "parameters", "start", "until", "stop", "warmup", "dt", "scheme", "every"),
    )


def _examples(commands: Any) -> None:
    parser = _command(
        commands, "examples", "models:examples", "list the bundled scenarios, or copy one out to edit"
    )
    parser.add_argument("name", nargs="?", metavar="NAME", help="the scenario to copy")
    parser.add_argument(
        "file", nargs="?", metavar="FILE", help="a file or a folder (this one), or - to print it"
    )
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")


def _sweep(commands: Any) -> None:
    parser = _command(commands, "sweep", "studies:sweep", "run a model at many values of its parameters")
    _model(parser)
    parser.usage = "%(prog)s MODEL --vary NAME=VALUES [options]"
    points = parser.add_mutually_exclusive_group(required=True)
    points.add_argument(
        "--vary",
        type=values.pair(values.series, "beds=80,100"),
        action="append",
        metavar="NAME=VALUES",
        help="as in beds=80,100 or beds=80:120:10; repeat it for a grid",
    )
    points.add_argument(
        "--point",
        type=values.point,
        action="append",
        metavar="NAME=VALUE,...",
        help="one point; repeat it for a list",
    )
    parser.add_argument("--outcomes", help="show only these", **_NAMES)
    _settings(parser, but=("every", "keep"))
    _files(parser, "summary (the default), differences or outcomes")


def _sensitivity(commands: Any) -> None:
    parser = _command(commands, "sensitivity", "studies:sensitivity", "find which parameters move an outcome")
    _model(parser)
    parser.usage = "%(prog)s MODEL --vary NAME=LOW:HIGH --outcome NAME [options]"
    parser.add_argument("--vary", help="as in beta=0.3:0.6; repeat it for each parameter", **_RANGES)
    parser.add_argument("--outcome", required=True, metavar="NAME", help="the outcome to explain")
    _settings(parser, but=("every", "keep", "precision", "antithetic"))
    _files(parser, "indices (the default) or outcomes")


def _reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("how to read the data, where the file leaves it open")
    group.add_argument(
        "--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y, or excel, unix or number"
    )
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    parser.add_argument("--out", metavar="FOLDER", help="store the fit here")


def _fit(commands: Any) -> None:
    kinds = _command(commands, "fit", None, "fit arrival rates or a stay to a log").add_subparsers(
        metavar="WHAT"
    )
    arrivals = _command(
        kinds, "arrivals", "fits:arrivals", "fit rates to times of arrival, and test them for Poisson"
    )
    stay = _command(kinds, "stay", "fits:stay", "rank laws for a stay")
    for parser in (arrivals, stay):
        parser.usage = "%(prog)s FILE [options]"
        parser.add_argument(
            "data", metavar="FILE", help="a CSV, TSV, Excel or Parquet file, with a row for each"
        )
    arrivals.add_argument(
        "--time", required=True, help="when each came; give it twice for a date and a clock", **_COLUMNS
    )
    arrivals.add_argument("--period", type=values.number_or_text, help="day (the default), week, or a length")
    arrivals.add_argument(
        "--bins", type=values.bins, help="how many in a period (24), or their starts, as in 0,8,20"
    )
    arrivals.add_argument("--start", help="when the log began (the start of its first day)", **_TIME)
    arrivals.add_argument("--until", help="when the log ended (the end of its last day)", **_TIME)
    arrivals.add_argument(
        "--skip-empty-days", action="store_true", help="take days with no arrival as not observed"
    )
    stay.add_argument("--column", metavar="COLUMN", help="the durations")
    stay.add_argument(
        "--entered", help="when each stay began; give it twice for a date and a clock", **_COLUMNS
    )
    stay.add_argument("--left", help="when each stay ended", **_COLUMNS)
    for parser, tables in (
        (arrivals, "rates (the default) or poisson"),
        (stay, "ranking (the default) or estimates"),
    ):
        parser.add_argument("--unit", help="the unit of time of the answer (hour)")
        parser.add_argument("--skip-missing", action="store_true", help="leave out rows that lack a value")
        _reading(parser)
        _files(parser, tables)


def _calibrate(commands: Any) -> None:
    parser = _command(commands, "calibrate", "fits:calibrate", "fit a model's parameters to observed series")
    _model(parser, stochastic=False)
    parser.usage = "%(prog)s MODEL DATA --fit NAME=LOW:HIGH [options]"
    parser.add_argument(
        "data", metavar="DATA", help="a CSV, TSV, Excel or Parquet file, with a row for each time"
    )
    parser.add_argument("--fit", help="as in beta=0.5:4; repeat it for each parameter", **_RANGES)
    parser.add_argument(
        "--observe",
        type=values.pair(str, "I=in_bed"),
        action="append",
        metavar="EXPRESSION=COLUMN",
        help="as in I=in_bed; repeat it for each series",
    )
    parser.add_argument("--time", help="the times or dates; give it twice for a date and a clock", **_COLUMNS)
    parser.add_argument("--loss", help="squares (the default), poisson or log")
    _settings(parser, ("parameters", "start", "dt", "scheme"))
    _reading(parser)
    _files(parser, "estimates (the default) or fitted")


def _convert(commands: Any) -> None:
    parser = _command(commands, "convert", "models:convert", "write an SBML or XMILE model as TOML")
    _model(parser)
    parser.usage = "%(prog)s MODEL [FILE] [options]"
    parser.add_argument("file", nargs="?", metavar="FILE", help="where to write it; it is printed otherwise")
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")


def _report(commands: Any) -> None:
    parser = _command(
        commands, "report", "studies:report", "write the HTML page of a stored study, as FOLDER.html"
    )
    parser.usage = "%(prog)s FOLDER [options]"
    parser.add_argument("folder", metavar="FOLDER", help="what --out or .save() wrote")
    parser.add_argument("--outcomes", help="show only these, of a run or a sweep", **_NAMES)
    _files(parser, "as for the command that made the study")
