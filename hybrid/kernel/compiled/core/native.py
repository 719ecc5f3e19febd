"""Teaches Numba our records and arrays, and marks the functions that it compiles."""

import operator
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, NamedTuple, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
)

from hybrid.kernel.layout import machine  # noqa: F401, as it declares the kinds of `Item`
from hybrid.kernel.layout.records import (
    Array,
    Item,
    ReadOnly,
    Record,
    Vector,
    dtype_of,
    fields_of,
    is_a,
    item_of,
)

_Function = TypeVar("_Function", bound=Callable[..., Any])
ADDRESS = ir.IntType(8).as_pointer()
INTEGER = ir.IntType(64)
_SPAN = ir.LiteralStructType([ADDRESS, INTEGER])
# Division by 0 gives infinity or NaN, and nothing is allocated behind our back: so no call can raise.
OPTIONS = {"error_model": "numpy", "_nrt": False}


class Unit(NamedTuple):
    symbol: str
    function: Callable[..., Any]
    signature: Any
    exported: bool


UNITS: list[Unit] = []
# `toolchain.build` sets these before the rest is imported. They change speed, and no bit.
VECTOR = 4
CHECKS_BOUNDS = False


class _Declared(types.Type):  # type: ignore[misc]
    def __init__(self, kind: Any) -> None:
        self.kind = kind
        super().__init__(f"{type(self).__name__}({kind!r})")


class RecordType(_Declared):
    """The address of a record, or of the three fields of a vector."""


class ArrayType(_Declared):
    """The address of items of this kind, and their number."""


class RowsType(_Declared):
    """An array of doubles that is read and written a vector of this kind at a time."""


register_model(RecordType)(models.OpaqueModel)
for _type in (ArrayType, RowsType):
    register_model(_type)(lambda manager, kind: models.PrimitiveModel(manager, kind, _SPAN))


def is_held_whole(kind: Any) -> bool:
    """Whether a field or an item of this kind is worked on where it lies, through its address."""
    return is_a(kind, Record) or is_a(kind, Vector)


@cache
def numba_type(kind: Any) -> Any:
    if get_origin(kind) is Annotated:
        target, note = get_args(kind)
        return note if isinstance(note, types.Type) else RecordType(target)
    if is_held_whole(kind):
        return RecordType(kind)
    if is_a(kind, Array):
        return ArrayType(item_of(kind))
    return {int: types.int64, float: types.float64, bool: types.int64, type(None): types.void}[kind]


def _unit(function: _Function, exported: bool) -> _Function:
    *arguments, result = (numba_type(kind) for kind in get_type_hints(function, include_extras=True).values())
    module = "" if exported else function.__module__.partition(".compiled.")[2].replace(".", "_") + "_"
    UNITS.append(Unit(f"hybrid_{module}{function.__name__}", function, result(*arguments), exported))
    return cast(_Function, types.ExternalFunction(UNITS[-1].symbol, UNITS[-1].signature))


def compiled(function: _Function) -> _Function:
    """Compiled by itself, for the types that it is annotated with. All are linked and optimised together."""
    return _unit(function, exported=False)


def exported(function: _Function) -> _Function:
    """Compiled, and callable from Python. An array is passed as its address and its length."""
    return _unit(function, exported=True)


def generic(function: _Function) -> _Function:
    """Compiled into each caller, for the types that it is given. Rows and numbers give the same bits."""
    jit = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
    return cast(_Function, jit(function))


def primitive(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that writes its own instructions."""
    return cast(Callable[..., Any], intrinsic(function))


def from_c(name: str, result: Any, *arguments: Any) -> Callable[..., Any]:
    signature = numba_type(result)(*map(numba_type, arguments))
    return cast(Callable[..., Any], types.ExternalFunction(name, signature))


def typed(operation: Any, typer: Callable[..., Any]) -> None:
    type_callable(operation)(lambda context: typer)


def declared(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    known = builder.module.globals.get(name)
    return known or ir.Function(builder.module, ir.FunctionType(result, arguments), name)


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    return builder.call(declared(builder, name, result, [value.type for value in arguments]), arguments)


def _bounds_check(module: Any) -> Any:
    """A function that prints its text and ends the process, unless an index is below a size."""
    if "check_bounds" not in module.globals:
        check = ir.Function(
            module, ir.FunctionType(ir.VoidType(), [INTEGER, INTEGER, ADDRESS]), "check_bounds"
        )
        check.linkage = "linkonce_odr"
        check.attributes.add("alwaysinline")
        builder, (index, size, text) = ir.IRBuilder(check.append_basic_block()), check.args
        # A negative index is a huge one here.
        with builder.if_then(builder.icmp_unsigned(">=", index, size), likely=False):
            call(builder, "perror", ir.VoidType(), text)
            call(builder, "abort", ir.VoidType())
            builder.unreachable()
        builder.ret_void()
    return module.globals["check_bounds"]


def check_index(context: Any, builder: Any, index: Any, size: Any) -> None:
    """In the build that the tests use. It cannot raise, and must not go on, so it ends the process."""
    if CHECKS_BOUNDS:
        text = context.insert_const_string(builder.module, f"index out of bounds in {builder.module.name}")
        builder.call(_bounds_check(builder.module), [index, size, text])


def shifted(builder: Any, address: Any, index: Any, kind: Any) -> Any:
    """The address of an item of this kind."""
    return builder.gep(address, [builder.mul(index, INTEGER(dtype_of(kind).itemsize))], inbounds=True)


def field_at(builder: Any, kind: Any, address: Any, name: str) -> Any:
    return builder.gep(address, [INTEGER(cast(Any, dtype_of(kind).fields)[name][1])], inbounds=True)


def load(builder: Any, address: Any, kind: Any) -> Any:
    return builder.load(builder.bitcast(address, kind.as_pointer()))


def store(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(address, value.type.as_pointer()))


def _span(builder: Any, address: Any, size: Any) -> Any:
    return builder.insert_value(builder.insert_value(_SPAN(ir.Undefined), address, 0), size, 1)


def _load_span(builder: Any, address: Any) -> tuple[Any, Any]:
    return load(builder, address, ADDRESS), load(builder, field_at(builder, Array, address, "size"), INTEGER)


def span_of(builder: Any, given: Any, value: Any) -> tuple[Any, Any]:
    """The address and the length of an array or a vector."""
    if isinstance(given, RecordType):
        return _load_span(builder, value)
    return builder.extract_value(value, 0), builder.extract_value(value, 1)


def _read(context: Any, builder: Any, kind: Any, address: Any) -> Any:
    if is_held_whole(kind):
        return address
    if is_a(kind, Array):
        return _span(builder, *_load_span(builder, address))
    return load(builder, address, context.get_value_type(numba_type(kind)))


def _write(context: Any, builder: Any, kind: Any, address: Any, value: Any, given: Any) -> Any:
    if is_a(kind, Item):
        for place, (name, field) in enumerate(fields_of(kind).items()):
            part = (
                builder.extract_value(value, place)
                if given == made(kind)
                else _read(context, builder, field, field_at(builder, kind, _same(value, given, kind), name))
            )
            store(builder, field_at(builder, kind, address, name), part)
    elif is_held_whole(kind):
        raise TypeError(f"{kind} may own memory, so copy it with `ownership.copy`")
    else:
        store(builder, address, context.cast(builder, value, given, numba_type(kind)))
    return context.get_dummy_value()


def _same(value: Any, given: Any, kind: Any) -> Any:
    if given != RecordType(kind):
        raise TypeError(f"{given} is stored in place of {kind}")
    return value


def made(item: Any) -> Any:
    """The type of an item that has been made, and lies nowhere yet."""
    return types.Tuple([numba_type(field) for field in fields_of(item).values()])


def _allow_making(item: type) -> None:
    result = made(item)

    class Making(AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Any, keywords: Any) -> Any:
            return result(*result)

    infer_global(item)(Making)
    lower_builtin(item, *result)(
        lambda context, builder, _, values: context.make_tuple(builder, result, values)
    )


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return numba_type(fields_of(record.kind)[name]) if name in fields_of(record.kind) else None


def _get_field(context: Any, builder: Any, record: RecordType, address: Any, name: str) -> Any:
    place = field_at(builder, record.kind, address, name)
    return _read(context, builder, fields_of(record.kind)[name], place)


def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> Any:
    record, given = signature.args
    if is_a(record.kind, ReadOnly):
        raise TypeError(f"{record.kind.__name__}.{name} is read-only")
    place = field_at(builder, record.kind, values[0], name)
    return _write(context, builder, fields_of(record.kind)[name], place, values[1], given)


def items_in(given: Any) -> Any:
    """The kind of item in an array or a vector, and None for any other type."""
    if isinstance(given, RecordType) and is_a(given.kind, Vector):
        return item_of(given.kind)
    return given.kind if isinstance(given, ArrayType) else None


def _item(context: Any, builder: Any, signature: Any, values: Any, past_the_end: int = 0) -> tuple[Any, Any]:
    """The address of an item, and how many there are from it on."""
    address, size = span_of(builder, signature.args[0], values[0])
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    check_index(context, builder, index, builder.add(size, INTEGER(past_the_end)))
    return shifted(builder, address, index, items_in(signature.args[0])), builder.sub(size, index)


def _get_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _read(context, builder, items_in(signature.args[0]), _item(context, builder, signature, values)[0])


def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, _ = _item(context, builder, signature, values)
    return _write(context, builder, items_in(signature.args[0]), address, values[2], signature.args[2])


def _skip(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _span(builder, *_item(context, builder, signature, values, past_the_end=1))


def _indexed(array: Any, index: Any) -> bool:
    return items_in(array) is not None and isinstance(index, types.Integer)


infer_getattr(_Fields)
lower_getattr_generic(RecordType)(_get_field)
lower_setattr_generic(RecordType)(_set_field)
typed(operator.getitem, lambda array, index: numba_type(items_in(array)) if _indexed(array, index) else None)
typed(operator.setitem, lambda array, index, value: types.none if _indexed(array, index) else None)
typed(operator.add, lambda array, index: ArrayType(items_in(array)) if _indexed(array, index) else None)
typed(len, lambda array: types.int64 if items_in(array) else None)
for _type in (ArrayType, RecordType):
    lower_builtin(operator.getitem, _type, types.Integer)(_get_item)
    lower_builtin(operator.setitem, _type, types.Integer, types.Any)(_set_item)
    lower_builtin(operator.add, _type, types.Integer)(_skip)
    lower_builtin(len, _type)(
        lambda context, builder, signature, values: span_of(builder, signature.args[0], values[0])[1]
    )
for _item_kind in Item.__subclasses__():
    _allow_making(_item_kind)


@primitive
def call_back(typing: Any, address: Any, request: Any) -> Any:
    """Call the C function at `address` with a whole number."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [INTEGER])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])
        return context.get_dummy_value()

    return types.void(types.int64, types.int64), write
