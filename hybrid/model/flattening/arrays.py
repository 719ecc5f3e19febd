"""Arrays of flat expressions: broadcasting by the name of a dimension, sums and contraction."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from hybrid import limits
from hybrid.errors import ModelError
from hybrid.model.catalog import AGAIN, Axes, Catalog, axes_of, dimension_of, spelled
from hybrid.model.expressions.tree import Expr, op


class Array(NamedTuple):
    axes: Axes
    items: Sequence[Expr]  # the last axis runs fastest
    terms: int = 1  # the most nodes in one item
    depth: int = 0
    random: bool = False


def scalar(expr: Expr) -> Array:
    return Array((), [expr])


class Algebra:
    """Operations on arrays, under one budget of terms.

    `share` gives a name to an expression that many strata read, which keeps the size of a model linear.
    """

    def __init__(self, catalog: Catalog, share: Callable[[Expr], Expr] | None) -> None:
        self._catalog = catalog
        self._share = share
        self._terms = 0

    def spend(self, terms: int) -> None:
        self._terms += terms
        limits.TERMS.check(self._terms, "with this, the size of the model")

    def shared(self, array: Array) -> Array:
        """The same values, cheap to use many times. A draw stays in place, so each use draws for itself."""
        if array.terms == 1 or array.random or self._share is None:
            return array
        return Array(array.axes, [self._share(item) for item in array.items])

    def stretched(self, array: Array, axes: Axes) -> Array:
        if array.axes == axes:
            return array
        size = self._catalog.size(axes)
        if size > len(array.items):
            array = self.shared(array)
        self.spend(size * array.terms)
        items = array.items
        return array._replace(axes=axes, items=[items[k] for k in self._catalog.positions(array.axes, axes)])

    def fitted(self, array: Array, axes: Axes) -> Array:
        """The array with one item for each stratum of something that is declared over `axes`."""
        self.check_fit(array.axes, axes, "this")
        return self.stretched(array, axes)

    def check_fit(self, own: Axes, axes: Axes, subject: str) -> None:
        extra = tuple(axis for axis in own if axis not in axes)
        if any(axis.endswith(AGAIN) for axis in extra):
            raise ModelError(
                f"{subject} is over {spelled(own)}, and must be over {spelled(axes)}. Use a repeated "
                "dimension as in `contacts @ I`."
            )
        if extra:
            label = next(iter(self._catalog.labels[extra[0]]))
            raise ModelError(
                f"{subject} has a value for each {spelled(extra)}, where one is needed. Name "
                f"{spelled(extra)} in `over`, choose one as in x[{label}], or add them up with sum(x)."
            )
        _check_unambiguous([own], axes)

    def combined(self, build: Callable[..., Expr], arrays: Sequence[Array], draws: bool = False) -> Array:
        """`build` applied stratum by stratum, over all the dimensions that the arrays have."""
        axes = joined([array.axes for array in arrays])
        self.spend(self._catalog.size(axes))
        arrays = [self.stretched(array, axes) for array in arrays]
        depth = 1 + max(array.depth for array in arrays)
        limits.NESTING.check(depth - 1, "the expression")
        return Array(
            axes,
            list(map(build, *(array.items for array in arrays))),
            1 + sum(array.terms for array in arrays),
            depth,
            draws or any(array.random for array in arrays),
        )

    def apply(self, name: str, *arrays: Array) -> Array:
        return self.combined(lambda *args: op(name, *args), arrays)

    def reduced(self, name: str, array: Array, away: Axes) -> Array:
        """The sum, least or greatest along the axes `away`."""
        kept = tuple(axis for axis in array.axes if axis not in away)
        starts, steps = (self._catalog.positions(array.axes, axes) for axes in (kept, away))
        items = [_folded(name, [array.items[start + step] for step in steps]) for start in starts]
        return Array(axes_of(kept), items, 1 + len(steps) * array.terms, array.depth + 1, array.random)

    def contracted(self, left: Array, right: Array) -> Array:
        """`left @ right`: the sum of products along the last dimension of `left`."""
        inner = dimension_of(left.axes[-1]) if left.axes else ""
        if inner not in right.axes:
            raise ModelError(
                f"`@` sums along the last dimension on its left, but the left is over {spelled(left.axes)} "
                f"and the right over {spelled(right.axes)}. Give both that dimension, or write *."
            )
        rest = tuple(axis for axis in right.axes if axis != inner)
        axes = tuple(dict.fromkeys(left.axes[:-1] + rest))
        length = self._catalog.length(inner)
        left, right = self.shared(left), self.shared(right)
        terms = length * (left.terms + right.terms - 1)
        self.spend(self._catalog.size(axes) * terms)
        left_starts = self._catalog.positions(left.axes, axes, {left.axes[-1]: 0})
        right_starts = self._catalog.positions(right.axes, axes, {inner: 0})
        stride = self._catalog.size(right.axes[right.axes.index(inner) + 1 :])
        items = [
            _dot(left.items[a : a + length], right.items[b : b + length * stride : stride])
            for a, b in zip(left_starts, right_starts, strict=True)
        ]
        depth = 2 + max(left.depth, right.depth)
        limits.NESTING.check(depth - 1, "the expression")
        return Array(axes_of(axes), items, 1 + terms, depth, left.random or right.random)


def joined(shapes: Sequence[Axes]) -> Axes:
    """All the axes of these shapes. A matrix, or else the widest, keeps its last axis last, for `@`."""
    main = max(shapes, key=lambda shape: (any(axis.endswith(AGAIN) for axis in shape), len(shape)))
    axes = (*dict.fromkeys(axis for shape in shapes for axis in shape if axis not in main), *main)
    _check_unambiguous(shapes, axes)
    return axes


def _check_unambiguous(shapes: Sequence[Axes], axes: Axes) -> None:
    for again in (axis for axis in axes if axis.endswith(AGAIN)):
        name = dimension_of(again)
        if any(name in shape and again not in shape for shape in shapes):
            raise ModelError(
                f"one array has {name} twice and another once, so it is not clear which is meant. "
                "Use a repeated dimension as in `contacts @ (I / N)`."
            )


def _folded(name: str, items: list[Expr]) -> Expr:
    return items[0] if len(items) == 1 else op(name, *items)


def _dot(left: Sequence[Expr], right: Sequence[Expr]) -> Expr:
    # Zeros are left out, so that a sparse matrix costs only its entries.
    products = [op("*", a, b) for a, b in zip(left, right, strict=True) if a != 0 and b != 0]
    return _folded("+", products) if products else 0.0
