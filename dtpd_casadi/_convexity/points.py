"""Where to look for a counter-example: at every scale of a box, and where something happens inside a term."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from .._problem import Floats, Ints, Mask, Sparse, make_shape, max_by, sum_by
from .blocks import Blocks, hessian, no_hessian
from .expression import COMPARISONS, LOGIC, SELECT, read
from .intervals import Interval

FAR = 1e15
_MOST_WELLS, _WIDEST_WELL, _SHIFT = 16, 30, 1e-13
_PLAIN = {ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, *LOGIC, SELECT}


def _ordinal(x: Floats) -> Ints:
    """A scale on which floats are evenly spread, so that 64 halvings find any one of them."""
    return np.sign(x).astype(np.int64) * np.abs(x).view(np.int64)


def halfway(first: Floats, second: Floats) -> Floats:
    """The float that has as many floats on one side as on the other."""
    middle = _ordinal(first) // 2 + _ordinal(second) // 2
    return np.clip(
        np.sign(middle) * np.abs(middle).view(np.float64), np.minimum(first, second), np.maximum(first, second)
    )


class Points:
    """Seeded random points, with a value for each variable of some blocks."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks, self._random = blocks, np.random.default_rng(0)
        low, high = blocks.box.low, blocks.box.high
        self._box = Interval(
            np.maximum(low, np.minimum(high, 0) * 2 - FAR), np.minimum(high, np.maximum(low, 0) * 2 + FAR)
        )
        self._suspect = np.zeros(blocks.size, dtype=bool)
        for part in blocks.parts:
            self._suspect[part.terms.arguments.indices[~part.convex[part.entry_terms]]] = True

    def each(self, low: float = 0.0, high: float = 1.0) -> Floats:
        """A number for each variable."""
        return self._random.uniform(low, high, self._blocks.size)

    def shared(self, low: float = 0.0, high: float = 1.0) -> Floats:
        """A number for each block, given to each of its variables."""
        return self._random.uniform(low, high, len(self._blocks))[self._blocks.block]

    def inside(self, x: Floats) -> Floats:
        return np.asarray(np.clip(x, self._box.low, self._box.high))

    def reflected(self, x: Floats) -> Floats:
        """Inside the box and, unlike a clipped point, seldom on its boundary."""
        return self.inside(2 * self.inside(x) - x)

    def anywhere(self) -> Floats:
        """Evenly over the box, or at a distance of any order of magnitude from a bound or from zero."""
        low, high, style = self._box.low, self._box.high, self.shared()
        order = np.where(self.shared() < 0.5, self.shared(-3, 4), self.shared(-8, 13))
        order = np.where(self.shared() < 0.75, order + self.each(-0.5, 0.5), self.each(-4, 7))
        distance = 10.0**order
        distance = np.where(distance < high - low, distance, (high - low) * self.each())
        central = self.reflected(self.inside(np.zeros(len(low))) + distance * np.sign(self.each(-1, 1)))
        has_low, has_high = low > -FAR, high < FAR
        styles = [has_low & (style < 0.25), has_low & has_high & (style < 0.65), has_high & (style > 0.85)]
        places = [low + distance, low + self.each() * (high - low), high - distance]
        return self.inside(np.select(styles, places, central))

    def corner(self) -> Floats:
        """With many variables at a bound, where a fixed charge has its jump."""
        x, draw = self.anywhere(), self.each()
        x = np.where((draw < 0.45) & (self._box.low > -FAR), self._box.low, x)
        return np.where((draw > 0.65) & (self._box.high < FAR), self._box.high, x)

    def radius(self, centre: Floats) -> Floats:
        """Of any order of magnitude below the variable's size, or 1, or its range."""
        size, style = np.where(np.abs(centre) > 1e-100, np.abs(centre), 1.0), self.shared()
        width = np.minimum(self._box.high - self._box.low, 1e9 * size)
        reference = np.where(style < 0.5, size, np.where(style < 0.7, 1.0, width))
        radius = np.maximum(reference * 10.0 ** self.shared(-8, 0.5), 1e-9 * np.abs(centre))
        return np.asarray(np.minimum(radius, self._box.high - self._box.low))

    def one_each(self) -> Mask:
        """One variable of each block, from a term that has no proof."""
        draw = self.each() + self._suspect + 2.0 * (self._box.low < self._box.high)
        return np.asarray(draw == max_by(self._blocks.block, draw, len(self._blocks))[self._blocks.block])

    def to_landmark(self, x: Floats) -> Floats:
        """Move one variable of each block to where an inner function changes sign or turns, if there is such a place.

        Kinks, jumps, poles and narrow bumps all sit at such places, and random points would miss them.
        """
        blocks, moving = self._blocks, self.one_each()
        markers = []
        for part in blocks.parts:
            terms = part.terms
            stand_in = Sparse(sp.coo_array((2 * terms.arguments.shape[0], 1)))
            marker = replace(terms, shape=_marker(terms.shape), arguments=stand_in)
            markers.append(
                (terms, marker, terms.arguments_at(moving.astype(float)), self._random.uniform(1, 2, len(terms)))
            )

        def signature(point: Floats) -> Floats:
            total = np.zeros(len(blocks))
            for terms, marker, direction, factors in markers:
                (marks,) = marker.evaluate(np.hstack((terms.arguments_at(point), direction)))
                total += sum_by(terms.rows, factors * marks, len(blocks))
            return total[blocks.block]

        first, last = (
            np.where(moving, np.where(self.each() < 0.5, end, self.anywhere()), x)
            for end in (self._box.low, self._box.high)
        )
        at_first, at_last = signature(first), signature(last)
        found = at_first != at_last
        for _ in range(64 if found.any() else 0):
            middle = halfway(first, last)
            at_middle = signature(middle)
            go_left = (at_middle != at_first) & ((at_middle == at_last) | (self.shared() < 0.5))
            first, at_first = np.where(go_left, first, middle), np.where(go_left, at_first, at_middle)
            last, at_last = np.where(go_left, middle, last), np.where(go_left, at_middle, at_last)
        return np.where(found, np.where(self.shared() < 0.5, first, last), x)

    def to_vertex(self, x: Floats) -> Floats | None:
        """Move each block to where a quadratic inside one of its terms turns: the centre of a narrow well."""
        blocks = self._blocks
        short = [part.take(wanted).terms for part in blocks.parts if (wanted := part.lengths <= _WIDEST_WELL).any()]
        inner = [replace(terms, shape=shape) for terms in short for shape in _quadratics(terms.shape)]
        if not inner:
            return None
        draws = [self._random.random(len(terms)) for terms in inner]
        best = max_by(np.concatenate([terms.rows for terms in inner]), np.concatenate(draws), len(blocks))
        total, slope = no_hessian(blocks.size), np.zeros(blocks.size)
        for terms, draw in zip(inner, draws, strict=True):
            if (chosen := draw == best[terms.rows]).any():
                terms = replace(terms, weights=np.ones(len(terms))).take(chosen)
                total += hessian(terms, terms.arguments_at(x))
                slope += terms.arguments.T @ terms.evaluate(terms.arguments_at(x), 1)[1].ravel()
        # The shift keeps a variable in place where the quadratic does not depend on it.
        shift = _SHIFT * total.magnitude.sum(axis=1)
        newton = sp.csc_array(total.matrix + sp.diags_array(np.where(shift > 0, shift, 1.0)))
        return self.inside(x - np.nan_to_num(spsolve(newton, slope)))


@lru_cache(maxsize=256)
def _quadratics(shape: ca.Function) -> list[ca.Function]:
    """The quadratics of which a shape takes an exponential, a reciprocal or the like."""
    expression, (u, p) = read(shape), shape.sx_in()
    degrees, results = expression.degrees, expression.symbols
    outer = (node for node, degree in zip(expression.nodes, degrees, strict=True) if degree > 2)
    inner = {child for node in outer if node.op not in _PLAIN for child in node.children if degrees[child] == 2}
    return [make_shape(u, p, results[k]) for k in sorted(inner)[:_MOST_WELLS]]


@lru_cache(maxsize=256)
def _marker(shape: ca.Function) -> ca.Function:
    """A number that changes with the sign of each nonlinear operation's operand, and of that operand's slope."""
    expression, (u, p) = read(shape), shape.sx_in()
    direction = ca.SX.sym("d", u.numel())
    results, watched = expression.symbols, [ca.SX(0)]
    for node, degree in zip(expression.nodes, expression.degrees, strict=True):
        operands = [results[child] for child in node.children]
        if not degree or not operands or node.op in _PLAIN:
            continue
        if node.op in COMPARISONS or node.op in (ca.OP_FMAX, ca.OP_FMIN):
            watched.append(operands[0] - operands[1])
        elif node.op in (ca.OP_FLOOR, ca.OP_CEIL):
            watched.append(ca.sin(np.pi * operands[0]))
        else:
            watched += operands
    values = ca.vertcat(*watched)
    values = ca.vertcat(values, ca.jtimes(values, u, direction))
    above, below = (ca.DM(each) for each in np.random.default_rng(0).uniform(1, 2, (2, values.numel())))
    return make_shape(ca.vertcat(u, direction), p, ca.sum1(above * (values > 0) - below * (values < 0)))
