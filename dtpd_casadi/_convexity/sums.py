"""Proofs that a block is convex as a whole, though some of its terms are not."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np
import scipy.sparse as sp

from .._problem import Floats, Ints, Mask, Sparse, alike, entry_rows, make_shape, sum_by
from .bisection import Floor, floor, second_derivative
from .blocks import Blocks, Fault, Part, Refutation, hessian, no_hessian, outer_sum
from .definite import find_negative
from .expression import read
from .intervals import Interval, total_by
from .terms import curvature, is_smooth

_MOST_ENTRIES = 30_000_000
_FUSED_VARIABLES, _FUSED_TERMS, _FUSED_SHAPES = 3, 64, 100


class Outcome(NamedTuple):
    proved: Mask
    refutations: list[Refutation]
    hint: Floats
    """For each variable, a value at which a proof failed, or NaN."""


def prove_sums(blocks: Blocks) -> Outcome:
    proved, bend, hint = _by_hessian(blocks)
    few = np.bincount(blocks.block) <= _FUSED_VARIABLES
    small = few & (np.bincount(np.concatenate([part.terms.rows for part in blocks.parts])) <= _FUSED_TERMS)
    left = small & ~proved & ~bend.failed
    if not left.any():
        return Outcome(proved, [bend], hint)
    proved[left], jump = _as_one_term(blocks.take(left))
    return Outcome(proved, [bend, jump], hint)


def _by_hessian(blocks: Blocks) -> tuple[Mask, Refutation, Floats]:
    """Add up a matrix that lies below the Hessian all over the box. For quadratics it is the Hessian itself."""
    total, curves = no_hessian(blocks.size), []
    usable, exact = np.ones(len(blocks), dtype=bool), np.ones(len(blocks), dtype=bool)
    longest = _longest_affordable(blocks)
    for part in blocks.parts:
        terms, counted = part.terms, part.lengths <= longest
        if read(terms.shape).degree <= 2:
            if counted.any():
                short = part.take(counted).terms
                total = total + hessian(short, np.zeros((len(short), short.arity)))
            exact[terms.rows[~counted]] = False
        else:
            counted &= terms.arity == 1 and is_smooth(terms.shape, terms.parameters, part.limits)
            curves += [part.take(counted)] if counted.any() else []
            exact[terms.rows] = False
        usable[terms.rows[~counted & ~part.convex]] = False

    hint = np.full(blocks.size, np.nan)
    if curves:
        lines, (lowest, place) = _least_curvature(blocks, curves, total.matrix.diagonal())
        usable[blocks.block[lines[~np.isfinite(lowest)].indices]] = False
        total = total + outer_sum(lines, np.where(np.isfinite(lowest), lowest, 0.0), lines)
        hint = place[: blocks.size]
    unproved, direction = find_negative(total.restricted(~blocks.box.is_point & usable[blocks.block]))
    refuted = exact & blocks.any_of(blocks.block[direction != 0])
    bend = Refutation(Fault.BEND, blocks, refuted, np.full(blocks.size, np.nan), direction)
    return usable & ~blocks.any_of(blocks.block[unproved]), bend, hint


def _longest_affordable(blocks: Blocks) -> int:
    """A term of a long sum fills the matrix, so the longest may have to stay out of it."""
    lengths = np.concatenate([part.lengths for part in blocks.parts])
    owners = np.concatenate([part.terms.rows for part in blocks.parts])
    longest, full = int(lengths.max()), np.bincount(blocks.block) ** 2.0
    while longest > 4:
        if np.minimum(sum_by(owners, lengths**2.0 * (lengths <= longest), len(blocks)), full).sum() <= _MOST_ENTRIES:
            break
        longest //= 2
    return longest


def _least_curvature(blocks: Blocks, curves: list[Part], diagonal: Floats) -> tuple[Sparse, Floor]:
    """Linear forms, and a floor under the second derivative along each.

    The variables come first, each with the sum of its own terms. Then comes each longer argument, with its one term.
    """
    lines, lows, highs = [sp.eye_array(blocks.size, format="csr")], [blocks.box.low], [blocks.box.high]
    members, count = [], blocks.size
    for part in curves:
        arguments, single = part.terms.arguments, part.lengths == 1
        line = np.where(single, arguments.indices[arguments.indptr[:-1]], count + np.cumsum(~single) - 1)
        members.append((line, np.where(single, arguments.data[arguments.indptr[:-1]], 1.0)))
        lines.append(arguments[~single])
        lows.append(part.limits.low[0, ~single])
        highs.append(part.limits.high[0, ~single])
        count += int((~single).sum())
    scales = [Sparse((scale, (line, np.arange(len(line)))), shape=(count, len(line))) for line, scale in members]

    def enclose(owners: Ints, cells: Interval) -> Interval:
        result = Interval(np.zeros(len(owners)), np.zeros(len(owners)))
        for part, scale in zip(curves, scales, strict=True):
            pairs = scale[owners]
            if pairs.nnz:
                cell, k = entry_rows(pairs), pairs.indices
                span = cells[cell].scaled(pairs.data).clipped(part.limits.low[0, k], part.limits.high[0, k])
                second = second_derivative(part.terms.shape, part.terms.parameters[k], span)
                second = second.scaled(part.terms.weights[k] * pairs.data**2)
                second = second.clipped(np.where(part.convex[k], 0.0, -np.inf), np.inf)
                result = result + total_by(cell, second, len(owners))
        return result

    goal = np.concatenate((-diagonal, np.zeros(count - blocks.size)))
    span = Interval(np.concatenate(lows), np.concatenate(highs))
    return Sparse(sp.vstack(lines, format="csr")), floor(enclose, span, goal)


def _as_one_term(blocks: Blocks) -> tuple[Mask, Refutation]:
    """Write each small block as one shape. That proves x*log(x) - x*log(y), and a tariff that is a sum of its tiers."""
    slot, widths = _rank_within(blocks.block), np.bincount(blocks.block)
    variables = np.zeros((len(blocks), _FUSED_VARIABLES), dtype=np.intp)
    variables[blocks.block, slot] = np.arange(blocks.size)

    # Terms of one kind have the same shape, and use the same variables of their blocks in the same arguments.
    kinds: list[tuple[ca.Function, tuple[bool, ...]]] = []
    constants, listed = [], []
    for part in blocks.parts:
        terms, arguments = part.terms, part.terms.arguments
        dense = np.zeros((arguments.shape[0], _FUSED_VARIABLES))
        np.add.at(dense, (entry_rows(arguments), slot[arguments.indices]), arguments.data)
        dense = dense.reshape(len(terms), -1)
        numbers = np.column_stack((terms.weights, dense, terms.parameters))
        for chosen in alike(dense != 0):
            listed.append(np.stack((terms.rows[chosen], np.full(len(chosen), len(kinds)), chosen)))
            kinds.append((terms.shape, tuple((dense[chosen[0]] != 0).tolist())))
            constants.append(numbers)
    owner, kind, index = np.hstack(listed)
    place = _rank_within(owner)
    recipes, members = np.full((2, len(blocks), place.max() + 1), -1)
    recipes[owner, place], members[owner, place] = kind, index

    proved, jump = np.zeros(len(blocks), dtype=bool), np.full(blocks.size, np.nan)
    for chosen in sorted(alike(recipes), key=len, reverse=True)[:_FUSED_SHAPES]:
        recipe = recipes[chosen[0], recipes[chosen[0]] >= 0]
        own = variables[chosen, : widths[chosen[0]]].T
        parameters = np.hstack([constants[k][members[chosen, j]] for j, k in enumerate(recipe)])
        shape = _fused(tuple(kinds[k] for k in recipe), len(own))
        proved[chosen], _, jump[own[0]] = curvature(shape, parameters, blocks.box[own])
    jumps = blocks.any_of(blocks.block[~np.isnan(jump)])
    return proved, Refutation(Fault.JUMP, blocks, jumps, jump, np.zeros(blocks.size))


@lru_cache(maxsize=256)
def _fused(kinds: tuple[tuple[ca.Function, tuple[bool, ...]], ...], width: int) -> ca.Function:
    """The sum of terms. Its parameters are each term's weight, coefficients and own parameters in turn."""
    x, total, symbols = ca.SX.sym("x", width), ca.SX(0), []
    for shape, pattern in kinds:
        weight, coefficients, own = ca.SX.sym("w"), ca.SX.sym("a", len(pattern)), ca.SX.sym("p", shape.nnz_in(1))
        u = ca.SX.zeros(shape.nnz_in(0))
        for k in np.flatnonzero(pattern).tolist():
            u[k // _FUSED_VARIABLES] += coefficients[k] * x[k % _FUSED_VARIABLES]
        total += weight * shape(u, own)
        symbols += [weight, coefficients, own]
    return make_shape(x, ca.vertcat(*symbols), total)


def _rank_within(owner: Ints) -> Ints:
    """How many earlier entries have the same owner."""
    order = np.argsort(owner, kind="stable")
    rank = np.empty(len(owner), dtype=np.intp)
    rank[order] = np.arange(len(owner)) - np.searchsorted(owner[order], owner[order])
    return rank
