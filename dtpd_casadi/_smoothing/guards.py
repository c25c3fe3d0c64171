"""Conditions that single out a boundary, as in `Expr_if(x > 0, x * log(x / y), 0)`.

The branch that holds only there has a slope that says nothing of the points nearby, and would make x = 0 look optimal.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._convexity import COMPARISONS, SWITCHES, read, term_range
from .._problem import Floats, Mask, Problem, Terms, alike
from .._rewriting import Draft, Limits, Reduction, first_variables, place_name, settle, with_value


def drop_guards(problem: Problem, protected: Mask) -> Reduction | None:
    """A condition gives way to its outcome, if it has the same one almost all over the box."""
    if not any(read(group.shape).varying(COMPARISONS) for group in problem.terms):
        return None
    draft, limits, changed = Draft(problem), Limits.of(problem, protected), False
    for group in problem.terms:
        body = read(group.shape)
        tests = [k for k in body.varying(COMPARISONS) if sum(body.degrees[c] for c in body.nodes[k].children) <= 2]
        if group.arity == 1 or not tests:  # A term of one argument is cut into pieces, which does the same.
            draft.terms.append(group)
            continue
        sides = np.column_stack([_usual_side(_switch(group, k), body.nodes[k].op, limits) for k in tests])
        for members in alike(sides):
            known = {
                k: ca.SX.binary(body.nodes[k].op, ca.SX(side), ca.SX(0))
                for k, side in zip(tests, sides[members[0]], strict=True)
                if side
            }
            part, value = group.take(members), body.symbols_with(known)[-1]
            settle(draft, with_value(part, value, part.weights) if known else part)
            changed |= bool(known)
    return Reduction.in_place(draft.problem()) if changed else None


def _switch(group: Terms, node: int) -> Terms:
    """What a kink or a condition compares with 0."""
    body = read(group.shape)
    first, *second = (body.symbols[child] for child in body.nodes[node].children)
    return with_value(group, first - sum(second))


def _usual_side(switch: Terms, operation: int, limits: Limits) -> Floats:
    """A value that stands for the switch, or 0 where none does."""
    low, high = term_range(switch, limits.lb, limits.ub)
    side = np.where((low >= 0) | (operation in (ca.OP_EQ, ca.OP_NE)), 1.0, -1.0 * (high <= 0))
    return np.where(low < high, side, 0.0)


def ties(problem: Problem, x: Floats, y: Floats, within: float = 0.0) -> list[str]:
    """Warnings for the kinks that x sits on. There, the slope that CasADi gives may be no subgradient.

    x also counts as on a kink if a relative change of `within` would take it there.
    """
    warnings = []
    for group in problem.terms:
        tied = np.zeros(len(group), dtype=bool)
        for switch in (_switch(group, node) for node in read(group.shape).varying(SWITCHES)):
            value, slopes = switch.evaluate(u := switch.arguments_at(x), 1)
            tied |= np.abs(value) <= within * np.nan_to_num(np.abs(slopes * u).sum(axis=1))
        for k in np.flatnonzero(tied & (np.append(y, 1.0)[group.rows] != 0))[:1]:
            warnings.append(
                f"The answer is on a kink of a term in {problem.names.variable(int(first_variables(group)[k]))} of "
                f"{place_name(problem.names, int(group.rows[k]))}, where its slope proves nothing. Write the kink as a "
                "variable with an inequality for each branch, or try another start."
            )
    return warnings
