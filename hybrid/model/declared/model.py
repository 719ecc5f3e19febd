"""`Model`: what the user declares, kept in the shape of the model file."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from hybrid.errors import ModelError, at, suggest
from hybrid.model.declared.sections import SECTIONS, checked_name, checked_text, declaration, plain
from hybrid.model.declared.settings import checked_settings

_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass
class Declared:
    """All of a model. Each entry of a section is a table of checked keys, with its files read in."""

    sections: dict[str, dict[str, dict[str, Any]]] = field(default_factory=lambda: {s: {} for s in SECTIONS})
    run: dict[str, Any] = field(default_factory=dict)
    processes: dict[str, Callable[..., Any]] = field(default_factory=dict)
    setups: list[Callable[..., Any]] = field(default_factory=list)
    source: str | None = None  # the file that it came from; data files are found beside it


class Model:
    """What a system does. Which parts are individuals and which are counts is a choice of each run.

    Each method declares one thing, with the keys of the model file as keywords, in any order.
    """

    def __init__(self, name: str = "model", time_unit: str | None = None, description: str = "") -> None:
        self.name = checked_text("name", name)
        self.time_unit = None if time_unit is None else checked_text("time_unit", time_unit)
        self.description = checked_text("description", description)
        self._declared = Declared()

    def parameter(self, name: str, value: Any = None, **keys: Any) -> None:
        """A value that is evaluated once, at the start of each replication."""
        self._declare("parameters", name, {"value": value, **keys})

    def variable(self, name: str, value: Any = None, **keys: Any) -> None:
        """A named expression that is always current."""
        self._declare("variables", name, {"value": value, **keys})

    def output(self, name: str, value: Any = None, **keys: Any) -> None:
        """An expression that is evaluated at the end of each replication."""
        self._declare("outputs", name, {"value": value, **keys})

    def stock(self, name: str, initial: Any = None, **keys: Any) -> None:
        """A place that holds entities, or with `continuous=True` an amount. A `stay` makes it a station."""
        self._declare("stocks", name, {"initial": initial, **keys})

    def flow(self, name: str, from_: Any = None, to: Any = None, rate: Any = None, **keys: Any) -> None:
        """Firings that move entities. An end is a stock, a dict of amounts, or None for the outside."""
        self._declare("flows", name, {"from": from_, "to": to, "rate": rate, **keys})

    def table(self, name: str, x: Any = None, y: Any = None, **keys: Any) -> None:
        """A function given by points, or by two columns of a `file`."""
        self._declare("tables", name, {"x": x, "y": y, **keys})

    def event(self, name: str, **keys: Any) -> None:
        """An action `at` a time, `every` so often, or `when` a condition turns true."""
        self._declare("events", name, keys)

    def dimension(self, name: str, labels: Any) -> None:
        """Strata, as a list of labels or a count."""
        self._declare("dimensions", name, {"labels": labels})

    def defaults(self, **settings: Any) -> None:
        """Settings for every run of this model: the `[run]` section."""
        checked_settings(settings, "run.")
        self._declared.run.update({name: value for name, value in settings.items() if value is not None})

    def setup(self, function: _Function) -> _Function:
        """Decorator: call `function(sim)` once at the start of each replication."""
        if not callable(function):
            raise ModelError(f"setup: {function!r:.80} is not a function. Write @model.setup above one.")
        self._declared.setups.append(function)
        return function

    def process(self, stock: str) -> Callable[[_Function], _Function]:
        """Decorator: run the generator `function(sim, entity)` for each entity that enters `stock`."""
        if not isinstance(stock, str):
            raise ModelError('process: the stock is missing. Write @model.process("ward").')

        def attach(function: _Function) -> _Function:
            if not inspect.isgeneratorfunction(inspect.unwrap(function)):
                raise ModelError(
                    f"stocks.{stock}: the process {getattr(function, '__name__', function)} is not a "
                    "generator. It must yield SimPy events, as in `yield sim.env.timeout(1)`."
                )
            self._declared.processes[checked_name(stock)] = function
            return function

        return attach

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as TOML, with the data of its files inside."""
        from hybrid.model.declared.writer import write_model

        if self._declared.processes or self._declared.setups:
            raise ModelError(
                f"{path}: a model file cannot hold processes or setup functions. Keep this model in a "
                ".py file, or save it before you add them."
            )
        write_model(document_of(self), Path(path))

    def __repr__(self) -> str:
        sizes = [f"{len(entries)} {name}" for name, entries in self._declared.sections.items() if entries]
        return f"<Model {self.name!r}: {', '.join(sizes) or 'empty'}>"

    def _declare(self, section: str, name: str, given: Any) -> None:
        sections, source = self._declared.sections, self._declared.source
        with at(section):
            name = checked_name(name)
        with at(f"{section}.{name}"):
            # Tables and dimensions are told from other names by where they stand in an expression.
            rivals = [section] if section in _APART else [s for s in SECTIONS if s not in _APART]
            for rival in rivals:
                if name in sections[rival]:
                    raise ModelError(f"the name is already taken, in {rival}. Choose another.")
            folder = Path(source).parent if source else Path()
            sections[section][name] = declaration(section, given, folder, self.time_unit)


_APART = ("tables", "dimensions")
_HEAD = ("name", "time_unit", "description")


def declared(model: Model) -> Declared:
    return model._declared


def model_of(document: Mapping[str, Any], source: str | None = None) -> Model:
    """The model that a parsed model file declares. Its keys are checked here, and its names by `flatten`."""
    with at(source):
        head: dict[str, Any] = {key: document[key] for key in _HEAD if key in document}
        model = Model(**{"name": Path(source).stem if source else "model", **head})
        model._declared.source = source
        for section, entries in document.items():
            if section in _HEAD:
                continue
            if section not in (*SECTIONS, "run"):
                known = (*_HEAD, *SECTIONS, "run")
                raise ModelError(f"{section}: there is no such section or key. {suggest(section, known)}")
            if not isinstance(entries, Mapping):
                raise ModelError(f"{section}: this must be a table. Write [{section}] on a line by itself.")
            if section == "run":
                checked_settings(entries, "run.")
                model._declared.run.update(entries)
                continue
            for name, given in entries.items():
                model._declare(section, name, given)
    return model


def document_of(model: Model) -> dict[str, Any]:
    """The model as the plain data of a model file, without its Python functions."""
    document: dict[str, Any] = {key: getattr(model, key) for key in _HEAD if getattr(model, key)}
    for section, entries in model._declared.sections.items():
        short = SECTIONS[section].short
        if entries:
            document[section] = {
                name: keys[short] if short and list(keys) == [short] else dict(keys)
                for name, keys in entries.items()
            }
    # An executor is a live object, and changes no number.
    run = {name: plain(value) for name, value in model._declared.run.items() if name != "executor"}
    return {**document, "run": run} if run else document
