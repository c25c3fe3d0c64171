"""Functions of one argument with breakpoints: each piece must bend the same way, and the pieces must join."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._problem import Floats, Ints, Mask, make_shape
from .bisection import cut
from .expression import COMPARISONS, EPSILON, SWITCHES, Rounded, derivative, read, symbolic
from .intervals import Interval

_MARGIN = 16
"""How many times the bound on rounding two sides of a breakpoint may differ by."""


@dataclass(frozen=True, eq=False)
class Frozen:
    """A shape with each switch held still: a further parameter gives the sign of what the switch looks at."""

    shape: ca.Function
    switches: list[ca.Function]


class Pieces(NamedTuple):
    """Ordered by term, and from left to right."""

    terms: Ints
    span: Interval
    parameters: Floats
    """Of the frozen shape."""


class Joints(NamedTuple):
    """An entry for each term."""

    rising: Mask
    """It is continuous, and its slope does not fall at a breakpoint."""
    falling: Mask
    jump: Floats
    """Where it jumps, or NaN."""


@lru_cache(maxsize=1024)
def freeze(shape: ca.Function) -> Frozen | None:
    """None unless the shape has switches, and each is affine once the earlier ones are held."""
    expression = read(shape)
    if not (switching := set(expression.varying(SWITCHES))):
        return None
    u, p = ca.SX.sym("u"), ca.SX.sym("p", shape.nnz_in(1) + len(switching))
    results: list[ca.SX] = []
    switches: list[ca.Function] = []
    for index, node in enumerate(expression.nodes):
        operands = [results[child] for child in node.children]
        if index not in switching:
            results.append(symbolic(node, operands, u, p))
            continue
        sign = p[shape.nnz_in(1) + len(switches)]
        switches.append(make_shape(u, p, operands[0] - operands[1] if len(operands) == 2 else operands[0]))
        if read(switches[-1]).degree > 1:
            return None
        if node.op in COMPARISONS:
            results.append(ca.SX.binary(node.op, sign, ca.SX(0)))
        elif node.op in (ca.OP_FMAX, ca.OP_FMIN):
            results.append(ca.if_else(sign > 0 if node.op == ca.OP_FMAX else sign < 0, *operands))
        else:
            results.append(sign * operands[0] if node.op == ca.OP_FABS else sign)
    return Frozen(make_shape(u, p, results[-1]), switches)


def split(frozen: Frozen, parameters: Floats, span: Interval) -> Pieces:
    """Cut each term's interval at its breakpoints."""
    terms, low, high = np.arange(len(parameters)), span.low, span.high
    first = parameters.shape[1]
    parameters = np.hstack((parameters, np.zeros((len(terms), len(frozen.switches)))))
    for column, switch in enumerate(frozen.switches, first):
        origin = np.zeros((len(terms), 1))
        offset, slope = (read(each).rounded(origin, parameters).value for each in (switch, derivative(switch)))
        root = -offset / slope + 0.0
        blur = 4 * EPSILON * np.abs(root)
        inside = (root - blur > low) & (root + blur < high)
        source = np.repeat(np.arange(len(terms)), 1 + inside)
        is_right = np.append(False, source[1:] == source[:-1])
        terms, parameters = terms[source], parameters[source]
        root, offset, slope = root[source], offset[source], slope[source]
        low, high = np.where(is_right, root, low[source]), np.where(inside[source] & ~is_right, root, high[source])
        side = np.where(high - root > root - low, 1.0, -1.0)
        parameters[:, column] = np.where(slope == 0, np.sign(offset), np.sign(slope) * side)
    return Pieces(terms, Interval(low, high), parameters)


def joints(shape: ca.Function, frozen: Frozen, pieces: Pieces, count: int) -> Joints:
    """Compare the sides of each breakpoint, and the value at each end of a piece with the piece's limit there."""
    terms, span, parameters = pieces
    middle = cut(span, 2)[:, 1]
    (starts, start_slopes), (ends, end_slopes) = (
        [_limit(each, parameters, edge, middle) for each in (frozen.shape, derivative(frozen.shape))]
        for edge in (span.low, span.high)
    )
    left = np.flatnonzero(terms[1:] == terms[:-1])
    right = left + 1
    jump, broken = np.full(count, np.nan), np.zeros(count, dtype=bool)

    step = np.abs(starts.value[right] - ends.value[left])
    tolerance = _MARGIN * (starts.error[right] + ends.error[left])
    broken[terms[left[~((step <= tolerance) & np.isfinite(tolerance))]]] = True
    jump[terms[left[step > tolerance]]] = span.high[left[step > tolerance]]
    for edge, limit in ((span.low, starts), (span.high, ends)):
        actual, error, _ = read(shape).rounded(edge[:, None], parameters)
        # At a breakpoint the value may come from either side, with that side's rounding.
        allowed = _MARGIN * (limit.error + np.nan_to_num(error, posinf=0.0))
        allowed[left if limit is ends else right] = tolerance
        apart = np.isfinite(edge) & np.isfinite(actual) & ~(np.abs(actual - limit.value) <= allowed)
        broken[terms[apart]] = True
        broken[terms[left[np.isinf(actual[left if limit is ends else right])]]] = True
        certain = apart & np.isfinite(limit.value) & np.isfinite(allowed)
        jump[terms[certain]] = edge[certain]

    turn = start_slopes.value[right] - end_slopes.value[left]
    slack = np.nan_to_num(_MARGIN * (start_slopes.error[right] + end_slopes.error[left]), posinf=0.0)
    rising, falling = (np.bincount(terms[left[~(sign * turn >= -slack)]], minlength=count) == 0 for sign in (1, -1))
    return Joints(rising & ~broken, falling & ~broken, jump)


def _limit(shape: ca.Function, parameters: Floats, edge: Floats, inner: Floats) -> Rounded:
    """The value at the edge of a piece, or just inside it where the edge is singular, as it is for x * log(x) at 0."""
    blur = 4 * EPSILON * np.abs(edge)
    exact = read(shape).rounded(edge[:, None], parameters, blur[:, None])
    singular = np.isfinite(edge) & ~np.isfinite(exact.value + exact.error)
    if not singular.any():
        return exact
    shift = np.sign(inner - edge) * np.maximum(4 * blur, 1e-100)
    near, further = (read(shape).rounded((edge + k * shift)[:, None], parameters, blur[:, None]) for k in (1, 2))
    # A value that settles, as x * log(x) does, moves by about its distance from the limit. A pole is not let off.
    drift = np.abs(further.value - near.value)
    error = np.where(drift < 1e-6, near.error + drift, 0.0)
    return Rounded(np.where(singular, near.value, exact.value), np.where(singular, error, exact.error), exact.undefined)
