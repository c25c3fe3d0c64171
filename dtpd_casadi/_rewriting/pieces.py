"""A term of one argument, cut at its breakpoints into smooth pieces."""

from __future__ import annotations

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from .._convexity import Interval, freeze, joints, read, split, term_range
from .._problem import Floats, Ints, Mask, Terms, alike, form_range, make_shape
from .shapes import nudged, on_own_variables


def has_breakpoints(group: Terms) -> bool:
    """Whether `Pieces.of` can cut these terms."""
    if group.arity > 1 or read(group.shape).is_smooth:
        return False
    frozen = freeze(group.shape)
    return frozen is not None and read(frozen.shape).is_smooth


@dataclass(frozen=True, eq=False)
class Pieces:
    """Ordered by term, then from left to right. On [low, high] the term's shape is `branches[branch]`."""

    group: Terms
    branches: list[ca.Function]
    term: Ints
    branch: Ints
    low: Floats
    high: Floats
    continuous: Mask
    """For each term: it has no jump, and its kinks all turn the same way."""

    @classmethod
    def of(cls, group: Terms, low: Floats, high: Floats) -> Pieces:
        frozen = freeze(group.shape)
        assert frozen is not None
        cut = split(frozen, group.parameters, Interval(low, high))
        joined = joints(group.shape, frozen, cut, len(group))
        u, p = group.shape.sx_in()
        signs, branch = cut.parameters[:, p.numel() :], np.empty(len(cut.terms), dtype=np.intp)
        known: dict[str, tuple[int, ca.Function]] = {}
        for members in alike(signs):
            shape = make_shape(u, p, frozen.shape(u, ca.vertcat(p, signs[members[0]])))
            branch[members] = known.setdefault(shape.serialize(), (len(known), shape))[0]
        # A switch inside a branch that is not taken makes no breakpoint.
        starts = np.flatnonzero((np.diff(cut.terms, prepend=-1) != 0) | (np.diff(branch, prepend=-1) != 0))
        ends = np.append(starts[1:], len(branch)) - 1
        branches = [shape for _, shape in known.values()]
        low, high, continuous = cut.span.low[starts], cut.span.high[ends], joined.rising | joined.falling
        return cls(group, branches, cut.terms[starts], branch[starts], low, high, continuous)

    @property
    def counts(self) -> Ints:
        return np.bincount(self.term, minlength=len(self.group))

    def of_terms(self, chosen: Mask) -> Pieces:
        kept = chosen[self.term]
        return replace(self, term=self.term[kept], branch=self.branch[kept], low=self.low[kept], high=self.high[kept])

    def by_branch(self) -> list[tuple[Ints, Terms]]:
        """The pieces of each branch, and their weighted terms, each on a variable of its own."""
        parameters, weights = self.group.parameters, self.group.weights
        return [
            (at, on_own_variables(self.branches[self.branch[at[0]]], parameters[self.term[at]], weights[self.term[at]]))
            for at in alike(self.branch[:, None])
        ]

    def evaluate(self, points: Floats, order: int) -> Floats:
        """Each piece's weighted value (order 0) or slope (order 1) at its own point."""
        result = np.empty(len(points))
        for at, terms in self.by_branch():
            result[at] = terms.weights * terms.evaluate(points[at, None], order)[order].ravel()
        return result

    def with_defined_ends(self) -> Pieces:
        """A rounded breakpoint can lie just outside its branch's domain, as for abs(3 * x - 1)**1.5."""

        def is_defined(points: Floats) -> Mask:
            return ~np.isnan(self.evaluate(points, 0))

        return replace(self, low=nudged(self.low, 1.0, is_defined), high=nudged(self.high, -1.0, is_defined))


def tight_range(group: Terms, lb: Floats, ub: Floats) -> tuple[Floats, Floats]:
    """`term_range`, with each branch of a condition counted only where it is taken."""
    low, high = term_range(group, lb, ub)
    if not has_breakpoints(group):
        return low, high
    pieces = Pieces.of(group, *form_range(group.arguments, lb, ub))
    least, most = np.full(len(group), np.inf), np.full(len(group), -np.inf)
    for at, terms in pieces.by_branch():
        ends = term_range(terms, pieces.low[at], pieces.high[at])
        np.minimum.at(least, pieces.term[at], ends[0])
        np.maximum.at(most, pieces.term[at], ends[1])
    return np.where(pieces.continuous, np.fmax(low, least), low), np.where(pieces.continuous, np.fmin(high, most), high)
