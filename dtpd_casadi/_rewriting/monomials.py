"""Quadratic terms become SQUARE and PRODUCT monomials in the variables, with linear and constant parts."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._convexity import read
from .._problem import (
    OBJECTIVE,
    PRODUCT,
    SQUARE,
    Floats,
    Ints,
    Mask,
    Problem,
    Sparse,
    Terms,
    assemble,
    entry_rows,
    selection,
)
from .arguments import add_tangents
from .chain import Reduction
from .edits import Draft
from .shapes import lines_of


def is_quadratic(group: Terms) -> bool:
    return group.is_monomial or read(group.shape).degree == 2


def hessians(group: Terms) -> Floats:
    """The weighted Hessian entries of quadratic terms, in the order of `hessian_pattern`."""
    return group.weights[:, None] * group.evaluate(np.zeros((len(group), group.arity)), 2)[2]


def to_monomials(problem: Problem, _: Mask) -> Reduction | None:
    """Every argument must be bare."""
    quadratic = [group for group in problem.terms if is_quadratic(group)]
    if len({id(group.shape) for group in quadratic}) == len(quadratic) and all(map(_is_merged, quadratic)):
        return None
    draft = Draft(problem)
    expand(draft, quadratic)
    draft.terms += [group for group in problem.terms if not is_quadratic(group)]
    return Reduction.in_place(draft.problem())


def expand(draft: Draft, groups: list[Terms]) -> None:
    """Add quadratic terms multiplied out, with like monomials merged."""
    if not groups:
        return
    n = draft.n_variables
    for group in groups:
        if not group.is_monomial:
            add_tangents(draft, group)
    rows, first, second, weights = (np.concatenate(field) for field in zip(*map(multiplied_out, groups), strict=True))
    keys, key_of = np.unique((rows - OBJECTIVE) * n + np.minimum(first, second), return_inverse=True)
    merged = assemble(key_of, np.maximum(first, second), weights, (len(keys), n))
    rows, first = np.divmod(keys[entry_rows(merged)], n)
    pairs = np.column_stack((first, merged.indices))
    square = pairs[:, 0] == pairs[:, 1]
    for shape, chosen, arity in ((SQUARE, square, 1), (PRODUCT, ~square, 2)):
        if chosen.any():
            arguments, weights = selection(pairs[chosen, :arity].ravel(), n), merged.data[chosen]
            draft.terms.append(Terms(shape, arguments, np.empty((len(weights), 0)), weights, rows[chosen] + OBJECTIVE))


def multiplied_out(group: Terms) -> tuple[Ints, Ints, Ints, Floats]:
    """The row, the two variables and the weight of each monomial."""
    forms, lines = group.arguments, lines_of(group)
    left, right = (lines[:, positions].ravel() for positions in group.hessian_pattern)
    rows, weights = group.rows[left // group.arity], hessians(group).ravel() / 2
    if forms.nnz == lines.size:
        return rows, forms.indices[left], forms.indices[right], weights * forms.data[left] * forms.data[right]
    # One sparse product multiplies out and adds up, so that many long forms never stand side by side as monomials.
    n, factors = forms.shape[1], forms[left]
    keys, key_of = np.unique((rows - OBJECTIVE)[entry_rows(factors)] * n + factors.indices, return_inverse=True)
    keyed = Sparse((factors.data, key_of, factors.indptr), shape=(len(left), len(keys)))
    product = (keyed.T @ (sp.diags_array(weights) @ forms[right])).tocoo()
    rows, first = np.divmod(keys[product.row], n)
    return rows + OBJECTIVE, first, product.col, product.data


def _is_merged(group: Terms) -> bool:
    if not group.is_monomial:
        return False
    variables = group.arguments.indices.reshape(len(group), -1)
    low, high = variables.min(axis=1), variables.max(axis=1)
    keys = (group.rows - OBJECTIVE) * group.arguments.shape[1] + low
    if (np.diff(keys) > 0).all():
        return True
    order = np.lexsort((high, keys))
    return bool(((np.diff(keys[order]) != 0) | (np.diff(high[order]) != 0)).all())
