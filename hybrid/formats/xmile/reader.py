"""XMILE equations as expressions of single numbers: names resolved, arrays and macros written out."""

import math
from collections.abc import Callable
from functools import partial
from itertools import product

from hybrid.errors import ModelError, at, suggest
from hybrid.formats.draft import Member, ModelDraft, unsupported
from hybrid.formats.formula import added, apply, if_else, joined, negated, over, times
from hybrid.formats.xmile.builtins import BUILTINS, Site, safe_division
from hybrid.formats.xmile.equation import Call, Node, Operation, Reference, key, parsed, shown
from hybrid.formats.xmile.graphical_functions import GraphicalFunction, graphical_function_of
from hybrid.formats.xmile.header import dimensions_of, is_on
from hybrid.formats.xmile.scope import Declarations, Scope, Symbol
from hybrid.formats.xmile.subscripts import Place, Subscripts, each, has_slice, is_pinned, listed_positions
from hybrid.formats.xmile.ticker import Ticker
from hybrid.formats.xml import Element
from hybrid.model.expressions.tree import TIME, Expr, Name, Op, substitute

_Index = tuple[int, ...]
_SHORT = 8
_VENDORS = ("std", "isee")


def _ranked(values: list[Expr], rank: Expr) -> Expr:
    """The position of the value with this rank, from the least. Equal values rank in their order."""
    ranks = [
        added(1.0, *(apply("<=" if j < i else "<", other, value) for j, other in enumerate(values) if j != i))
        for i, value in enumerate(values)
    ]
    return added(*(if_else(apply("==", own, rank), i + 1.0, 0.0) for i, own in enumerate(ranks)))


_OF_ARRAYS: dict[str, Callable[[list[Expr]], Expr]] = {
    "sum": lambda values: added(*values),
    "prod": lambda values: times(*values),
    "mean": lambda values: over(added(*values), float(len(values))),
    "size": lambda values: float(len(values)),
    "min": lambda values: apply("min", *values) if len(values) > 1 else values[0],
    "max": lambda values: apply("max", *values) if len(values) > 1 else values[0],
}


class Reader:
    def __init__(self, root: Element, draft: ModelDraft, ticker: Ticker) -> None:
        self._dimensions = dimensions_of(root)
        self.declarations = Declarations(root, self._dimensions, draft)
        self._draft = draft
        self._ticker = ticker
        self._macros = {key(macro.get("name")): macro for macro in root.all("macro")}
        self._is_stella = "isee" in root.text_of("header", "vendor").lower()
        arrays = root.first("header", "options", "uses_arrays")
        self._no_element = math.nan if arrays and arrays.get("invalid_index_value").lower() == "nan" else 0.0
        self._trees: dict[str, list[Node]] = {}
        self._elements: dict[Symbol, dict[_Index, Element]] = {}
        self._graphs: dict[tuple[Symbol, Element], GraphicalFunction] = {}
        self._mentioned: dict[str, tuple[Symbol, _Index]] = {}
        self._totals: dict[tuple[int, Scope], Expr] = {}  # by the identity of the call, which `_trees` keeps
        self._values: dict[str, Expr | None] = {}

    def place(self, symbol: Symbol, index: _Index) -> Place:
        return Place(symbol.scope, symbol.member(index).name, symbol.dimensions, index)

    def option(self, symbol: Symbol, index: _Index, *path: str) -> Element | None:
        """A tag of this element, or else of the whole array."""
        if symbol not in self._elements:
            listed = symbol.element.all("element")
            self._elements[symbol] = {
                listed_positions(e.get("subscript"), symbol.dimensions): e for e in listed
            }
        own = self._elements[symbol].get(index)
        return (own and own.first(*path)) or symbol.element.first(*path)

    def is_nonnegative(self, symbol: Symbol, index: _Index) -> bool:
        return is_on(self.option(symbol, index, "non_negative"), symbol.is_nonnegative_by_default)

    def formula(self, symbol: Symbol, index: _Index, *path: str) -> Expr | None:
        """What a tag such as <eqn> says for one element, unless it is absent or empty."""
        option = self.option(symbol, index, *path)
        return self._text(option.text, self.place(symbol, index)) if option and option.text else None

    def value(self, symbol: Symbol, index: _Index) -> Expr | None:
        """The value of a flow or an auxiliary, or a stock's initial one. Each is read once."""
        place = self.place(symbol, index)
        if place.owner not in self._values:
            self._values[place.owner] = None
            value: Expr | None
            if symbol.source:
                value = self._element(symbol.source, Reference((symbol.source.name,)), place, self._name)
            else:
                value = self.formula(symbol, index, "eqn")
                if value is not None and self.option(symbol, index, "gf"):
                    value = self._graph_at(symbol, index, value)
                if value is not None and symbol.element.tag != "stock" and self.is_nonnegative(symbol, index):
                    value = apply("max", 0.0, value)
            self._values[place.owner] = value
        return self._values[place.owner]

    def flows(self, stock: Symbol, index: _Index, tag: str) -> list[str]:
        """The flows that an element of a stock lists. All of an arrayed flow goes to a stock that is not."""
        names = []
        first = self.option(stock, index, tag)
        is_shared = first is None or first in stock.element.children
        for listed in (stock.element if is_shared else self._elements[stock][index]).all(tag):
            flow = stock.scope.named(listed.text)
            trees = [Reference((listed.text,))] if flow else parsed(listed.text)
            if flow is None and isinstance(trees[0], Reference):
                flow = stock.scope.find(trees[0].path)
            if flow is None or flow.element.tag not in ("flow", "aux") or not isinstance(trees[0], Reference):
                raise ModelError(f"its {tag} {listed.text!r:.80} is not a flow. Declare it as one.")
            read = partial(self._element, flow, trees[0], read=self._name)
            names += [found.name for found in each(read, self.place(stock, index)) if isinstance(found, Name)]
        return names

    def constant(self, expr: Expr) -> float | None:
        """Like `ModelDraft.constant`, but it reads the equations that it needs ahead of their turn."""
        return self._draft.value(expr, self._definition)

    def _definition(self, name: str) -> Expr | None:
        """A flow has none yet, since its stock may limit it."""
        draft = self._draft
        if name not in self._mentioned:
            return None if name in draft.changing else draft.parameters.get(name, draft.variables.get(name))
        symbol, index = self._mentioned[name]
        return self.value(symbol, index) if symbol.element.tag == "aux" or symbol.source else None

    def _graph_at(self, symbol: Symbol, index: _Index, value: Expr) -> Expr:
        """Engines cut a step where a table of the time changes. XMILE does not, so it is read at the tick."""
        graph = self._graph(symbol, index)
        if graph.table.linear or (value == TIME and all(map(self._ticker.is_tick, graph.table.x))):
            return graph.of(value)

        def at_tick(name: Name) -> Expr:
            if name == TIME:
                return self._ticker.tick
            meaning = self._definition(name.name) if self.constant(name) is None else None
            return name if meaning is None else self._draft.counted(substitute(meaning, at_tick))

        is_timed = (
            self._draft.value(value, lambda name: 0.0 if name == "t" else self._definition(name)) is not None
        )
        return graph.of(substitute(value, at_tick) if is_timed else value)

    def _text(self, text: str, place: Place) -> Expr:
        # An equation that is just a name may come without the quotes that its spaces need.
        if text not in self._trees:
            self._trees[text] = [Reference((text,))] if _is_spaced_name(text, place.scope) else parsed(text)
        trees, position = self._trees[text], 0
        if len(trees) > 1:
            if len(trees) != math.prod(len(dimension.labels) for dimension in place.dimensions):
                raise unsupported(
                    f"a list of {len(trees)} values", "Give one equation, or one for each element."
                )
            for dimension, i in zip(place.dimensions, place.positions, strict=True):
                position = position * len(dimension.labels) + i
        return self._read(trees[position], place)

    def _read(self, node: Node, place: Place) -> Expr:
        self._draft.spend(1)
        if isinstance(node, float):
            return node
        if isinstance(node, Reference):
            return self._reference(node, place)
        if isinstance(node, Call):
            return self._call(node, place)
        return self._operation(node, place)

    def _operation(self, node: Operation, place: Place) -> Expr:
        args = [self._read(arg, place) for arg in node.args]
        if node.op == "//":
            return self._draft.counted(safe_division(*args))
        return negated(args[0]) if node.op == "neg" else Op(node.op, tuple(args))

    def _reference(self, node: Reference, place: Place) -> Expr:
        words = [key(word) for word in node.path]
        if len(words) == 1 and words[0] in place.scope.arguments and not node.subscripts:
            return place.scope.arguments[words[0]]
        symbol = place.scope.find(node.path)
        if symbol is not None:
            if symbol.element.tag == "gf":
                raise ModelError(
                    f"{symbol.name!r:.80} is a graphical function. Give it an argument, in brackets."
                )
            return self._element(symbol, node, place, self._name)
        if words == ["self"]:
            return self._self(node, place)
        position = self._position(words, place)
        if position is not None:
            return position + 1.0
        if not node.subscripts and (_builtin(words) in BUILTINS or words[-1] in self._macros):
            return self._call(Call(node, ()), place)
        raise place.scope.unknown(".".join(map(shown, node.path)))

    def _self(self, node: Reference, place: Place) -> Expr:
        if not node.subscripts:
            return Name(place.owner)
        array = self._draft.members.get(place.owner, Member(place.owner)).array
        symbol = next((e for e in place.scope.symbols.values() if e.name == array), None)
        if symbol is None:
            raise place.scope.unknown("SELF")
        return self._element(symbol, node, place, self._name)

    def _position(self, words: list[str], place: Place) -> int | None:
        """Outside a subscript, a dimension means the owner's position in it, and an element its own."""
        dimension = self._dimensions.get(words[0])
        if dimension is not None and len(words) <= 2:
            return dimension.positions.get(words[1]) if words[1:] else place.own(dimension)
        found = {
            d.positions[words[0]] for d in place.dimensions if len(words) == 1 and words[0] in d.positions
        }
        return found.pop() if len(found) == 1 else None

    def _name(self, symbol: Symbol, index: _Index) -> Expr:
        name = symbol.member(index).name
        self._mentioned[name] = symbol, index
        return Name(name)

    def _element(
        self, symbol: Symbol, node: Reference, place: Place, read: Callable[[Symbol, _Index], Expr]
    ) -> Expr:
        """`read` of the element that is meant. Where a formula picks it, a sum of which one term counts."""

        def number(subscript: Node) -> Expr:
            return substitute(apply("floor", self._read(subscript, place)), lambda name: name)

        picks = Subscripts(node, place, self._dimensions, number).index(symbol.dimensions)
        choices = [_choices(pick, len(d.labels)) for pick, d in zip(picks, symbol.dimensions, strict=True)]
        terms, tests = [], []
        for choice in product(*choices):
            value = read(symbol, tuple(position for position, _ in choice))
            conditions = [condition for _, condition in choice if condition is not None]
            if not conditions:
                return value
            tests.append(joined("and", conditions))
            terms.append(self._draft.counted(if_else(tests[-1], value, 0.0)))
        if terms and self._no_element:
            return if_else(added(*tests), added(*terms), self._no_element)
        return added(*terms) if terms else self._no_element

    def _graph(self, symbol: Symbol, index: _Index) -> GraphicalFunction:
        element = self.option(symbol, index, "gf") or symbol.element
        if (
            not element.children
            and (shared := symbol.scope.named(element.get("name")))
            and shared is not symbol
        ):
            element, symbol, index = shared.element.first("gf") or shared.element, shared, ()
        if (symbol, element) not in self._graphs:
            is_shared = element is symbol.element or element in symbol.element.children
            name = symbol.name if is_shared else symbol.member(index).name
            name = name.replace("[", " (").replace("]", ")")
            self._graphs[symbol, element] = graphical_function_of(element, name, self._draft)
        return self._graphs[symbol, element]

    def _call(self, node: Call, place: Place) -> Expr:
        words, args = [key(word) for word in node.function.path], node.args
        function = _builtin(words)
        if function == "lookup" and len(args) == 2 and isinstance(args[0], Reference):
            return self._draft.counted(self._look_up(args[0], args[1], place))
        symbol = place.scope.find(node.function.path)
        if symbol is not None and len(args) == 1 and _has_graph(symbol):
            return self._draft.counted(self._look_up(node.function, args[0], place))
        if words[-1] in self._macros:
            return self._macro(self._macros[words[-1]], [self._read(arg, place) for arg in args], place)
        if function in _OF_ARRAYS and args:
            return self._totals.get((id(node), place.scope)) or self._of_arrays(function, node, place)
        if function == "rank" and len(args) == 2:
            values = self._spread(args[0], place, alone=True)
            self._draft.spend(len(values) ** 2)
            return self._draft.counted(_ranked(values, self._read(args[1], place)))
        return self._draft.counted(self._builtin_call(function, node, place))

    def _of_arrays(self, function: str, node: Call, place: Place) -> Expr:
        """A long total that is the same for every element of the owner is named, and written once."""
        is_alone = len(node.args) == 1
        values = [value for arg in node.args for value in self._spread(arg, place, is_alone)]
        total = _OF_ARRAYS[function](values)
        is_common = is_alone and bool(place.dimensions) and not is_pinned(node.args[0])
        if is_common and len(values) > _SHORT and not isinstance(total, float):
            name = self._draft.beside(self._draft.members[place.owner].array, function.upper())
            self._draft.variables[name] = total
            total = self._totals[id(node), place.scope] = Name(name)
        return total

    def _builtin_call(self, function: str, node: Call, place: Place) -> Expr:
        name, count = ".".join(map(shown, node.function.path)).upper(), len(node.args)
        if function in ("lookup", "rank", *_OF_ARRAYS):
            raise unsupported(f"{name} with these {count} arguments", "Check the call.")
        if function not in BUILTINS:
            if function == "stddev":
                raise unsupported(
                    name, "The specification does not say what it divides by: write it with SUM."
                )
            known = [word.upper().replace(" ", "_") for word in (*BUILTINS, *_OF_ARRAYS)]
            raise unsupported(
                f"the function {name:.80}", suggest(name, known, "Write it with standard functions.")
            )
        build, least, most = BUILTINS[function]
        if not least <= count <= most:
            wanted = str(least) if least == most else f"{least} to {most}"
            raise unsupported(f"{name} with {count} arguments", f"Give it {wanted}.")
        site = Site(function.upper(), place.owner, self._draft, self._ticker, self._is_stella, self.constant)
        return build(site, *(self._read(arg, place) for arg in node.args))

    def _spread(self, node: Node, place: Place, alone: bool) -> list[Expr]:
        """The numbers in an argument. Beside others, an array is spread only if nothing picks an element."""
        if alone:
            place = place._replace(running={}, whole=not has_slice(node))
        elif place.running is not None:
            return [self._read(node, place)]
        return list(each(partial(self._read, node), place))

    def _look_up(self, graph: Reference, argument: Node, place: Place) -> Expr:
        symbol = place.scope.find(graph.path)
        if symbol is None:
            raise place.scope.unknown(".".join(map(shown, graph.path)))
        if not _has_graph(symbol):
            raise ModelError(f"{symbol.name!r:.80} has no graphical function. Look up one that has.")
        value = self._read(argument, place)

        def read(symbol: Symbol, index: _Index) -> Expr:
            with at(symbol.place):
                return self._graph_at(symbol, index, value)

        return self._element(symbol, graph, place, read)

    def _macro(self, macro: Element, args: list[Expr], place: Place) -> Expr:
        name, parameters = shown(macro.get("name")), macro.all("parm")
        if macro.all("sim_specs") and not _runs_alike(macro.all("sim_specs")[0], self._ticker):
            raise unsupported(f"a macro with its own <sim_specs> ({name!r:.80})", "Write it without a loop.")
        if len(args) > len(parameters) or not all(p.get("default") for p in parameters[len(args) :]):
            raise ModelError(
                f"the macro {name!r:.80} takes {len(parameters)} arguments, not {len(args)}. Give each."
            )
        scope = Scope([], None, place.scope.within)
        inner = Place(scope, place.owner)
        self.declarations.declare(macro, scope, lambda own: self._draft.beside(place.owner, f"{name}_{own}"))
        with at(f"line {macro.line}: macro {name!r:.80}"):
            for position, parameter in enumerate(parameters):
                value = (
                    args[position] if position < len(args) else self._text(parameter.get("default"), inner)
                )
                scope.arguments[key(parameter.text)] = value
            return self._draft.counted(self._text(macro.text_of("eqn"), inner))


def _builtin(words: list[str]) -> str:
    return words[-1] if len(words) == 2 and words[0] in _VENDORS else ".".join(words)


def _has_graph(symbol: Symbol) -> bool:
    element = symbol.element
    return element.tag == "gf" or bool(element.all("gf") or element.all("element", "gf"))


def _is_spaced_name(text: str, scope: Scope) -> bool:
    words = text.casefold().split()
    is_plain = all(
        word.replace("_", "").isalnum() and word not in ("and", "or", "not", "mod") for word in words
    )
    return len(words) > 1 and is_plain and key(text) in scope.symbols


def _runs_alike(specs: Element, ticker: Ticker) -> bool:
    """Exporters repeat the model's own times in a macro."""
    own = {"start": ticker.specs.start, "stop": ticker.specs.stop, "dt": ticker.specs.dt}
    return all(parsed(part.text) == [own.get(part.tag)] for part in specs.children)


def _choices(pick: int | Expr, size: int) -> list[tuple[int, Expr | None]]:
    """Each position that a subscript can mean, and when it does."""
    if isinstance(pick, int):
        return [(pick, None)]
    if isinstance(pick, float):
        return [(int(pick) - 1, None)] if 1 <= pick <= size else []
    return [(position, apply("==", pick, position + 1.0)) for position in range(size)]
