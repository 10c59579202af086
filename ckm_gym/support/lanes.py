"""Vectors of `LANES` doubles for compiled code, with + - * / and the functions here.

numba vectorises only loops over memory. These values stay in registers.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from ckm_gym.support.arrays import Floats
from ckm_gym.support.compiling import intrinsic_for

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    pass


_lanes = _LanesType("lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)  # type: ignore[no-untyped-call]


def aligned_rows(count: int) -> Floats:
    """An empty array of `LANES` columns whose rows begin on a cache line, so that they load faster."""
    room = np.empty((count + 1) * LANES)
    return room[-room.ctypes.data % 64 // 8 :][: count * LANES].reshape(-1, LANES)


def _lanes_at(array: Floats, first: int) -> Floats:
    return array.reshape(-1)[int(first) :][:LANES]


def _address(context: Any, builder: Any, signature: Any, arguments: Any, stride: int = LANES) -> Any:
    data = context.data_model_manager[signature.args[0]].get(builder, arguments[0], "data")
    first = builder.mul(context.cast(builder, arguments[1], signature.args[1], types.int64), ir.IntType(64)(stride))
    return builder.bitcast(builder.gep(data, [first]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}.v{LANES}f64", fnty=kind), values)


@intrinsic_for(lambda array, row: _lanes_at(array, int(row) * LANES).copy())
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous float64 array of `LANES` columns."""
    return _lanes(array, row), lambda *call: call[1].load(_address(*call), align=8)


@intrinsic_for(lambda array, first: _lanes_at(array, first).copy())
def load_from(_: Any, array: Any, first: Any) -> Any:
    """`LANES` values in a row of a contiguous float64 array, from any flat index."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, 1), align=8)

    return _lanes(array, first), build


@intrinsic_for(lambda array, row, value: np.copyto(_lanes_at(array, int(row) * LANES), value))
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write such a row."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, row, value), build


@intrinsic_for(lambda number: np.full(LANES, float(number)))
def spread(_: Any, number: Any) -> Any:
    """One number in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(types.float64), build


@intrinsic_for(lambda value: np.sqrt(np.maximum(value, 1e-300)))
def root(_: Any, value: Any) -> Any:
    """The square root of a value that is first raised to at least 1e-300."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "sqrt", _call(builder, "maxnum", arguments[0], _VECTOR([1e-300] * LANES)))

    return _lanes(value), build


def _define(function: Any, instruction: str) -> None:
    @type_callable(function)
    def _typer(_: Any) -> Any:
        return lambda left, right: _lanes if left == right == _lanes else None

    @lower_builtin(function, _lanes, _lanes)  # type: ignore[untyped-decorator]
    def _build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=["contract"])


for _function, _name in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(_function, _name)
