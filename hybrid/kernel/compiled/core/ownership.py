"""Copies, clears and frees any record by going through its fields, so that none can be forgotten.

Vectors are all that owns memory. A vector keeps its memory when it shrinks, and so do the items beyond its
length, which saves a replication from allocating what the last one had.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hybrid.kernel.compiled.core.native import (
    ADDRESS,
    INTEGER,
    RecordType,
    call,
    compiled,
    field_at,
    from_c,
    items_in,
    load,
    primitive,
    shifted,
    store,
)
from hybrid.kernel.layout.records import Array, Record, Vector, dtype_of, fields_of, is_a, item_of

_realloc = from_c("realloc", int, int, int)
_memset = from_c("memset", int, int, int, int)


@compiled
def _grow(vector: Vector[int], size: int, item_bytes: int, zeroed: bool) -> bool:
    """For a vector of any items. Those that own memory must begin with none."""
    # The first size is often the last, and a batch that pauses has many states.
    room = size + size // 2 + 8 if vector.room else size
    address = _realloc(vector.address, room * item_bytes)
    if not address:
        return False
    if zeroed:
        _memset(address + vector.room * item_bytes, 0, (room - vector.room) * item_bytes)
    vector.address, vector.room = address, room
    return True


def _owns_memory(kind: Any) -> bool:
    return is_a(kind, Vector) or (is_a(kind, Record) and any(map(_owns_memory, fields_of(kind).values())))


def _borrows_memory(kind: Any) -> bool:
    if is_a(kind, Record):
        return any(map(_borrows_memory, fields_of(kind).values()))
    return _borrows_memory(item_of(kind)) if is_a(kind, Vector) else kind not in (int, float)


def _part(builder: Any, vector: Any, name: str) -> Any:
    return load(builder, field_at(builder, Vector, vector, name), ADDRESS if name == "address" else INTEGER)


def _set_size(builder: Any, vector: Any, size: Any) -> None:
    store(builder, field_at(builder, Vector, vector, "size"), size)


def _resize(builder: Any, item: Any, vector: Any, size: Any) -> Any:
    """True where there was room. Otherwise the vector stays as it was."""
    fits = cgutils.alloca_once(builder, cgutils.bool_t)
    builder.store(cgutils.true_bit, fits)
    with builder.if_then(builder.icmp_signed(">", size, _part(builder, vector, "room")), likely=False):
        facts = INTEGER(dtype_of(item).itemsize), INTEGER(int(_owns_memory(item)))
        grown = call(builder, _grow.symbol, INTEGER, vector, size, *facts)  # type: ignore[attr-defined]
        builder.store(builder.trunc(grown, cgutils.bool_t), fits)
    _set_size(builder, vector, builder.select(builder.load(fits), size, _part(builder, vector, "size")))
    return builder.load(fits)


def _clear(builder: Any, kind: Any, address: Any, default: float = 0) -> None:
    if is_a(kind, Array):
        _set_size(builder, address, INTEGER(0))
    elif is_a(kind, Record):
        for name, field in fields_of(kind).items():
            _clear(builder, field, field_at(builder, kind, address, name), getattr(kind, name, 0))
    else:
        store(builder, address, ir.DoubleType()(default) if kind is float else INTEGER(default))


def _free(builder: Any, kind: Any, address: Any) -> None:
    if is_a(kind, Vector):
        item, items = item_of(kind), _part(builder, address, "address")
        if _owns_memory(item):
            with cgutils.for_range(builder, _part(builder, address, "room")) as loop:
                _free(builder, item, shifted(builder, items, loop.index, item))
        call(builder, "free", ir.VoidType(), items)
        for name in fields_of(kind):
            store(builder, field_at(builder, kind, address, name), INTEGER(0))
    elif is_a(kind, Record):
        for name, field in fields_of(kind).items():
            _free(builder, field, field_at(builder, kind, address, name))


def _copy(builder: Any, kind: Any, target: Any, source: Any, whole: Any) -> None:
    """`whole` is the address of a flag, which is cleared where memory runs out."""
    if not _owns_memory(kind):
        cgutils.raw_memcpy(builder, target, source, INTEGER(1), dtype_of(kind).itemsize, align=8)
    elif is_a(kind, Record):
        for name, field in fields_of(kind).items():
            into, out_of = (field_at(builder, kind, end, name) for end in (target, source))
            _copy(builder, field, into, out_of, whole)
    else:
        item, size = item_of(kind), _part(builder, source, "size")
        fits = _resize(builder, item, target, size)
        builder.store(builder.and_(builder.load(whole), fits), whole)
        with builder.if_then(builder.and_(fits, builder.icmp_signed(">", size, INTEGER(0)))):
            ends = [_part(builder, end, "address") for end in (target, source)]
            if _owns_memory(item):
                with cgutils.for_range(builder, size) as loop:
                    into, out_of = (shifted(builder, end, loop.index, item) for end in ends)
                    _copy(builder, item, into, out_of, whole)
            else:
                cgutils.raw_memcpy(builder, *ends, size, dtype_of(item).itemsize, align=8)


def _on_a_record(write: Callable[[Any, Any, Any], None]) -> Callable[..., Any]:
    def apply(typing: Any, record: RecordType) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            write(builder, record.kind, values[0])
            return context.get_dummy_value()

        return types.void(record), lower

    return primitive(apply)


# Empties the vectors of a record, or a vector itself, and gives its numbers their defaults.
clear = _on_a_record(_clear)
# Gives back the memory of its vectors, which are then empty.
free = _on_a_record(_free)


@primitive
def copy(typing: Any, target: RecordType, source: RecordType) -> Any:
    """Make one record equal to another, with no memory in common. False where memory ran out."""
    if target != source or _borrows_memory(source.kind):
        raise TypeError(f"{source} cannot be copied to {target}: a copy holds only numbers and vectors")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = cgutils.alloca_once(builder, cgutils.bool_t)
        builder.store(cgutils.true_bit, whole)
        _copy(builder, source.kind, values[0], values[1], whole)
        return builder.load(whole)

    return types.boolean(target, source), lower


@primitive
def resize(typing: Any, vector: RecordType, size: Any) -> Any:
    """New items hold whatever was there. False where memory ran out."""
    return types.boolean(vector, types.int64), lambda context, builder, signature, values: _resize(
        builder, items_in(vector), *values
    )


@primitive
def shorten(typing: Any, vector: RecordType, size: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _set_size(builder, *values)
        return context.get_dummy_value()

    return types.void(vector, types.int64), lower


@primitive
def clear_item(typing: Any, vector: RecordType, index: Any) -> Any:
    """Like `clear`, for an item that may be a plain number."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        item = items_in(vector)
        _clear(builder, item, shifted(builder, _part(builder, values[0], "address"), values[1], item))
        return context.get_dummy_value()

    return types.void(vector, types.int64), lower
