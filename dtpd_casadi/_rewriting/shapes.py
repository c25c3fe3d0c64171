"""Groups of terms with another shape, or on other variables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import casadi as ca
import numpy as np

from .._problem import OBJECTIVE, Floats, Ints, Terms, make_shape, selection


def lines_of(group: Terms) -> Ints:
    """Terms by arguments: the line of `group.arguments` that holds each."""
    return np.arange(len(group) * group.arity).reshape(len(group), group.arity)


def first_variables(group: Terms) -> Ints:
    return group.arguments.indices[group.arguments.indptr[: -1 : group.arity]].astype(np.intp)


def with_value(group: Terms, value: ca.SX, weights: Floats | None = None) -> Terms:
    """The group with another expression in its shape's symbols, and only the arguments that it uses."""
    u, p = group.shape.sx_in()
    used = sorted(set(ca.jacobian_sparsity(ca.sum1(ca.vertcat(*ca.symvar(value), 0)), u).get_col())) or [0]
    arguments = group.arguments if len(used) == group.arity else group.arguments[lines_of(group)[:, used].ravel()]
    shape = make_shape(u[used], p, value, group.shape.name())
    return Terms(shape, arguments, group.parameters, np.ones(len(group)) if weights is None else weights, group.rows)


def on_own_variables(shape: ca.Function, parameters: Floats, weights: Floats) -> Terms:
    """Terms whose every argument is a variable of its own, to ask about a box of arguments."""
    count = len(weights) * shape.nnz_in(0)
    return Terms(shape, selection(np.arange(count), count), parameters, weights, np.full(len(weights), OBJECTIVE))


def detached(group: Terms) -> Terms:
    return on_own_variables(group.shape, group.parameters, group.weights)


def coefficients(group: Terms, at: Floats | float = 0.0) -> tuple[Floats, Floats, Floats]:
    """(a, b, c) with shape(at + s) = a s^2 + b s + c, for a quadratic shape of one argument."""
    c, b, curvature = group.evaluate(np.broadcast_to(at, len(group))[:, None], 2)
    return curvature.sum(axis=1) / 2, b[:, 0], c


def roots(a: Floats, b: Floats, c: Floats) -> Floats:
    """Two columns with the real roots of a s^2 + b s + c in rising order, and NaN for each that is missing."""
    half = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
    both = np.column_stack((np.where(a == 0, -c / b, c / half), half / a))
    return np.sort(np.where(np.isfinite(both), both + 0.0, np.nan), axis=1)


def nudged(points: Floats, towards: Floats | float, is_good: Callable[[Floats], np.ndarray]) -> Floats:
    """The points, each moved by the few roundings in the direction `towards` that make it good, if any do."""
    result, pending = points, np.isfinite(points) & ~is_good(points)
    for roundings in (1, 4, 32):
        if not pending.any():
            break
        moved = points + towards * roundings * np.maximum(np.spacing(np.abs(points)), 1e-100)
        mended = pending & is_good(moved)
        result, pending = np.where(mended, moved, result), pending & ~mended
    return result


class Constants:
    """The parameters of a shape that is being built, and their values for each term."""

    def __init__(self, count: int) -> None:
        self._symbols, self._columns = [ca.SX(0, 1)], [np.empty((count, 0))]

    def table(self, values: Floats) -> ca.SX:
        self._symbols.append(ca.SX.sym("p", values.shape[1]))
        self._columns.append(values)
        return self._symbols[-1]

    def column(self, values: Floats) -> ca.SX:
        """A plain number if all the terms have the same."""
        return ca.SX(float(values[0])) if (values == values[0]).all() else self.table(values[:, None])

    def reshape(self, group: Terms, u: ca.SX, value: ca.SX) -> Terms:
        shape = make_shape(u, ca.vertcat(*self._symbols), value, "shape" if group.is_monomial else group.shape.name())
        return replace(group, shape=shape, parameters=np.hstack(self._columns))
