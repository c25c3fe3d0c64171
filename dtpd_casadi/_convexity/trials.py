"""Tests of convexity along given lines. A test fails only by more than its own rounding error."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._problem import Floats, Mask, Terms, is_bare, lengths, make_shape, sum_by
from .blocks import Blocks, Fault, Part, Refutation
from .expression import EPSILON, Rounded, read

_MARGIN = 8
"""How many times the bound on rounding a test must fail by."""


class Measure(NamedTuple):
    """For each term. The amount is not negative if the term is convex."""

    amount: Floats
    noise: Floats
    valid: Mask
    """The term is defined at the points, and they keep to its arguments' limits."""
    hole: Mask


def _arguments(terms: Terms, x: Floats, blur: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """The arguments and their errors. A bare variable is exact, so that a jump right at its bound is seen."""
    matrix = abs(terms.arguments)
    rounding = EPSILON * np.sqrt(lengths(matrix)) * ~is_bare(matrix)
    error = rounding * (matrix @ np.abs(x)) + matrix @ np.broadcast_to(blur, x.shape)
    return terms.arguments_at(x), error.reshape(len(terms), terms.arity)


def _value(part: Part, x: Floats, blur: Floats | float = 0.0) -> tuple[Rounded, Mask]:
    u, error = _arguments(part.terms, x, blur)
    result = read(part.terms.shape).rounded(u, part.terms.parameters, error)
    within = ((u + error >= part.limits.low.T) & (u - error <= part.limits.high.T)).all(axis=1)
    return result, within & np.isfinite(result.value)


def chord(part: Part, start: Floats, end: Floats) -> Measure:
    """How far the middle of each term's chord lies above the term."""
    middle, weights = (start + end) / 2, part.terms.weights
    (first, first_valid), (last, last_valid) = _value(part, start), _value(part, end)
    between, _ = _value(part, middle, EPSILON * np.abs(middle) * (start != end))
    gap = weights * ((first.value - between.value) + (last.value - between.value))
    rounding = EPSILON * (np.abs(first.value) + np.abs(last.value))
    noise = np.abs(weights) * (first.error + last.error + 2 * between.error + rounding)
    # A term that stays as it is adds no noise, however large it is.
    moved = part.terms.arguments_at(end - start).any(axis=1)
    hole = between.undefined & np.isfinite(first.error + last.error)
    return Measure(np.where(moved, gap, 0.0), np.where(moved, noise, 0.0), first_valid & last_valid, hole)


def bend(part: Part, point: Floats, direction: Floats) -> Measure:
    """Each term's second derivative along a direction."""
    terms = part.terms
    (u, u_error), (d, d_error) = _arguments(terms, point), _arguments(terms, direction)
    second = read(_along(terms.shape)).rounded(np.hstack((u, d)), terms.parameters, np.hstack((u_error, d_error)))
    moved, no_hole = d.any(axis=1), np.zeros(len(terms), dtype=bool)
    amount = terms.weights * second.value
    noise = np.abs(terms.weights) * (second.error + EPSILON * np.abs(second.value))
    return Measure(np.where(moved, amount, 0.0), np.where(moved, noise, 0.0), _value(part, point)[1], no_hole)


@lru_cache(maxsize=256)
def _along(shape: ca.Function) -> ca.Function:
    """The second derivative of a shape along a direction, which follows the arguments."""
    u, p = shape.sx_in()
    direction = ca.SX.sym("d", u.numel())
    return make_shape(ca.vertcat(u, direction), p, ca.jtimes(ca.jtimes(shape(u, p), u, direction), u, direction))


def try_chords(blocks: Blocks, start: Floats, end: Floats) -> tuple[list[Refutation], Mask]:
    """What the chords refute, and the blocks for which they were a real test."""
    failed, valid, hole = _by_block(blocks, [chord(part, start, end) for part in blocks.parts])
    found = [
        Refutation(fault, blocks, mask, start, end - start)
        for fault, mask in ((Fault.CHORD, failed), (Fault.HOLE, hole))
    ]
    return found, valid & blocks.any_of(blocks.block[start != end])


def try_directions(blocks: Blocks, point: Floats, direction: Floats) -> Refutation:
    failed, _, _ = _by_block(blocks, [bend(part, point, direction) for part in blocks.parts])
    return Refutation(Fault.BEND, blocks, failed, point, direction)


def _by_block(blocks: Blocks, measures: list[Measure]) -> tuple[Mask, Mask, Mask]:
    owner = np.concatenate([part.terms.rows for part in blocks.parts])
    amount, noise, valid, hole = (np.concatenate(column) for column in zip(*measures, strict=True))
    tested = ~blocks.any_of(owner[~valid])
    failed = sum_by(owner, amount, len(blocks)) < -_MARGIN * sum_by(owner, noise, len(blocks))
    return failed & tested, tested, blocks.any_of(owner[hole]) & tested
