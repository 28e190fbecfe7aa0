"""Two operations on vectors of four floats, written in LLVM code because numba vectorises only loops.

Each docstring gives the plain loop that it stands for. Together they save about a fifth of the time of `ml` in the
paper's figures. Arrays must be contiguous, and no index is checked.
"""

from typing import Any

from llvmlite import ir
from numba import types

from mlattractor.kernels.common.primitives import intrinsic

_QUARTET = ir.VectorType(ir.DoubleType(), 4)
_LANE = ir.IntType(32)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """The address of the four floats from array.flat[index] on."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _QUARTET.as_pointer())


def _repeated(builder: Any, quartet: Any, lane: int) -> Any:
    return builder.shuffle_vector(quartet, quartet, ir.Constant(ir.VectorType(_LANE, 4), [lane] * 4))


@intrinsic
def add_quartet(typing: Any, sums: Any, first: Any, factor: Any, terms: Any) -> Any:
    """sums.flat[first + j] += factor * terms[j], for a tuple of four terms."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        empty = quartet = ir.Constant(_QUARTET, ir.Undefined)
        for j in range(4):
            quartet = builder.insert_element(quartet, builder.extract_value(args[3], j), _LANE(j))
        factors = _repeated(builder, builder.insert_element(empty, args[2], _LANE(0)), 0)
        target = _address(context, builder, signature.args[0], args[0], args[1])
        builder.store(builder.fadd(builder.load(target, align=8), builder.fmul(factors, quartet)), target, align=8)

    return types.void(sums, types.int64, types.float64, types.UniTuple(types.float64, 4)), generate


@intrinsic
def weigh_patch(typing: Any, table: Any, corner: Any, stride: Any, weights: Any, first: Any) -> Any:
    """The sum of weights.flat[first + a] * weights.flat[first + 4 + b] * table.flat[corner + a * stride + b], for a
    and b below 4."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def load(which: int, index: Any) -> Any:
            return builder.load(_address(context, builder, signature.args[which], args[which], index), align=8)

        corner, stride, first = args[1], args[2], args[4]
        along, across = load(3, first), load(3, builder.add(first, first.type(4)))
        rows = []
        for a in range(4):
            row = load(0, builder.add(corner, builder.mul(stride, stride.type(a))))
            rows.append(builder.fmul(_repeated(builder, along, a), row))
        products = builder.fmul(across, builder.fadd(builder.fadd(*rows[:2]), builder.fadd(*rows[2:])))
        terms = [builder.extract_element(products, _LANE(b)) for b in range(4)]
        return builder.fadd(builder.fadd(terms[0], terms[2]), builder.fadd(terms[1], terms[3]))

    return types.float64(table, types.int64, types.int64, weights, types.int64), generate
