"""Building blocks of the kernels: calls to compiled maps and densities, and elementary functions that vectorise.

A kernel never sees a map or a noise family. It is given the address of a C function, as an integer, so that one
compiled kernel serves every model. There are two kinds of such function.

- A *rule*, `rule(x, p, out, n, stride)`, applies a map or an observation function with parameters p to n points.
  Coordinate j of point i is `x[j * stride + i]`, and `out` is laid out in the same way.
- A *density*, `add_fits(reading, signals, out, n, shape, limit)`, adds to `out[:n]` the log-density of one
  observation at each of n signals, less its ceiling. `state_space` defines those words.

The calls are written with `numba.extending.intrinsic`, which is numba's public way to emit LLVM code.
"""

import math
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types

from mlattractor.arrays import Array
from mlattractor.kernels.runtime.jit import compile_c_function, exact_inline, inline, kernel

_POINTER = types.CPointer(types.float64)
RULE_SIGNATURE = types.void(_POINTER, _POINTER, _POINTER, types.int64, types.int64)
_DENSITY_SIGNATURE = types.void(types.float64, _POINTER, _POINTER, types.int64, types.float64, types.float64)

ESCAPE = 1e100  # an orbit that passes this size has escaped
LEAST_STATE = 1e-290  # under multiplied noise, a state never falls below this size, so it never underflows to zero
_FAR_TAIL = -30.0  # s.d.; erfc underflows soon after
_LEAST_NORMAL = sys.float_info.min

# Three parts of pi, of which the first two have so few digits that their multiples are exact
_PI_PARTS = (3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16)
_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))
_FURTHEST = np.float32(50.0)  # nats; `single_exp` falls no further than this
_TAYLOR = tuple(np.float32((-1 / 64) ** power / math.factorial(power)) for power in range(6))

# A signed index costs a test for wrap-around, which stops a loop from vectorising.
unsigned: Any = numba.uint64
intrinsic: Any = extending.intrinsic


class Density(NamedTuple):
    """A noise family's compiled density, and the numbers besides the signal that it depends on."""

    address: int
    shape: float
    limit: float


@cache
def compile_density(add_fits: Callable[..., None]) -> Any:
    """A noise family's density as a C function, kept for as long as the process lives."""
    return compile_c_function(add_fits, _DENSITY_SIGNATURE, reorder=True)


def _call_address(context: Any, builder: Any, signature: Any, args: Any) -> None:
    """Generate a call to the C function at args[0], passing each array as a pointer to its data."""
    arguments = []
    for kind, value in zip(signature.args[1:], args[1:], strict=True):
        is_array = isinstance(kind, types.Array)
        arguments.append(context.make_array(kind)(context, builder, value).data if is_array else value)
    function = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(builder.inttoptr(args[0], function.as_pointer()), arguments)


@intrinsic
def call_rule(typing: Any, address: Any, x: Any, p: Any, out: Any, n: Any, stride: Any) -> Any:
    """Call the rule at `address` on C-contiguous arrays."""
    return types.void(types.int64, x, p, out, types.int64, types.int64), _call_address


@intrinsic
def call_density(
    typing: Any, address: Any, reading: Any, signals: Any, out: Any, n: Any, shape: Any, limit: Any
) -> Any:
    """Call the density at `address` on contiguous arrays."""
    return types.void(
        types.int64, types.float64, signals, out, types.int64, types.float64, types.float64
    ), _call_address


@intrinsic
def _float_from_bits(typing: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda context, builder, _, args: builder.bitcast(args[0], ir.DoubleType())


@intrinsic
def _bits_of_float(typing: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda context, builder, _, args: builder.bitcast(args[0], ir.IntType(64))


@inline
def fast_exp(x: float) -> float:
    """exp(x) to ten digits for x < 700, and exactly 0 below -340, so that a product of two is never subnormal.

    exp(x) = 2^m exp(r), where m is the whole number nearest to x / log 2, and exp(r) is a Taylor series. k = m + 1023
    is the exponent field of the float 2^m.
    """
    clipped = x if x > -340.0 else -340.0
    k = np.int32(clipped * 1.4426950408889634 + 1023.5)
    r = clipped - (k - 1023.0) * math.log(2.0)
    high = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880))))
    series = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * high))))
    return series * _float_from_bits(np.int64(k) << 52) if x > -340.0 else 0.0


@inline
def fast_log(x: float) -> float:
    """log(x) to fourteen digits, for a positive x that is finite and not subnormal.

    With x = mantissa * 2^exponent and s = (mantissa - 1) / (mantissa + 1), log(mantissa) = 2 (s + s^3 / 3 + ...).
    """
    bits = _bits_of_float(x)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # so that the mantissa lies between 1 / sqrt(2) and sqrt(2)
    mantissa = _float_from_bits(bits - (exponent << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    u = s * s
    series = 1 / 3 + u * (1 / 5 + u * (1 / 7 + u * (1 / 9 + u * (1 / 11 + u * (1 / 13 + u * (1 / 15 + u / 17))))))
    return np.int32(exponent) * math.log(2.0) + 2 * s * (1.0 + u * series)


@inline
def single_exp(x: np.float32) -> np.float32:
    """exp(-x) in single precision, as a Taylor series for exp(-x / 64) that is squared six times."""
    x = min(x, _FURTHEST)
    value = _TAYLOR[0] + x * (_TAYLOR[1] + x * (_TAYLOR[2] + x * (_TAYLOR[3] + x * (_TAYLOR[4] + x * _TAYLOR[5]))))
    for _ in range(6):
        value *= value
    return value


@inline
def any_exp(x: float) -> float:
    """`fast_exp` for any x. It is infinite where exp(x) overflows, and keeps a NaN."""
    root = fast_exp(0.5 * x if x < 800.0 else 400.0)
    return math.nan if math.isnan(x) else root * root


@inline
def any_log(x: float) -> float:
    """`fast_log` for any x. A subnormal one counts as the least that is not."""
    logarithm = fast_log(max(x, _LEAST_NORMAL)) if x < math.inf else x
    if x > 0:
        return logarithm
    return -math.inf if x == 0 else math.nan


@exact_inline
def _sine_past(x: float, half_turns: float) -> float:
    """sin(x - half_turns * pi), where that angle is within pi / 2 of zero."""
    r = x - half_turns * _PI_PARTS[0] - half_turns * _PI_PARTS[1] - half_turns * _PI_PARTS[2]
    if abs(r) > 2.0:  # only for an x so large that it has no digits left for the angle
        r = 0.0
    u, c = r * r, _SINE_SERIES
    high = c[5] + u * (c[4] + u * (c[3] + u * (c[2] + u * (c[1] + u * c[0]))))
    return r * (c[10] + u * (c[9] + u * (c[8] + u * (c[7] + u * (c[6] + u * high)))))


@exact_inline
def fast_sin(x: float) -> float:
    """sin(x) to fifteen decimals for |x| < 10^8, by Cody and Waite's reduction and a Taylor series."""
    k = np.floor(x * (1 / math.pi) + 0.5)
    return (1 - 2 * (k - 2 * np.floor(0.5 * k))) * _sine_past(x, k)


@exact_inline
def fast_cos(x: float) -> float:
    """cos(x), in the same way."""
    k = np.floor(x * (1 / math.pi))
    return (2 * (k - 2 * np.floor(0.5 * k)) - 1) * _sine_past(x, k + 0.5)


@exact_inline
def log_normal_cdf(z: float) -> float:
    if z > _FAR_TAIL:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2.0)))
    return -0.5 * z * z - math.log(-z - 1 / z) - 0.5 * math.log(2 * math.pi)


@kernel
def add_log_fits(density: int, readings: Array, signals: Array, shapes: Array, limits: Array, out: Array) -> None:
    """Add the log-density of each reading at its own signal, less its ceiling. A missing one adds nothing."""
    for i in range(len(out)):
        if not math.isnan(readings[i]):
            call_density(density, readings[i], signals[i:], out[i:], 1, shapes[i], limits[i])


@kernel
def apply_rule(address: int, x: Array, p: Array, out: Array) -> None:
    """Map the columns of x into the columns of out."""
    call_rule(address, x, p, out, x.shape[1], x.shape[1])


@kernel
def apply_rule_by_row(address: int, x: Array, p: Array, out: Array) -> None:
    """Map each row of x, with the same row of p, into that row of out. A shorter p is read over and over."""
    for row in range(len(x)):
        call_rule(address, x[row], p[row % len(p)], out[row], 1, 1)
