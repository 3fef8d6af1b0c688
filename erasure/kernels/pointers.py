"""Raw memory for Numba code, in which an address is a plain integer."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

# With no allocator and no exceptions, the machine code needs nothing from Numba when it runs.
OPTIONS = {"_nrt": False, "error_model": "numpy"}

inlined = register_jitable(forceinline=True, no_cfunc_wrapper=True, **OPTIONS)


def caster(kind: Any) -> Any:
    """A function that sees an address as this kind of pointer or record."""

    def emit(context: Any, builder: ir.IRBuilder, _: Any, arguments: list[ir.Value]) -> ir.Value:
        return builder.inttoptr(arguments[0], context.get_value_type(kind))

    return intrinsic(lambda typing, address: (kind(types.int64), emit))


bytes_at = caster(types.CPointer(types.uint8))
words_at = caster(types.CPointer(types.int64))


@intrinsic
def call_at(typing: Any, address: Any, arguments: Any) -> Any:
    """Calls the C function at this address with a tuple of integers."""

    def emit(context: Any, builder: ir.IRBuilder, _: Any, values: list[ir.Value]) -> None:
        words = [builder.extract_value(values[1], index) for index in range(len(arguments))]
        kind = ir.FunctionType(ir.VoidType(), [word.type for word in words])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), words)

    return types.void(types.int64, types.UniTuple(types.int64, len(arguments))), emit


@intrinsic
def fence(typing: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, *_: Any) -> None:
        builder.fence("seq_cst")

    return types.void(), emit
