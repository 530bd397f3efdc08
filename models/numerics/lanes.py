"""A vector of four doubles for compiled loops, so that one instruction works on four problems at once.

Numba does not vectorise loops over sparse patterns by itself. These types are plain LLVM vectors, which compile for
any processor: to one AVX2 register where there is one, and to narrower ones elsewhere. Sums keep their order. A product
may be fused with a sum, which only drops a rounding, so bounds on rounding hold either way.

A lane array is a C-contiguous array of doubles whose last axis has the length WIDTH. `load` and `store` count whole
vectors from its start, whatever its other axes are, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.jit import F

WIDTH = 4  # one AVX2 register; eight lanes are quicker at 118 buses, but overflow the cache from about 1,000
Lanes = Any  # these exist only inside compiled loops
Mask = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_CACHE_LINE = 64  # bytes
_intrinsic: Callable[..., Callable[..., Any]] = intrinsic  # callers do not pass the first argument


class _LanesType(types.Type):
    pass


class _MaskType(types.Type):
    pass


_lanes = _LanesType("Lanes")
_mask = _MaskType("LaneMask")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


def inner(function: F, **options: Any) -> F:
    """Like `strict`, for a loop that allocates nothing and that only compiled loops call. It compiles far sooner."""
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(F, numba.njit(function, error_model="numpy", **options))


def inlined(function: F) -> F:
    return inner(function, forceinline=True)


def lane_array(*shape: int) -> Floats:
    """Zeros, aligned so that no vector straddles two cache lines."""
    size = int(np.prod(shape)) * WIDTH
    spare = np.zeros(size + _CACHE_LINE // 8)
    first = -spare.ctypes.data % _CACHE_LINE // 8
    return spare[first : first + size].reshape(*shape, WIDTH)


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A number stands for itself in every lane."""
    if kind in (_lanes, _mask):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def _on_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        pairs = zip(values, called.args, strict=True)
        return emit(builder, *(_vector(context, builder, *pair) for pair in pairs))

    return lower


def _define(function: Any, overloads: list[tuple[Any, ...]], result: Any, emit: Callable[..., Any]) -> None:
    """Gives a Python operator a meaning for lanes or masks."""
    classes = [tuple(types.Number if kind is None else type(kind) for kind in kinds) for kinds in overloads]

    class Template(AbstractTemplate):
        def generic(self, arguments: Any, _: Any) -> Any:
            fits = any(len(each) == len(arguments) and all(map(isinstance, arguments, each)) for each in classes)
            return signature(result, *arguments) if fits else None

    infer_global(function)(Template)
    for each in classes:
        lower_builtin(function, *each)(_on_vectors(emit))


def _call(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [value])

    return emit


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(sign: str) -> Callable[..., Any]:
    """False in a lane that holds a NaN."""
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _choice(sign: str) -> Callable[..., Any]:
    """The second argument, where either is NaN."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def _define_operators() -> None:
    mixed: list[tuple[Any, ...]] = [(_lanes, _lanes), (_lanes, None), (None, _lanes)]
    for name, instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
        for prefix in ("", "i"):
            _define(getattr(operator, prefix + name), mixed, _lanes, _arithmetic(instruction))
    for name, sign in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">=")):
        _define(getattr(operator, name), mixed, _mask, _comparison(sign))
    for function in (operator.and_, operator.iand):
        _define(function, [(_mask, _mask)], _mask, lambda builder, a, b: builder.and_(a, b))
    for function in (operator.or_, operator.ior):
        _define(function, [(_mask, _mask)], _mask, lambda builder, a, b: builder.or_(a, b))
    _define(operator.invert, [(_mask,)], _mask, lambda builder, a: builder.xor(a, ir.Constant(_BITS, [1] * WIDTH)))
    _define(operator.neg, [(_lanes,)], _lanes, lambda builder, a: builder.fneg(a))
    _define(abs, [(_lanes,)], _lanes, _call("fabs"))


_define_operators()


@_intrinsic
def splat(_: Any, number: Any) -> Any:
    return _lanes(number), _on_vectors(lambda _, vector: vector)


@_intrinsic
def vector(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        result = ir.Constant(_VECTOR, None)
        for each, (value, kind) in enumerate(zip(values, called.args, strict=True)):
            number = context.cast(builder, value, kind, types.float64)
            result = builder.insert_element(result, number, ir.IntType(32)(each))
        return result

    return _lanes(a, b, c, d), lower


@_intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _lanes(a), _on_vectors(_call("sqrt"))


@_intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    return _lanes(a, b), _on_vectors(_choice(">"))


@_intrinsic
def smaller(_: Any, a: Any, b: Any) -> Any:
    return _lanes(a, b), _on_vectors(_choice("<"))


@_intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    return _lanes(mask, a, b), _on_vectors(lambda builder, *values: builder.select(*values))


@_intrinsic
def in_any(_: Any, mask: Any) -> Any:
    def emit(builder: Any, bits: Any) -> Any:
        return builder.icmp_unsigned("!=", builder.bitcast(bits, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))

    return types.boolean(mask), _on_vectors(emit)


@_intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    """One lane of a vector or a mask."""
    result = types.boolean if vector == _mask else types.float64
    return result(vector, index), lambda _, builder, __, values: builder.extract_element(*values)


def _address(context: Any, builder: Any, called: Any, values: Any, offset: int) -> Any:
    data = context.make_array(called.args[0])(context, builder, values[0]).data
    index = builder.add(context.cast(builder, values[1], called.args[1], types.intp), cgutils.intp_t(offset))
    return builder.bitcast(builder.gep(data, [builder.mul(index, cgutils.intp_t(WIDTH))]), _VECTOR.as_pointer())


def _loader(count: int) -> Any:
    result = _lanes if count == 1 else types.UniTuple(_lanes, count)

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        addresses = [_address(context, builder, called, values, offset) for offset in range(count)]
        vectors = [builder.load(address, align=8, typ=_VECTOR) for address in addresses]
        return vectors[0] if count == 1 else context.make_tuple(builder, result, vectors)

    def typed(_: Any, array: Any, index: Any) -> Any:
        return result(array, index), lower

    return _intrinsic(typed)


load = _loader(1)
load2 = _loader(2)
load4 = _loader(4)


def _writer(*, adding: bool) -> Any:
    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        kind = called.args[2]
        parts = [(values[2], kind)]
        if isinstance(kind, types.Tuple | types.UniTuple):
            parts = list(zip(cgutils.unpack_tuple(builder, values[2]), kind.types, strict=True))
        for offset, part in enumerate(parts):
            address = _address(context, builder, called, values, offset)
            vector = _vector(context, builder, *part)
            if adding:
                vector = _arithmetic("fadd")(builder, builder.load(address, align=8, typ=_VECTOR), vector)
            builder.store(vector, address, align=8)
        return context.get_dummy_value()

    def typed(_: Any, array: Any, index: Any, value: Any) -> Any:
        return types.none(array, index, value), lower

    return _intrinsic(typed)


store = _writer(adding=False)  # takes a vector, a number, or a tuple of them for successive places
add_to = _writer(adding=True)


def _cells(context: Any, builder: Any, called: Any, values: Any) -> list[Any]:
    table = context.make_array(called.args[0])(context, builder, values[0])
    width = builder.extract_value(table.shape, 1)
    column = context.cast(builder, values[2], called.args[2], types.intp)
    rows = cgutils.unpack_tuple(builder, values[1], WIDTH)
    return [builder.gep(table.data, [builder.add(builder.mul(row, width), column)]) for row in rows]


@_intrinsic
def gather(_: Any, table: Any, rows: Any, column: Any) -> Any:
    """One column of a C-contiguous table, with a tuple that gives the row for each lane."""

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        vector = ir.Constant(_VECTOR, None)
        for each, cell in enumerate(_cells(context, builder, called, values)):
            number = context.cast(builder, builder.load(cell), table.dtype, types.float64)
            vector = builder.insert_element(vector, number, ir.IntType(32)(each))
        return vector

    return _lanes(table, rows, column), lower


@_intrinsic
def scatter(_: Any, table: Any, rows: Any, column: Any, vector: Any) -> Any:
    """The reverse of `gather`."""

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        for each, cell in enumerate(_cells(context, builder, called, values)):
            number = builder.extract_element(values[3], ir.IntType(32)(each))
            builder.store(context.cast(builder, number, types.float64, table.dtype), cell)
        return context.get_dummy_value()

    return types.none(table, rows, column, vector), lower
