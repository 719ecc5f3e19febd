"""The kinds of memory that Python and the compiled code share. They are declared as annotated classes."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Annotated, Any, Generic, TypeVar, dataclass_transform, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

_Item = TypeVar("_Item")


class Array(Generic[_Item]):
    """The address and length of numbers or records that somebody else owns. Only compiled code follows it."""

    def __getitem__(self, index: int) -> _Item:
        raise NotImplementedError

    def __setitem__(self, index: int, value: _Item) -> None:
        raise NotImplementedError

    def __add__(self, skipped: int) -> "Array[_Item]":
        """The same array without its first items."""
        raise NotImplementedError

    def __len__(self) -> int:
        raise NotImplementedError


class Vector(Array[_Item]):
    """An array that owns its items and grows. `room` is how many fit before it has to move."""

    address: int
    room: int


class Heap(Vector[_Item]):
    """A vector whose first item is the least. Records are compared by their first field."""


class Record:
    """A subclass's annotations are its fields: numbers, arrays, vectors, or other records held whole.

    A value given to a number in the class is the one that clearing gives it. The default is 0.
    """


class ReadOnly(Record):
    """Python fills it in. Compiled code that assigns to one of its fields does not compile."""


@dataclass_transform()
class Item(Record):
    """A record of numbers alone. Compiled code makes one by calling the class, to put it in a vector."""


# A field that holds the address of a record, and reads as that record.
Pointer = Annotated[_Item, "pointer"]


def is_a(kind: object, base: type) -> bool:
    """Whether an annotation, such as `Heap[int]`, is a kind of `base`."""
    plain = get_origin(kind) or kind
    return isinstance(plain, type) and issubclass(plain, base)


def item_of(kind: object) -> Any:
    """What an array holds, or what a pointer leads to."""
    return get_args(kind)[0]


@cache
def fields_of(kind: Any) -> dict[str, Any]:
    if is_a(kind, Array):
        return {"address": int, "size": int} | ({"room": int} if is_a(kind, Vector) else {})
    return get_type_hints(kind, include_extras=True)


@cache
def dtype_of(kind: Any) -> np.dtype[Any]:
    if is_a(kind, Record) or is_a(kind, Array):
        return np.dtype([(name, dtype_of(field)) for name, field in fields_of(kind).items()])
    return np.dtype(np.float64 if kind is float else np.int64)


def fill(record: NDArray[Any], fields: Mapping[str, Any]) -> None:
    """Set fields of one record. It only points to arrays, so the caller must keep those alive."""
    for name, value in fields.items():
        record[name] = span_of_array(value) if isinstance(value, np.ndarray) else value


def span_of_array(array: NDArray[Any]) -> tuple[int, int]:
    """An `Array`, as the kernel takes it."""
    return array.ctypes.data, array.size


def packed(kind: Any, rows: Sequence[Mapping[str, Any]] | Sequence[float]) -> NDArray[Any]:
    """An array of numbers or of records. Fields that the first record leaves out are 0."""
    if not is_a(kind, Record):
        return np.array(rows, dtype_of(kind))
    records: Any = rows
    array = np.zeros(len(rows), dtype_of(kind))
    for name in records[0] if rows else ():
        array[name] = [record[name] for record in records]
    return array
