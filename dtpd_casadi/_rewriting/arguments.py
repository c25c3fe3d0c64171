"""Moving parts of a term's arguments into its shape."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from .._convexity import read
from .._problem import (
    Floats,
    Mask,
    Problem,
    Sparse,
    Terms,
    alike,
    canonical,
    is_bare,
    leading,
    lengths,
    multiples,
    selection,
)
from .chain import Reduction
from .edits import Draft, some
from .shapes import Constants, lines_of


def tidy(problem: Problem, _: Mask) -> Reduction | None:
    """Bring a problem into the form that the reductions expect; a converted model has it already."""
    matrix = canonical(problem.matrix)
    if matrix is problem.matrix and all(_is_settled(group) for group in problem.terms):
        return None
    draft = Draft(replace(problem, matrix=matrix))
    for group in problem.terms:
        settle(draft, group)
    return Reduction.in_place(draft.problem())


def settle(draft: Draft, group: Terms, offsets: Floats | None = None) -> None:
    """Add terms, whose arguments gain `offsets`, in the standard form.

    No weight is 0, no shape is linear, no argument is empty or a multiple of another, and one variable stands bare.
    """
    if offsets is None and _is_settled(group):
        draft.terms.append(group)
        return
    group = replace(group, arguments=canonical(group.arguments))
    lines = lines_of(group)
    offsets = np.zeros(lines.shape) if offsets is None else offsets
    forms, sizes = group.arguments, lengths(group.arguments)
    leader, factor = multiples(forms, lines.ravel() // group.arity)
    lone_factor = np.where(sizes == 1, leading(forms), 1.0)
    forms = Sparse((forms.data / np.repeat(lone_factor, sizes), forms.indices, forms.indptr), shape=forms.shape)
    factors = (factor * lone_factor[leader]).reshape(lines.shape)
    sources = np.where(sizes == 0, -1, leader % group.arity).reshape(lines.shape)
    untouched = ((factors == 1) & (offsets == 0) & (sources == np.arange(group.arity))).all(axis=1)
    for members in alike(np.column_stack((sources, untouched, group.weights == 0))):
        part, source = group.take(members), sources[members[0]]
        kept = np.unique(source[source >= 0])
        if part.weights[0] == 0:
            continue
        if not len(kept):
            _add_constant_terms(draft, part, offsets[members])
            continue
        if not untouched[members[0]]:
            constants, u = Constants(len(part)), ca.SX.sym("u", len(kept))
            varying = ca.vertcat(u, 0)[np.where(source < 0, len(kept), np.searchsorted(kept, source)).tolist()]
            scale, shift = (ca.vertcat(*map(constants.column, table[members].T)) for table in (factors, offsets))
            part = constants.reshape(part, u, part.shape(scale * varying + shift, constants.table(part.parameters)))
            part = replace(part, arguments=forms[lines[members][:, kept].ravel()])
        _add_unless_linear(draft, part)


def inline(draft: Draft, group: Terms) -> None:
    """Add terms with their forms written out inside the shape, so that each argument is a variable."""
    sizes = lengths(group.arguments).reshape(len(group), group.arity)
    for members in alike(sizes):
        part, ends = group.take(members), np.cumsum(sizes[members[0]])
        constants, u = Constants(len(part)), ca.SX.sym("u", int(ends[-1]))
        summands = u * ca.vertcat(*map(constants.column, part.arguments.data.reshape(len(part), -1).T))
        forms = ca.vertcat(*map(ca.sum1, ca.vertsplit(summands, [0, *ends.tolist()])))
        variables = selection(part.arguments.indices, part.arguments.shape[1])
        part = constants.reshape(part, u, part.shape(forms, constants.table(part.parameters)))
        settle(draft, replace(part, arguments=variables))


def _is_settled(group: Terms) -> bool:
    forms = group.arguments
    if canonical(forms) is not forms or not group.weights.all() or read(group.shape).degree < 2:
        return False
    bare = is_bare(forms)
    if not (bare | (lengths(forms) > 1)).all():
        return False
    if group.arity == 1:
        return True
    if bare.all():
        return bool(np.diff(np.sort(forms.indices.reshape(-1, group.arity), axis=1), axis=1).all())
    lines = lines_of(group).ravel()
    return bool((multiples(forms, lines // group.arity)[0] == lines).all())


def _add_constant_terms(draft: Draft, group: Terms, u: Floats) -> None:
    draft.add_constants(group.rows, group.weights * group.evaluate(u)[0])


def _add_unless_linear(draft: Draft, group: Terms) -> None:
    linear: Mask = np.zeros(len(group), dtype=bool)
    if read(group.shape).degree < 2:
        linear[:] = np.isfinite(np.column_stack(group.evaluate(np.zeros((len(group), group.arity)), 1))).all(axis=1)
    draft.terms += some(group, ~linear)
    for part in some(group, linear):
        add_tangents(draft, part)


def add_tangents(draft: Draft, group: Terms) -> None:
    """Add the terms' constant and linear parts at 0."""
    values, slopes = group.evaluate(np.zeros((len(group), group.arity)), 1)
    draft.add_constants(group.rows, group.weights * values)
    draft.add_forms(np.repeat(group.rows, group.arity), group.arguments, (group.weights[:, None] * slopes).ravel())
