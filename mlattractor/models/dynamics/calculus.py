"""Derivatives and rounding errors of formulas, as further formulas."""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from operator import add

from mlattractor.models.dynamics.expression import ONE, OPERATIONS, Expression, apply, walk


def _partials(node: Expression) -> list[tuple[Expression, Expression]]:
    """Each operand that moves the node smoothly, with the node's derivative by it. A Python function has none."""
    operation = OPERATIONS.get(node.operation)
    if operation is None or operation.partials is None:
        return []
    pairs = zip(node.operands, operation.partials(node, *node.operands), strict=True)
    return [(operand, partial) for operand, partial in pairs if partial is not None]


def _product(first: Expression, second: Expression) -> Expression:
    if first is ONE:
        return second
    if second is ONE:
        return first
    return first * second


def derivatives(roots: Iterable[Expression], is_variable: Callable[[Expression], bool]) -> dict[Expression, Expression]:
    """Each node's derivative, where the leaves that are the variable move at unit rate. Zeros are left out."""
    found: dict[Expression, Expression] = {}
    for node in walk(roots):
        terms = [_product(partial, found[operand]) for operand, partial in _partials(node) if operand in found]
        if is_variable(node):
            found[node] = ONE
        elif terms:
            found[node] = reduce(add, terms)
    return found


def rounding_errors(roots: Sequence[Expression], is_inexact: Callable[[Expression], bool]) -> list[Expression]:
    """A bound on the rounding error of each root, in units of the machine's epsilon, given which leaves are inexact.

    This is running error analysis (Higham 2002, Accuracy and Stability of Numerical Algorithms, section 3.3). A node
    has its operands' errors, each times the size of its partial derivative. A rounding of its own matters only where
    terms may cancel, so it is counted for the terms of a sum alone.
    """
    found: dict[Expression, Expression] = {}
    for node in walk(roots):
        terms = [apply("abs", node)] if is_inexact(node) else []
        for operand, partial in _partials(node):
            if operand not in found:
                continue
            if node.operation not in ("+", "-"):
                terms.append(apply("abs", partial) * found[operand])
            elif operand.operands:
                terms.append(found[operand] + apply("abs", operand))
            else:
                terms.append(found[operand])
        if terms:
            found[node] = reduce(add, terms)
    return [found[root] if root in found else apply("abs", root) for root in roots]
