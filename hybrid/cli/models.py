"""The commands that handle a model without running it."""

import ast
import tomllib
from argparse import Namespace
from pathlib import Path
from typing import Any

from hybrid.cli.model_argument import model_named
from hybrid.cli.output import say_json
from hybrid.cli.settings import settings_of
from hybrid.cli.terminal import say, stress, width, working
from hybrid.errors import DataError, ModelError, suggest
from hybrid.formats.scenarios import scenario_files
from hybrid.model.declared.model import Model, declared, document_of
from hybrid.model.declared.settings import AUTO
from hybrid.model.declared.writer import model_text
from hybrid.results.summaries.words import counted, listed, visible


def check(options: Namespace) -> int:
    from hybrid.results.summaries.summary import Summary, TextTable
    from hybrid.results.summaries.text import as_text

    with working(options.json):
        facts = _checked(model_named(options.model, options.stochastic), settings_of(options))
    if options.json:
        say_json(facts)
        return 0
    remarks = {facts["engine"]: "yes, the default"} | dict.fromkeys(
        facts["auto"], "yes, and auto may choose it"
    )
    rows = [
        [name, "no" if refusal else remarks.get(name, "yes")] for name, refusal in facts["refusals"].items()
    ]
    sizes = [
        counted(len(facts[key]), key[:-1]) for key in ("stocks", "flows", "events", "outputs") if facts[key]
    ]
    summary = Summary(
        title=facts["model"],
        subtitle=listed(sizes) or "empty",
        headline="No fault was found.",
        tables=[TextTable("", ["engine", "can run it"], rows, 2)],
        notes=[*filter(None, [facts["description"], *facts["refusals"].values()]), *facts["notes"]],
    )
    say(as_text(summary, width(), stress=stress))
    return 0


def _checked(model: Model, given: dict[str, Any]) -> dict[str, Any]:
    from hybrid.engines.plan import plan
    from hybrid.engines.registry import ENGINES, check_engine

    has_end = "until" in given or "until" in declared(model).run
    job, _ = plan(model, given, embedded=not has_end)
    # To choose between these two would run the model.
    choices = [job.exact_engine, job.engine] if job.engine_auto and job.exact_engine else []
    refusals: dict[str, str | None] = dict.fromkeys(ENGINES)
    for engine in ENGINES:
        try:
            check_engine(job.model, engine, job.individual)
        except ModelError as error:
            refusals[engine] = str(error)
    return {
        "kind": "check",
        "model": model.name,
        "description": " ".join(model.description.split()),
        "engine": AUTO if choices else job.engine,
        "auto": choices,
        "engines": [engine for engine, refusal in refusals.items() if not refusal],
        "refusals": refusals,
        **{
            key: list(getattr(job.model, key)) for key in ("stocks", "flows", "events", "outputs", "outcomes")
        },
        "recordings": len(job.times),
        "notes": [] if has_end else ["It has no end. Give `until` in [run], or --until to each run."],
    }


def examples(options: Namespace) -> int:
    scenarios = scenario_files()
    if options.name is None:
        _list({name: _description(path) for name, path in scenarios.items()}, options.json)
        return 0
    if options.name not in scenarios:
        raise ModelError(f"{options.name}: there is no such scenario. {suggest(options.name, scenarios)}")
    source, target = scenarios[options.name], options.file or "."
    if target != "-" and Path(target).is_dir():
        target = str(Path(target, source.name))
    if target != "-" and (source.suffix == ".py") != target.endswith(".py"):
        raise DataError(f"{target}: the scenario is a {source.suffix} file. Give a name that ends so.")
    _hand_over(source.read_text(encoding="utf-8"), target, options)
    return 0


def _list(descriptions: dict[str, str], as_json: bool) -> None:
    import textwrap

    if as_json:
        rows = [{"name": name, "description": text} for name, text in descriptions.items()]
        return say_json({"kind": "examples", "scenarios": rows})
    indent = max(map(len, descriptions), default=0) + 2
    for name, text in descriptions.items():
        say(
            textwrap.fill(
                text or "-", width(), initial_indent=name.ljust(indent), subsequent_indent=" " * indent
            )
        )
    return say("\nRun one with `hybrid run NAME`, or copy it out to edit with `hybrid examples NAME`.")


def _description(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".py":
        return (ast.get_docstring(ast.parse(text)) or "").partition("\n")[0]
    document = tomllib.loads(text)
    first, stop, _ = " ".join(document.get("description", document.get("name", "")).split()).partition(". ")
    return f"{first}{stop.strip()}"


def convert(options: Namespace) -> int:
    with working(True):
        model = model_named(options.model, options.stochastic)
    if declared(model).processes or declared(model).setups:
        raise ModelError(
            f"{options.model}: TOML cannot hold processes or setup functions. Keep this model in Python."
        )
    if options.file and Path(options.file).suffix.lower() in (".py", ".xml", ".sbml", ".xmile", ".stmx"):
        raise DataError(f"{options.file}: convert writes TOML. Give a name that ends in .toml.")
    _hand_over(model_text(document_of(model)), options.file or "-", options)
    return 0


def _hand_over(text: str, target: str, options: Namespace) -> None:
    """Print a model, or write it where no other work would be lost."""
    if target == "-":
        return say_json({"kind": "model", "text": text}) if options.json else say(visible(text).rstrip("\n"))
    path, content = Path(target), text.encode()
    try:
        if path.is_file() and not options.force and path.read_bytes() not in (b"", content):
            raise DataError(f"{target}: this file exists, and would be lost. Give another name, or --force.")
        path.write_bytes(content)
    except OSError as error:
        raise DataError(f"{target}: this cannot be written ({error.strerror}). Give another path.") from None
    return say_json({"kind": "model", "file": target}) if options.json else say(visible(f"Wrote {target}."))
