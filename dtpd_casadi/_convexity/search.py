"""The search for a counter-example, for blocks that no rule proves convex."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from .._problem import Floats, Mask
from .blocks import Blocks, Fault, Refutation, hessian, no_hessian
from .definite import find_negative
from .expression import read
from .forms import Form
from .intervals import Interval
from .points import Points
from .ranges import Ranges
from .trials import try_chords, try_directions

_WORK = 500_000
"""Operations in one evaluation of all copies of the blocks."""
_FEWEST_COPIES, _MOST_COPIES = 2, 256
_HESSIAN_WORK, _LARGEST_HESSIAN = 100_000, 5_000_000
_WALKS, _PROBES, _FEW_ROWS = 3, 3, 30
_EQUALITIES = (ca.OP_EQ, ca.OP_NE)


def search(blocks: Blocks, near: Floats, only_near: bool) -> tuple[list[Refutation], Mask]:
    """Counter-examples, and the blocks that could be evaluated nowhere. `near` is a point to look around, or NaN."""
    found, share = _search(blocks, near, only_near)
    # Where few points keep to the limits that rows put on the arguments, only the whole box can be searched well.
    blind = (share < 0.02) & ~_refuted(blocks, found)
    if blind.any():
        narrow = blocks.take(blind)
        free = [replace(p, limits=Interval(p.limits.low - np.inf, p.limits.high + np.inf)) for p in narrow.parts]
        more, share[blind] = _search(replace(narrow, parts=free), near[blind[blocks.block]], only_near)
        found += more
    return found, (share == 0) & ~_refuted(blocks, found)


def glance(blocks: Blocks, near: Floats) -> list[Refutation]:
    """One try at a few rows. It settles most models that are not convex, at a cost that does not grow with them."""
    rows = np.unique(blocks.row)
    chosen = np.isin(blocks.row, rows[:: -(-len(rows) // _FEW_ROWS)])
    return _search(blocks.take(chosen), near[chosen[blocks.block]], False, is_brief=True)[0]


def unseen(blocks: Blocks, blind: Mask) -> Refutation:
    """The blind blocks, and those with a test for equality inside the box, which samples would never meet."""
    failed = blind.copy()
    for part in blocks.parts:
        if (expression := read(part.terms.shape)).varying(_EQUALITIES):
            form = Form(expression, part.terms.parameters)
            ranges = Ranges(form, part.limits)
            for span in (ranges.of(atom.operands[0]) for atom in form.atoms if atom.op in _EQUALITIES):
                failed[part.terms.rows[(span.low < 0) & (span.high > 0) & ~part.convex]] = True
    return Refutation(Fault.UNSEEN, blocks, failed, np.full(blocks.size, np.nan), np.zeros(blocks.size))


def _refuted(blocks: Blocks, found: list[Refutation]) -> Mask:
    """The blocks whose rows have a counter-example already."""
    return np.isin(blocks.row, np.concatenate([[], *(each.rows for each in found)]))


def _search(blocks: Blocks, near: Floats, only_near: bool, is_brief: bool = False) -> tuple[list[Refutation], Floats]:
    """Counter-examples, and for each block the share of chords that were a real test."""
    work = sum(len(p.terms) * len(read(p.terms.shape).nodes) + p.terms.arguments.nnz for p in blocks.parts)
    count = int(np.clip(_WORK // (10 if is_brief else 1) // work, _FEWEST_COPIES, _MOST_COPIES))
    copies = blocks.repeat(count)
    points, curvature = Points(copies), _Curvature(blocks, count)
    found: list[Refutation] = []
    tests = []
    for centre, start, end in _lines(points, np.tile(near, count), only_near):
        refutations, tested = try_chords(copies, start, end)
        tests.append(tested.reshape(count, -1).mean(axis=0))
        found += [each for each in refutations if each.failed.any()]
        if not _refuted(blocks, found).all():
            point = points.reflected(centre + points.radius(centre) * points.each(-1, 1))
            found += [each for each in curvature.try_at(point, points.each(-1, 1)) if each.failed.any()]
        if is_brief or _refuted(blocks, found).all():
            break
    return found, np.mean(tests, axis=0)


def _lines(points: Points, near: Floats, only_near: bool) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Centres, each with the two ends of a chord."""

    def chord(start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """Half of the chords move one variable only, so that the others' curvature cannot hide its own."""
        return points.inside(start), points.inside(np.where(points.one_each() | (points.shared() < 0.5), end, start))

    def around(centre: Floats) -> tuple[Floats, Floats, Floats]:
        radius = points.radius(centre) * (points.one_each() | (points.shared() < 0.5))
        start = centre + radius * points.each(-1, 1) * (points.shared() < 0.7)
        return centre, points.inside(start), points.inside(centre + radius * points.each(-1, 1))

    if not only_near:
        for _ in range(_PROBES):
            centre = points.anywhere()
            yield centre, *chord(centre, points.anywhere())
        yield around(points.anywhere())
    centre = points.inside(np.where(np.isnan(near), points.anywhere(), near))
    for _ in range(2 * _PROBES if only_near else 1 + np.isfinite(near).any()):
        yield around(centre)
    if not only_near:
        yield around(points.corner())
        if (vertex := points.to_vertex(points.anywhere())) is not None:
            yield from (around(vertex) for _ in range(_PROBES))
        centre = points.anywhere()
    for _ in range(1 if only_near else _WALKS):
        centre = points.to_landmark(centre)
        for _ in range(_PROBES):
            yield around(centre)


class _Curvature:
    """Tests along the Hessian's most negative direction. That sees every variable at once, in a block of any size."""

    def __init__(self, blocks: Blocks, most: int) -> None:
        entries = sum(np.sum(p.lengths**2.0) + p.terms.arity * len(read(p.terms.shape).nodes) for p in blocks.parts)
        self._is_affordable = entries <= _LARGEST_HESSIAN
        self._copies = blocks.repeat(int(np.clip(_HESSIAN_WORK // entries, 1, most)))

    def try_at(self, point: Floats, random_direction: Floats) -> list[Refutation]:
        copies = self._copies
        point = point[: copies.size]
        free = (copies.box.low < point) & (point < copies.box.high)
        direction = random_direction[: copies.size] * free
        if self._is_affordable:
            total = sum((hessian(p.terms, p.terms.arguments_at(point)) for p in copies.parts), no_hessian(copies.size))
            direction = find_negative(total.restricted(free)).direction
        return [try_directions(copies, point, direction)] if direction.any() else []
