"""Vectors that grow, and heaps, for items of any kind."""

from typing import Any, TypeVar

from numba import types

from hybrid.kernel.compiled.core.control import fail
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import RecordType, generic, load, made, primitive
from hybrid.kernel.compiled.core.ownership import clear_item, resize, shorten
from hybrid.kernel.layout.fault_codes import NO_MEMORY
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.records import Heap, Vector

_Item = TypeVar("_Item")


@generic
def resized(m: Machine, vector: Vector[Any], size: int) -> bool:
    """New items hold whatever was there. False where memory ran out, which is a fault."""
    if resize(vector, size):
        return True
    fail(m, NO_MEMORY, 0, 0.0)
    return False


@generic
def append(m: Machine, vector: Vector[_Item], item: _Item) -> bool:
    """False where memory ran out."""
    size = len(vector)
    if not resized(m, vector, size + 1):
        return False
    vector[size] = item
    return True


@generic
def padded(m: Machine, vector: Vector[Any], size: int) -> bool:
    """Lengthen with cleared items, if it is shorter. False where memory ran out."""
    first = len(vector)
    if size > first and not resized(m, vector, size):
        return False
    for index in range(first, size):
        clear_item(vector, index)
    return True


@generic
def compact(vector: Vector[Any], front: int) -> int:
    """Drop the items before `front`, once that pays. Returns how many went."""
    size = len(vector)
    if front < size and (front < 32 or 2 * front < size):
        return 0
    for index in range(size - front):
        vector[index] = vector[front + index]
    shorten(vector, size - front)
    return front


@primitive
def _value_of(typing: Any, item: Any) -> Any:
    """An item apart from the place where it lies, which may then be written over."""
    if not isinstance(item, RecordType):
        return item(item), lambda context, builder, signature, values: values[0]
    return made(item.kind)(item), lambda context, builder, signature, values: load(
        builder, values[0], context.get_value_type(signature.return_type)
    )


@primitive
def _key_of(typing: Any, item: Any) -> Any:
    """A number itself, or the first field of a record."""
    if isinstance(item, RecordType):
        key = made(item.kind)[0]
        return key(item), lambda context, builder, _, values: load(
            builder, values[0], context.get_value_type(key)
        )
    if isinstance(item, types.BaseTuple):
        return item[0](item), lambda context, builder, _, values: builder.extract_value(values[0], 0)
    return item(item), lambda context, builder, _, values: values[0]


@generic
def earliest(heap: Heap[Any]) -> float:
    return heap[0].time if len(heap) else INF


@generic
def second_earliest(heap: Heap[Any]) -> float:
    if len(heap) < 3:
        return heap[1].time if len(heap) == 2 else INF
    return float(min(heap[1].time, heap[2].time))


@generic
def _rise(heap: Heap[_Item], hole: int, item: _Item) -> None:
    items = heap + 0
    while hole > 0 and _key_of(items[(hole - 1) >> 1]) > _key_of(item):
        items[hole] = items[(hole - 1) >> 1]
        hole = (hole - 1) >> 1
    items[hole] = item


@generic
def push(m: Machine, heap: Heap[_Item], item: _Item) -> None:
    size = len(heap)
    if resized(m, heap, size + 1):
        _rise(heap, size, item)


@generic
def drop(heap: Heap[Any], hole: int) -> None:
    """The hole sinks to a leaf first, which needs no branch that the processor could guess wrongly."""
    items, size = heap + 0, len(heap) - 1
    if hole != size:
        while 2 * hole + 1 < size:
            child = 2 * hole + 1
            child += int(_key_of(items[child + 1]) < _key_of(items[child])) & int(child + 1 < size)
            items[hole] = items[child]
            hole = child
        _rise(heap, hole, _value_of(items[size]))
    shorten(heap, size)


@generic
def reorder(heap: Heap[Any]) -> None:
    """After its items have been changed in place."""
    for index in range(len(heap)):
        _rise(heap, index, _value_of(heap[index]))


@generic
def total_of(cohorts: Vector[Any]) -> float:
    total = 0.0
    for index in range(len(cohorts)):
        total += cohorts[index].count
    return total
