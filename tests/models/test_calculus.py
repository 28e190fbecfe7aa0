"""Derivatives of formulas, against differences of their values."""

import pytest

from mlattractor.models.dynamics.calculus import derivatives
from mlattractor.models.dynamics.expression import OPERATIONS, apply, evaluate, model_input, walk

POINT = [0.6, 0.35, 1.7]


@pytest.mark.parametrize("operation", OPERATIONS)
def test_each_operations_partial_derivatives(operation):
    operands = [model_input(j) for j in range(OPERATIONS[operation].arity)]
    node = apply(operation, *operands)
    for j, operand in enumerate(operands):
        slope = derivatives([node], lambda leaf, operand=operand: leaf is operand).get(node)
        found = evaluate(walk([slope]), POINT)[slope] if slope else 0
        below, above = (
            evaluate(walk([node]), [value + change * (k == j) for k, value in enumerate(POINT)])[node]
            for change in (-1e-6, 1e-6)
        )
        assert found == pytest.approx((above - below) / 2e-6, abs=1e-8)
