"""Read from a flow's formulas the places that a solver must not step over.

An adaptive solver knows a rate only at the points where it evaluates it, so it can miss a short dose altogether. Two
kinds of formula tell it where to look. Each is constant between its changes.

*Landmarks* depend on the time alone, and the solver stops wherever one changes. A *jump* is a condition or a whole
number, such as `t >= 8` or the quotient in `mod(t, 24)`. A *turn* is a sign that changes where some part of the
forcing stops rising or falling, such as that of `t - 5` in `exp(-(t - 5)^2/w)`. Between the stops every part is
monotone, so nothing can hide between two evaluations.

*Guards* depend on the state. They are its conditions, and the signs of its denominators.
"""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from mlattractor.models.dynamics.calculus import derivatives
from mlattractor.models.dynamics.expression import (
    CALL,
    COMPARISONS,
    INPUT,
    STATE,
    Expression,
    apply,
    depending_on,
    number,
    rewritten,
    walk,
)

_SUMS = ("+", "-", "negative")
_POWERS = ("^2", "^3", "^4")
_WAVES = {"cos": 0.0, "sin": 0.5, "tan": 0.5}  # where each turns or jumps, in half turns
_ANY_STATE = number(0.7390851332)  # stands for every variable in a landmark, and is unlikely to cancel anything
_NEARLY = 1e-7  # of its first term: a difference that is no further below zero has run out, within the solver's error


class Landmarks(NamedTuple):
    jumps: tuple[Expression, ...] = ()
    turns: tuple[Expression, ...] = ()  # each comes after those of its operands
    hidden: bool = False  # a Python function reads the time, so they cannot be known

    @property
    def needed(self) -> bool:
        return bool(self.jumps or self.turns or self.hidden)


def is_state(node: Expression) -> bool:
    return node.operation == STATE


def _jump_of(node: Expression) -> Expression | None:
    """What changes exactly where this operation jumps, if it can."""
    if node.operation in (*COMPARISONS, "floor", "ceil", "sign"):
        return node
    if node.operation == "mod":
        return apply("//", *node.operands)
    return None


def _is_linear(node: Expression, varying: Collection[Expression]) -> bool:
    """Whether the node is a linear function of its operands that vary."""
    if node.operation == "*":
        return not all(operand in varying for operand in node.operands)
    if node.operation == "/":
        return node.operands[1] not in varying
    return node.operation in _SUMS


def _is_gentle(rates: Sequence[Expression], timed: Collection[Expression]) -> bool:
    """Whether the time enters only through polynomials in itself and in plain sinusoids, which hide nothing."""
    straight: set[Expression] = set()  # the linear functions of the time
    for node in walk(rates):
        if node not in timed:
            continue
        has_straight_operands = all(operand in straight for operand in node.operands if operand in timed)
        if not node.operands or (_is_linear(node, timed) and has_straight_operands):
            straight.add(node)
        is_sinusoid = node.operation in ("sin", "cos") and has_straight_operands
        if not (node in straight or is_sinusoid or _is_linear(node, timed) or node.operation in ("*", *_POWERS)):
            return False
    return True


def find_landmarks(rates: Sequence[Expression], clocks: Collection[int]) -> Landmarks:
    """`clocks` are the inputs that are the time."""

    def is_time(node: Expression) -> bool:
        return node.operation == INPUT and node.index in clocks

    timed, stateful = depending_on(rates, is_time), depending_on(rates, is_state)
    if any(node.operation == CALL for node in timed):
        return Landmarks(hidden=True)
    if _is_gentle(rates, timed):
        return Landmarks()
    frozen = rewritten(rates, lambda node: _ANY_STATE if is_state(node) else node)
    slopes = derivatives([frozen[rate] for rate in rates], is_time)
    jumps, turns = [], []
    for node in walk(rates):
        varying = [frozen[operand] for operand in node.operands if operand in timed]
        if len(varying) > 1 or not _is_linear(node, timed):
            turns += [apply(">", operand, 0) for operand in varying]
        if varying and node.operation in (*COMPARISONS, "min", "max"):
            first, second = frozen[node].operands
            turns += [apply("<", slopes.get(first, 0.0), slopes.get(second, 0.0)), apply(">", first, second)]
        elif len(varying) > 1 and frozen[node] in slopes:
            turns.append(apply("<", slopes[frozen[node]], 0))
        if varying and node not in stateful:
            if node.operation in _WAVES:
                jumps.append(apply("floor", node.operands[0] / math.pi + _WAVES[node.operation]))
            elif jump := _jump_of(node):
                jumps.append(jump)
    return Landmarks(tuple(jumps), tuple(turns))


def find_guards(rates: Sequence[Expression]) -> list[Expression]:
    stateful, guards = depending_on(rates, is_state), []
    for node in walk(rates):
        if node.operation == "/" and node.operands[1] in stateful:
            guards.append(apply("<", node.operands[1], 0))
        elif node in stateful and (jump := _jump_of(node)):
            guards.append(jump)
    return guards


def with_roots_that_run_out(rates: Sequence[Expression]) -> list[Expression]:
    """The same rates, but a root such as sqrt(K - x) is zero, and not undefined, where x has only just passed K."""
    stateful = depending_on(rates, is_state)
    if not any(node.operation in ("sqrt", "pow") for node in stateful):
        return list(rates)

    def soften(node: Expression) -> Expression:
        if node.operation not in ("sqrt", "pow") or node.operands[0].operation not in ("+", "-"):
            return node
        base, *exponent = node.operands
        if not depending_on([base], is_state):
            return node
        # This is the base, but for the sliver below zero, and has no condition that would become a guard.
        sliver = apply("abs", base.operands[0]) * _NEARLY
        return apply(node.operation, apply("max", base, apply("min", base + sliver, 0)), *exponent)

    new = rewritten(rates, soften)
    return [new[rate] for rate in rates]
