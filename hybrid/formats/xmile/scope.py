"""The variables of an XMILE model, a module or one call of a macro, and how names find them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import product

from hybrid import limits
from hybrid.errors import ModelError, at, suggest
from hybrid.formats.draft import Member, ModelDraft, unsupported
from hybrid.formats.xmile.equation import key, path_of, shown
from hybrid.formats.xmile.header import Dimension, is_on, model_name
from hybrid.formats.xml import Element
from hybrid.model.expressions.tree import Expr

_KINDS = ("stock", "flow", "aux", "gf")
_NOT_VARIABLES = {
    "group",
    "dependencies",
    "doc",
    "sim_specs",
    "behavior",
    "variables",
    "views",
    "view",
    "style",
}
_NOT_VARIABLES |= {"display", "interface", "model_units"}
_UNDERSTOOD = {
    "eqn",
    "init_eqn",
    "gf",
    "dimensions",
    "element",
    "inflow",
    "outflow",
    "non_negative",
    "conveyor",
}
_UNDERSTOOD |= {"leak", "multiplier", "xpts", "ypts", "xscale", "event_poster"}
_FOR_SHOW = {"doc", "units", "range", "scale", "format", "display", "mathml", "yscale", "label", "alias"}
_VENDORS_WITH_EFFECT = {"oven", "cook_time", "fill_time", "distrib_eq", "time_stamped", "attribute_eqn"}


@dataclass(eq=False)
class Symbol:
    """A stock, flow, auxiliary or graphical function, as the file declares it."""

    name: str  # in the model
    element: Element
    scope: Scope
    dimensions: tuple[Dimension, ...]
    source: Symbol | None = None  # what a module's input is connected to

    @property
    def place(self) -> str:
        return f"line {self.element.line}: {self.element.tag} {self.name!r:.80}"

    def indices(self) -> Iterator[tuple[int, ...]]:
        return product(*(range(len(dimension.labels)) for dimension in self.dimensions))

    def member(self, index: tuple[int, ...]) -> Member:
        labels = tuple(dimension.labels[i] for dimension, i in zip(self.dimensions, index, strict=True))
        return Member(self.name, tuple(dimension.name for dimension in self.dimensions), labels)

    @property
    def is_nonnegative_by_default(self) -> bool:
        on = False
        for behavior in self.scope.behaviors if self.element.tag in ("stock", "flow") else ():
            on = is_on(behavior.first("non_negative"), on)
            on = is_on(behavior.first(self.element.tag, "non_negative"), on)
        return on


@dataclass(eq=False)
class Scope:
    behaviors: list[Element]  # the later overrules the earlier
    parent: Scope | None = None
    within: tuple[Element, ...] = ()  # the models and macros that it is an instance of, outermost first
    symbols: dict[str, Symbol] = field(default_factory=dict)
    modules: dict[str, Scope] = field(default_factory=dict)
    arguments: dict[str, Expr] = field(default_factory=dict)

    def find(self, path: tuple[str, ...]) -> Symbol | None:
        if not path:
            return None
        found = self.symbols.get(key(".".join(map(shown, path))))
        if found or len(path) == 1:
            return found
        scope: Scope | None = self
        while scope is not None:
            start = scope if not path[0] and scope.parent is None else scope.modules.get(key(path[0]))
            if start is not None:
                return start.find(path[1:])
            scope = scope.parent
        return None

    def named(self, text: str) -> Symbol | None:
        """The symbol that a tag or an attribute names. There a name needs no quotes."""
        return self.symbols.get(key(text)) or self.find(path_of(text.strip().replace(" ", "_")))

    def unknown(self, name: str) -> ModelError:
        known = [shown(symbol.element.get("name")) for symbol in self.symbols.values()]
        return ModelError(f"{name!r:.80} is not declared. {suggest(name, known, 'Declare it.')}")


class Declarations:
    """Gives every variable its name in the model. `symbols` grows with each call of a macro."""

    def __init__(self, root: Element, dimensions: dict[str, Dimension], draft: ModelDraft) -> None:
        self.symbols: list[Symbol] = []
        self._models = {key(model.get("name")): model for model in root.all("model")}
        self._dimensions = dimensions
        self._draft = draft
        self._connections: list[tuple[Element, Scope, Scope]] = []

    def declare(self, model: Element, scope: Scope, name_of: Callable[[str], str]) -> None:
        if model in scope.within:
            raise unsupported(f"a {model.tag} that uses itself ({model.get('name')!r:.80})", "Write it out.")
        scope.within = (*scope.within, model)
        scope.behaviors = [*scope.behaviors, *model.all("behavior")]
        self._declare_children(model, scope, name_of)
        for connection, outer, inner in self._connections:
            _connect(connection, outer, inner)
        self._connections.clear()

    def _declare_children(self, model: Element, scope: Scope, name_of: Callable[[str], str]) -> None:
        for attribute, what in (("resource", "a model in another file"), ("encryption-scheme", "encryption")):
            if model.get(attribute):
                raise unsupported(f"line {model.line}: {what}", "Save the whole model, plainly, in one file.")
        # Before the standard, Stella wrote variables straight into the model.
        loose = [child for child in model.children if child.tag in (*_KINDS, "module")]
        for element in [*loose, *(child for block in model.all("variables") for child in block.children)]:
            self._draft.spend(10)
            if element.tag == "module":
                self._declare_module(element, scope, name_of)
            elif element.tag in _KINDS:
                self._declare_entity(element, scope, name_of)
            elif element.tag not in _NOT_VARIABLES and not element.is_extension:
                raise unsupported(
                    f"line {element.line}: <{element.tag:.40}>", "Use stocks, flows and auxiliaries."
                )

    def _declare_entity(self, element: Element, scope: Scope, name_of: Callable[[str], str]) -> None:
        name = element.get("name")
        with at(f"line {element.line}: {element.tag} {shown(name)!r:.80}"):
            if not key(name) or key(name) in scope.symbols:
                raise ModelError("its name is missing, or is taken in another spelling. Give it its own.")
            for part in (element, *element.all("element")):
                _check_options(part)
            dimensions = tuple(self._dimension(used.get("name")) for used in element.all("dimensions", "dim"))
            size = math.prod(len(dimension.labels) for dimension in dimensions)
            limits.STRATA.check(size, "its size")
            self._draft.spend(10 * size)
            symbol = Symbol(name_of(model_name(name)), element, scope, dimensions)
            if dimensions and symbol.name in self._draft.members:
                raise unsupported("an array inside a macro", "Use a module.")
        scope.symbols[key(name)] = symbol
        self.symbols.append(symbol)
        for index in symbol.indices() if dimensions else ():
            self._draft.enrol(symbol.member(index))

    def _dimension(self, name: str) -> Dimension:
        if key(name) not in self._dimensions:
            known = [dimension.name for dimension in self._dimensions.values()]
            raise ModelError(f"there is no dimension {name!r:.80}. {suggest(name, known)}")
        dimension = self._dimensions[key(name)]
        self._draft.dimensions[dimension.name] = dimension.labels
        return dimension

    def _declare_module(self, element: Element, outer: Scope, name_of: Callable[[str], str]) -> None:
        name = element.get("name")
        model = self._models.get(key(element.get("model_name") or name))
        with at(f"line {element.line}: module {shown(name)!r:.80}"):
            if model is None or element.get("resource"):
                raise unsupported(
                    "a module whose model is not in this file", "Save the whole model in one file."
                )
            if element.all("dimensions", "dim"):
                raise unsupported("an arrayed module", "Array the variables inside it.")
            if model in outer.within or key(name) in outer.modules:
                raise ModelError("it holds itself, or its name is taken. Give it a model of its own.")
        inner = Scope([*outer.behaviors, *model.all("behavior")], outer, (*outer.within, model))
        outer.modules[key(name)] = inner
        self._connections += [(connection, outer, inner) for connection in element.all("connect")]
        self._declare_children(model, inner, lambda own: name_of(f"{model_name(name)}.{own}"))


def _connect(connection: Element, outer: Scope, inner: Scope) -> None:
    target = inner.named(connection.get("to")) or outer.named(connection.get("to"))
    source = outer.named(connection.get("from"))
    if target is None or source is None:
        with at(f"line {connection.line}: connect"):
            raise (outer if target else inner).unknown(connection.get("from" if target else "to"))
    target.source = source


def _check_options(element: Element) -> None:
    for option in element.children:
        is_known = option.tag in _UNDERSTOOD or option.tag in _FOR_SHOW
        if option.tag in _VENDORS_WITH_EFFECT or not (is_known or option.is_extension):
            raise unsupported(f"<{option.tag:.40}>", "Build it from plain stocks, flows and conveyors.")
    if element.get("spreadflow", "beginning") != "beginning":
        raise unsupported("isee:spreadflow", "Let the flow enter at the beginning of the conveyor.")
    if any(event.get("sim_action") == "stop" for event in element.all("event_poster", "threshold", "event")):
        raise unsupported("an <event_poster> that stops the run", "Delete it, and give the setting `stop`.")
