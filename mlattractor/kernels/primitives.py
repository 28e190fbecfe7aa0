"""Building blocks of the kernels: calling a compiled map, an exponential that vectorises, and unsigned loops."""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types

from mlattractor.arrays import Array
from mlattractor.kernels.jit import inline, kernel

# A rule is a C function rule(x, p, out, n, stride) that maps n points. Coordinate j of point i is x[j * stride + i].
# Kernels receive its address as an integer, so one cached kernel serves every map.
_POINTER = types.CPointer(types.float64)
RULE_SIGNATURE = types.void(_POINTER, _POINTER, _POINTER, types.int64, types.int64)

# A signed index costs a test for wrap-around, which stops a loop from vectorising.
unsigned: Any = numba.uint64
intrinsic: Any = extending.intrinsic


@intrinsic
def call_rule(typing: Any, address: Any, x: Any, p: Any, out: Any, n: Any, stride: Any) -> Any:
    """Call the rule at `address` on C-contiguous arrays."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = [context.make_array(signature.args[i])(context, builder, args[i]).data for i in (1, 2, 3)]
        arguments = [*data, args[4], args[5]]
        function = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), arguments)
        return context.get_dummy_value()

    return types.void(types.int64, x, p, out, types.int64, types.int64), generate


@intrinsic
def _float_from_bits(typing: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda context, builder, _, args: builder.bitcast(args[0], ir.DoubleType())


@inline
def fast_exp(x: float) -> float:
    """exp(x) to ten digits for x < 700, and exactly 0 below -340, so that a product of two is never subnormal."""
    clipped = x if x > -340.0 else -340.0
    k = np.int32(clipped * 1.4426950408889634 + 1023.5)
    r = clipped - (k - 1023.0) * math.log(2.0)
    high = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880))))
    series = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * high))))
    return series * _float_from_bits(np.int64(k) << 52) if x > -340.0 else 0.0


@kernel
def apply_rule(address: int, x: Array, p: Array, out: Array) -> None:
    """Map the columns of x into the columns of out."""
    call_rule(address, x, p, out, x.shape[1], x.shape[1])
