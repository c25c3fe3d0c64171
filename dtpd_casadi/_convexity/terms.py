"""Proofs about single terms: their range and their curvature."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._problem import PRODUCT, SQUARE, Floats, Ints, Mask, Sparse, Terms, canonical, make_shape, multiples
from .._watch import look_at_clock
from . import pieces
from .bisection import cut, floor, second_derivative
from .expression import Numbers, derivative, read
from .facts import scaled_curvature
from .forms import Form
from .homogeneity import is_homogeneous
from .intervals import Interval, linear_range
from .ranges import Ranges
from .rules import Rules

_CHUNK = 32_768
"""Terms at a time: this keeps the rules' many small arrays in the cache."""
_MOST_PERSPECTIVES = 4


class Curvature(NamedTuple):
    """What is proved of each term, weight aside."""

    convex: Mask
    concave: Mask
    jump: Floats
    """For a shape with one argument: where it jumps, or NaN."""


@np.errstate(all="ignore")
def term_range(group: Terms, lb: Floats, ub: Floats) -> tuple[Floats, Floats]:
    """Limits on each weighted term, up to rounding, wherever in the box it is defined."""
    box = argument_box(group, lb, ub)
    low, high = np.empty(len(group)), np.empty(len(group))
    for chunk in _chunks(len(group)):
        form = Form(read(group.shape), group.parameters[chunk])
        span = Ranges(form, form.domain(box[:, chunk])).of(form.result).scaled(group.weights[chunk])
        low[chunk], high[chunk] = span.low, span.high
    return low, high


@np.errstate(all="ignore")
def term_curvature(group: Terms, lb: Floats, ub: Floats) -> tuple[Mask, Mask]:
    """Which weighted terms are proved convex, and which concave, on the part of the box where they are defined."""
    return weighted_curvature(group, argument_box(group, lb, ub))


def argument_box(group: Terms, lb: Floats, ub: Floats) -> Interval:
    """The range of each argument of each term: arguments by terms."""
    span = linear_range(group.arguments, lb, ub)
    return Interval(span.low.reshape(len(group), group.arity).T, span.high.reshape(len(group), group.arity).T)


def argument_domain(group: Terms, box: Interval) -> Interval:
    """The part of the arguments' box outside which the terms are plainly undefined."""
    return box if read(group.shape).degree < np.inf else Form(read(group.shape), group.parameters).domain(box)


def weighted_curvature(group: Terms, box: Interval) -> tuple[Mask, Mask]:
    fixed = box.is_point
    if group.shape is SQUARE:
        return scaled_curvature(np.True_, fixed[0], group.weights)
    if group.shape is PRODUCT:
        ratio, linear = _proportion(group.arguments), fixed.any(axis=0)
        return scaled_curvature(linear | (ratio >= 0), linear | (ratio <= 0), group.weights)
    convex, concave, _ = curvature(group.shape, group.parameters, box)
    return scaled_curvature(convex, concave, group.weights)


def _proportion(pairs: Sparse) -> Floats:
    """The factor that turns each even line into the next; NaN where there is none."""
    lines = np.arange(pairs.shape[0])
    leader, factor = multiples(canonical(pairs), lines // 2)
    return np.where(leader < lines, factor, np.nan)[1::2]


def curvature(shape: ca.Function, parameters: Floats, box: Interval) -> Curvature:
    parts = [_curvature(shape, parameters[chunk], box[:, chunk]) for chunk in _chunks(len(parameters))]
    return Curvature(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def is_smooth(shape: ca.Function, parameters: Floats, box: Interval) -> Mask:
    form = Form(read(shape), parameters)
    return np.broadcast_to(Rules(form, box).of(form.result).smooth, len(parameters))


def _chunks(count: int) -> Iterator[slice]:
    for start in range(0, count, _CHUNK):
        look_at_clock()
        yield slice(start, start + _CHUNK)


def _curvature(shape: ca.Function, parameters: Floats, box: Interval) -> Curvature:
    """Composition rules first, and the dearer proofs for the terms that are left."""
    count, arity = len(parameters), len(box.low)
    form = Form(read(shape), parameters)
    box = form.domain(box)
    facts = Rules(form, box).of(form.result)
    fixed = box.is_point
    result = Curvature(facts.convex | fixed.all(axis=0), facts.concave | fixed.all(axis=0), np.full(count, np.nan))

    def left(among: Numbers = True) -> Ints:
        return np.flatnonzero(~result.convex & ~result.concave & among)

    if arity == 1:
        if len(rest := left(facts.smooth)):
            result.convex[rest], result.concave[rest] = _by_second_derivative(shape, parameters[rest], box[0, rest])
        if len(rest := left()) and (frozen := pieces.freeze(shape)):
            found = _by_pieces(shape, frozen, parameters[rest], box[0, rest])
            result.convex[rest], result.concave[rest], result.jump[rest] = found
        return result
    for position in range(arity if arity <= _MOST_PERSPECTIVES else 0):
        if len(rest := left(fixed[position])):
            found = _with_one_fixed(shape, position, parameters[rest], box.low[position, rest], box[:, rest])
            result.convex[rest], result.concave[rest], _ = found
    if len(left()):
        homogeneous = is_homogeneous(form)
        for position in range(arity)[-_MOST_PERSPECTIVES:]:
            # f(t, u) = |t| f(sign t, u / |t|) is a perspective, and bends as f(sign t, .) does.
            one_sign = (box.low[position] >= 0) | (box.high[position] <= 0)
            if len(rest := left(homogeneous & one_sign & ~fixed[position])):
                scale = box[position, rest]
                ratios = box[:, rest] * abs(scale).power(np.float64(-1))
                found = _with_one_fixed(shape, position, parameters[rest], np.where(scale.low >= 0, 1.0, -1.0), ratios)
                result.convex[rest], result.concave[rest], _ = found
            if arity > _MOST_PERSPECTIVES:
                break
    return result


def _by_second_derivative(shape: ca.Function, parameters: Floats, span: Interval) -> tuple[Mask, Mask]:
    second = read(derivative(derivative(shape)))
    samples = np.array([second.rounded(edge[:, None], parameters).value for edge in cut(span, 8).T[1:-1]])
    up, down = (samples > 0).any(axis=0), (samples < 0).any(axis=0)
    proved = np.zeros((2, len(parameters)), dtype=bool)
    for line, sign, possible in ((0, 1.0, ~down), (1, -1.0, ~up)):
        if possible.any():
            proved[line, possible] = _keeps_sign(shape, parameters[possible], span[possible], sign)
    return proved[0], proved[1]


def _keeps_sign(shape: ca.Function, parameters: Floats, span: Interval, sign: float) -> Mask:
    def enclose(owners: Ints, cells: Interval) -> Interval:
        return second_derivative(shape, parameters[owners], cells).scaled(sign)

    return floor(enclose, span, np.zeros(len(parameters))).value >= 0


def _by_pieces(shape: ca.Function, frozen: pieces.Frozen, parameters: Floats, span: Interval) -> Curvature:
    count = len(parameters)
    parts = pieces.split(frozen, parameters, span)
    inside = curvature(frozen.shape, parts.parameters, parts.span[None])
    convex, concave = (np.bincount(parts.terms[~each], minlength=count) == 0 for each in inside[:2])
    rising, falling, jump = pieces.joints(shape, frozen, parts, count)
    return Curvature(convex & rising, concave & falling, jump)


def _with_one_fixed(shape: ca.Function, position: int, parameters: Floats, value: Floats, box: Interval) -> Curvature:
    others = np.arange(len(box.low)) != position
    return _curvature(_without_argument(shape, position), np.column_stack((parameters, value)), box[others])


@lru_cache(maxsize=1024)
def _without_argument(shape: ca.Function, position: int) -> ca.Function:
    """The shape with one argument turned into its last parameter."""
    u, p = shape.sx_in()
    others = ca.vertcat(*(u[k] for k in range(u.numel()) if k != position))
    return make_shape(others, ca.vertcat(ca.vec(p), u[position]), shape(u, p))
