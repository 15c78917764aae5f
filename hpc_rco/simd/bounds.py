"""Keep kernels inside their arrays.

Kernels go through raw pointers, so each one starts by checking its arguments with `require_shape`
and `require`. Both work in a kernel, where they cost nothing measurable, and in plain Python.

With NUMBA_BOUNDSCHECK=1, Numba checks every index into an array. Pointers then remember their
array too, and every access through one is checked. Either raises IndexError.
"""

import operator
from typing import Any

import numba
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_jitable, register_model

from hpc_rco.helpers.arrays import Array

CHECKED = bool(numba.config.BOUNDSCHECK)


@register_jitable
def require(condition: bool) -> None:
    """Refuse arguments whose sizes do not meet `condition`."""
    if not condition:
        raise ValueError("a kernel was given arrays whose shapes do not fit together")


def require_shape(array: Array, shape: tuple[int, ...]) -> None:
    """Refuse an array of any other shape."""
    if array.shape != shape:
        raise ValueError(f"a kernel needs an array of shape {shape}, and was given {array.shape}")


@overload(require_shape, strict=False)
def _require_shape_in_a_kernel(array: Any, shape: Any) -> Any:
    return lambda array, shape: require(array.shape == shape)


class _CheckedPointer(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"CheckedPointer[{dtype}]")


@register_model(_CheckedPointer)
class _CheckedPointerModel(models.StructModel):
    def __init__(self, manager: Any, pointer: _CheckedPointer) -> None:
        start = types.CPointer(pointer.dtype)
        members = [("start", start), ("size", types.intp), ("offset", types.intp)]
        super().__init__(manager, pointer, members)


def pointer_type(dtype: Any) -> Any:
    return _CheckedPointer(dtype) if CHECKED else types.CPointer(dtype)


def emit_address(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Code for a pointer to the first entry of an array of type `kind`."""
    array = context.make_array(kind)(context, builder, value)
    if not CHECKED:
        return array.data
    return cgutils.make_anonymous_struct(builder, [array.data, array.nitems, array.nitems.type(0)])


def emit_advance(builder: Any, pointer: Any, count: Any) -> Any:
    """Code for `pointer`, moved on by `count` entries."""
    if not CHECKED:
        return builder.gep(pointer, [count])
    return builder.insert_value(pointer, builder.add(builder.extract_value(pointer, 2), count), 2)


def emit_access(context: Any, builder: Any, pointer: Any, index: Any, count: int) -> Any:
    """Code for the raw address of `count` entries from `pointer[index]` on."""
    if not CHECKED:
        return builder.gep(pointer, [index])
    start, size, offset = (builder.extract_value(pointer, member) for member in range(3))
    first = builder.add(offset, index)
    before = builder.icmp_signed("<", first, first.type(0))
    beyond = builder.icmp_signed(">", builder.add(first, first.type(count)), size)
    with builder.if_then(builder.or_(before, beyond), likely=False):
        context.call_conv.return_user_exc(builder, IndexError, ("a pointer left its array",))
    return builder.gep(start, [first])


@intrinsic
def _checked(_: Any, pointer: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return emit_access(context, builder, values[0], values[1], 1)

    return types.CPointer(pointer.dtype)(pointer, types.intp), emit


def _get(pointer: Any, index: Any) -> Any:
    def get(pointer: Any, index: Any) -> Any:
        return _checked(pointer, index)[0]

    return get if isinstance(pointer, _CheckedPointer) else None


def _set(pointer: Any, index: Any, value: Any) -> Any:
    def put(pointer: Any, index: Any, value: Any) -> Any:
        _checked(pointer, index)[0] = value

    return put if isinstance(pointer, _CheckedPointer) else None


if CHECKED:
    overload(operator.getitem)(_get)
    overload(operator.setitem)(_set)
