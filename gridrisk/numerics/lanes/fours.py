"""Four double-precision numbers as one: a row of a 4×4 block."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gridrisk.numerics.lanes.vectors import register

_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_LANES, load, store = register("FourLanes", _VECTOR, types.float64)


def _four(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _VECTOR(None)
        for k, (value, kind) in enumerate(zip(values, signature.args, strict=True)):
            number = context.cast(builder, value, kind, types.float64)
            vector = builder.insert_element(vector, number, ir.IntType(32)(k))
        return vector

    return _LANES(a, b, c, d), emit


def _binary(result: Any, instruction: str, **options: Any) -> Any:
    def typed(_: Any, a: Any, b: Any) -> Any:
        return result(a, b), lambda *call: getattr(call[1], instruction)(*call[3], **options)

    return intrinsic(typed)


four = intrinsic(_four)
lane = _binary(types.float64, "extract_element")
plus = _binary(_LANES, "fadd", flags=("contract",))
times = _binary(_LANES, "fmul", flags=("contract",))
