"""XMILE's subscripts: which elements of an array a reference such as `A[*, North]` means.

An array's equation is read once for each of its elements, and the answer can depend on that element.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

from hybrid.errors import ModelError, suggest
from hybrid.formats.xmile.equation import Node, Position, Reference, Span, Wildcard, key, shown
from hybrid.formats.xmile.header import Dimension
from hybrid.formats.xmile.scope import Scope
from hybrid.model.expressions.tree import Expr

_Value = TypeVar("_Value")
_Axis = tuple[str, int, int]  # a dimension, how often it came before in the same reference, and its length


class Place(NamedTuple):
    """Where an equation is read: for which element, and inside which array function."""

    scope: Scope
    owner: str  # the name in the model of the number that is being defined
    dimensions: tuple[Dimension, ...] = ()
    positions: tuple[int, ...] = ()
    running: Mapping[_Axis, int] | None = None  # where an array function has got to
    whole: bool = False  # in SUM(A) the name means all of A, even where A has the owner's dimension

    def own(self, dimension: Dimension, occurrence: int = 0) -> int | None:
        """The owner's position in this dimension. Its own may be a part of that, with the same labels."""
        pairs = list(zip(self.dimensions, self.positions, strict=True))
        same = [i for mine, i in pairs if mine is dimension]
        if same:
            return same[occurrence] if occurrence < len(same) else None
        for mine, i in pairs:
            if mine.labels[0] != "1" and mine.positions.keys() <= dimension.positions.keys():
                return dimension.positions[key(mine.labels[i])]
        return None


class Unbound(ModelError):
    """A reference means more than one element. An array function catches this, and takes each in turn."""

    def __init__(self, name: str, axis: _Axis) -> None:
        super().__init__(
            f"{name!r:.80} is an array, where one number is needed. Give a subscript, or use SUM."
        )
        self.axis = axis


def each(read: Callable[[Place], _Value], place: Place) -> Iterator[_Value]:
    """What `read` gives for each element of the arrays that it leaves open."""
    try:
        value = read(place)
    except Unbound as unbound:
        axis = unbound.axis
    else:
        yield value
        return
    for position in range(axis[2]):
        yield from each(read, place._replace(running={**(place.running or {}), axis: position}))


class Subscripts:
    """Resolves the subscripts of one reference. `number` reads a subscript that is a formula."""

    def __init__(
        self,
        reference: Reference,
        place: Place,
        known: Mapping[str, Dimension],
        number: Callable[[Node], Expr],
    ) -> None:
        self._reference = reference
        self._name = ".".join(map(shown, reference.path))
        self._place = place
        self._known = known
        self._number = number
        self._seen: list[tuple[str, str]] = []

    def index(self, dimensions: tuple[Dimension, ...]) -> list[int | Expr]:
        """For each dimension a position from 0, or a formula for one that counts from 1."""
        given = self._reference.subscripts
        if given and len(given) != len(dimensions):
            raise ModelError(
                f"{self._name!r:.80} has {len(dimensions)} dimensions, and {len(given)} subscripts. "
                "Give one for each."
            )
        order = list(range(len(dimensions)))[:: -1 if self._reference.transposed else 1]
        found = {
            i: self._one(given[i], dimensions[i]) if given else self._omitted(dimensions[i]) for i in order
        }
        return [found[i] for i in range(len(dimensions))]

    def _one(self, subscript: Node | Wildcard | Span | Position, dimension: Dimension) -> int | Expr:
        place = self._place
        if isinstance(subscript, Wildcard):
            part = self._known.get(key(subscript.dimension)) if subscript.dimension else dimension
            if part is None:
                raise ModelError(f"there is no dimension {subscript.dimension!r:.80}. Declare it.")
            return self._mapped(self._along(part, is_open=place.running is not None), part, dimension)
        if isinstance(subscript, Span):
            return self._in_span(subscript, dimension)
        if isinstance(subscript, Position):
            if not 1 <= subscript.number <= len(place.positions):
                raise ModelError(f"@{subscript.number} is not a dimension of this variable. Count from @1.")
            at = subscript.number - 1
            return self._mapped(place.positions[at], place.dimensions[at], dimension)
        if isinstance(subscript, Reference) and not subscript.subscripts:
            words = [key(word) for word in subscript.path]
            if words[-1] in dimension.positions and (len(words) == 1 or words[0] in self._known):
                return dimension.positions[words[-1]]
            if len(words) == 1 and words[0] in self._known:
                part = self._known[words[0]]
                return self._mapped(self._along(part, is_open=False), part, dimension)
            if len(words) == 1 and words[0] != "time" and not _is_declared(words[0], place.scope):
                label = shown(subscript.path[0])
                raise ModelError(
                    f"{dimension.name} has no element {label!r:.80}. {suggest(label, dimension.labels)}"
                )
        if isinstance(subscript, float) and f"{subscript:g}" in dimension.positions:
            return dimension.positions[f"{subscript:g}"]
        return self._number(subscript)

    def _omitted(self, dimension: Dimension) -> int:
        occurrence = self._count("open", dimension.name)
        own = None if self._place.whole else self._place.own(dimension, occurrence)
        return self._running((dimension.name, occurrence, len(dimension.labels)), own)

    def _along(self, dimension: Dimension, is_open: bool) -> int:
        """The owner's position, unless the dimension is left open to an array function."""
        own = None if is_open else self._place.own(dimension, self._count("own", dimension.name))
        if own is None and not is_open:
            own = self._place.own(dimension)  # A[D, D] in a variable over D alone is the diagonal
        if own is not None:
            return own
        return self._running(
            (dimension.name, self._count("open", dimension.name), len(dimension.labels)), None
        )

    def _count(self, use: str, dimension: str) -> int:
        """How often this reference has already used the dimension in this way."""
        self._seen.append((use, dimension))
        return self._seen.count((use, dimension)) - 1

    def _running(self, axis: _Axis, otherwise: int | None) -> int:
        position = (self._place.running or {}).get(axis, otherwise)
        if position is None:
            raise Unbound(self._name, axis)
        return position

    def _in_span(self, span: Span, dimension: Dimension) -> int:
        first, last = (self._fixed(end, dimension) for end in span)
        length, occurrence = last - first + 1, self._count("span", "")
        if length < 1:
            raise ModelError(f"a range of {self._name!r:.80} runs backwards. Put its first element first.")
        place = self._place
        alike = [
            i for mine, i in zip(place.dimensions, place.positions, strict=True) if len(mine.labels) == length
        ]
        own = alike[occurrence] if place.running is None and occurrence < len(alike) else None
        return first + self._running((":", occurrence, length), own)

    def _fixed(self, end: Node, dimension: Dimension) -> int:
        found = self._one(end, dimension)
        if isinstance(found, float) and 1 <= found <= len(dimension.labels):
            return int(found) - 1
        if not isinstance(found, int):
            raise ModelError(
                f"a range of {self._name!r:.80} has an end that is no element. Name two elements."
            )
        return found

    def _mapped(self, position: int, given: Dimension, dimension: Dimension) -> int:
        """The same label in the array's own dimension, else the same position."""
        if key(given.labels[position]) in dimension.positions:
            return dimension.positions[key(given.labels[position])]
        if len(given.labels) != len(dimension.labels):
            raise ModelError(
                f"{self._name!r:.80} has the dimension {dimension.name}, which {given.name} does not fit. "
                "Use its own."
            )
        return position


def _is_declared(word: str, scope: Scope) -> bool:
    return word in scope.symbols or word in scope.arguments


def has_slice(node: Node) -> bool:
    if isinstance(node, float):
        return False
    if isinstance(node, Reference):
        return any(isinstance(subscript, Wildcard | Span) for subscript in node.subscripts)
    return any(map(has_slice, node.args))


def is_pinned(node: Node) -> bool:
    """Whether the one argument of an array function may depend on which element it is read for."""
    if not isinstance(node, Reference):
        return True
    return any(not isinstance(subscript, Wildcard | float) for subscript in node.subscripts)


def listed_positions(subscript: str, dimensions: Sequence[Dimension]) -> tuple[int, ...]:
    """The element that an <element> tag is for."""
    words = [key(word) for word in subscript.split(",")]
    positions = []
    for word, dimension in zip(words, dimensions, strict=False):
        numbered = int(word) - 1 if word.isascii() and word.isdigit() and len(word) < 10 else -1
        position = dimension.positions.get(word, numbered)
        if 0 <= position < len(dimension.labels):
            positions.append(position)
    if not len(words) == len(positions) == len(dimensions):
        raise ModelError(f"there is no element {subscript!r:.80}. Give a label of each of its dimensions.")
    return tuple(positions)
