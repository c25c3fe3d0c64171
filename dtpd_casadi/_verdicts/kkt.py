"""The relative KKT residual of a point, on the unscaled problem.

Each row and each variable is judged against its own size, so that a small one cannot hide behind a large one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._problem import Floats, Problem, Sparse, entry_rows, max_by, nonlinear_rows
from .._solution import Residuals
from .floors import Floors

# Where large parts cancel, this share of their size is the least that a residual is measured against.
_CANCELLING_ROW = 1e-2
_CANCELLING_SLOPE = 1e-3
_CANCELLING_COST = 1e-4
_ROUNDING = 1e-7
"""Likewise for parts far beyond the typical size. At a `tol` of 1e-8 it allows a few units of their last place."""
_STEEPEST = 1e3
"""Near a pole, slope times value is far more than a row's terms. It counts for so many times them, and its rounding."""
_BLUR, _MOST_BLUR = 5e-15, 1e-5
"""What the last digits of x move a slope by, over curvature times x, is no error. But it excuses at most the second
share of the steepest slope, or a point that has run far down a valley would pass."""
_BENDING = 100
"""The rows' curvature may count for so many times more than their pull. Less would refuse the apex of a cone."""
_MOST_UNUSED = 10
"""Times `tol`: the share of the cost that an eased point may leave unused, in rows that are within `tol` of binding."""
_NO_COST, _COST_ROUNDING = 1e-12, 4e-16
"""Of its parts: a cost below the first counts as 0. Any other must have its own digits, as far as the second allows."""
_MOST_LOST = 1e-6
"""However tight `tol` is, rounding may take this share of the cost."""
ROWS_RELAXED = 3
"""A point that is feasible only within `tol` may use that of so many rows. A whole chain would hide a real lack."""


@dataclass(frozen=True, eq=False)
class Checked:
    """A point with what the check found."""

    x: Floats
    y: Floats
    reduced_costs: Floats
    objective: float
    cost_size: float
    residuals: Residuals
    eased_gap: float
    """The gap, if the point may be better than any feasible one by what a little slack in one limit is worth."""
    violated: tuple[int, float] | None = None
    """The row that misses by most for its size, and by how much; None if all hold within `tol`."""
    before_easing: float | None = None
    """In an eased point, the residual for the limits as they are."""

    @property
    def residual(self) -> float:
        return max(self.residuals)

    @property
    def eased(self) -> Checked:
        return replace(self, residuals=self.residuals._replace(gap=self.eased_gap), before_easing=self.residual)


def signed(problem: Problem, y: Floats) -> Floats:
    """y without the parts that press against an infinite limit."""
    return np.where(np.isfinite(np.where(y > 0, problem.hi, problem.lo)), y, 0.0)


def row_sizes(problem: Problem, floors: Floors, x: Floats, g: Floats, jacobian: Sparse) -> Floats:
    """What each row's violation is measured against."""
    nearest = np.where(np.abs(g - problem.lo) < np.abs(g - problem.hi), problem.lo, problem.hi)
    parts = abs(jacobian) @ _counted(floors, x, _CANCELLING_ROW) + np.abs(g)
    if nonlinear_rows(problem).any():
        most = np.maximum(_STEEPEST * problem.term_sizes(x), _ROUNDING / _CANCELLING_ROW * parts)
        parts = np.fmin(parts, most)
    return np.maximum.reduce([_finite(np.abs(nearest)), _CANCELLING_ROW * _finite(parts), floors.row])


def _counted(floors: Floors, x: Floats, share: float) -> Floats:
    """The variables' sizes, as far as they count in parts of which `share` is taken."""
    size = np.abs(x)
    return np.maximum(np.minimum(size, floors.farthest), _ROUNDING / share * np.minimum(size, floors.largest))


def violations(problem: Problem, g: Floats) -> Floats:
    return np.maximum(np.maximum(problem.lo - g, g - problem.hi), 0.0)


def most_violated(violation: Floats, sizes: Floats, tol: float) -> tuple[int, float] | None:
    if _worst(violation / sizes) <= tol:
        return None
    row = int(np.argmax(violation / sizes))
    return row, float(violation[row])


def check(problem: Problem, floors: Floors, x: Floats, y: Floats, allowance: float = 0.0) -> Checked:
    """Judge x, clipped to its bounds, with the multipliers y of `f + y @ g`. `allowance` is a share of a row's size."""
    x, y = np.clip(x, problem.lb, problem.ub), signed(problem, y)
    objective, g = problem.values(x)
    gradient, jacobian = problem.slopes(x)
    if not np.isfinite(jacobian.data).all():  # A row with no multiplier pulls on nothing, however steep it is.
        jacobian.data[~np.isfinite(jacobian.data) & (y == 0)[entry_rows(jacobian)]] = 0.0
    row_size = row_sizes(problem, floors, x, g, jacobian)
    violation = violations(problem, g)

    reduced = gradient + jacobian.T @ y
    bending = abs(problem.hessian(x, y))
    floors = floors.at(gradient, bending.diagonal())
    steepest = np.max(_finite((np.abs(gradient) + np.abs(problem.cost)) * floors.column_scale), initial=0.0) or np.inf
    borne = np.minimum(abs(jacobian).T @ np.abs(y), floors.leverage * steepest / floors.column_scale)
    pulls = _finite(np.abs(gradient) + borne)
    counted = _counted(floors, x, _CANCELLING_SLOPE)
    bent = _finite(bending @ counted)
    if nonlinear_rows(problem).any():  # A huge multiplier at the bottom of a row has no pull, but bends as much.
        most = _BENDING * floors.leverage * steepest / floors.column_scale
        bent = np.minimum(bent, _finite(abs(problem.hessian(x, 0 * y)) @ counted) + most)
    parts = pulls + np.abs(problem.cost) + bent
    slope_size = np.maximum.reduce([pulls, _CANCELLING_SLOPE * parts, floors.slope])
    room = np.where(reduced > 0, x - problem.lb, problem.ub - x)
    push = np.where((room == 0) | (problem.lb == problem.ub), 0.0, np.abs(reduced))
    blur = np.minimum(_BLUR * _finite(bending @ np.abs(x)), _MOST_BLUR * _finite(steepest / floors.column_scale))
    push = np.maximum(push - blur, 0.0)
    reach = np.abs(x) + floors.variable
    stationarity = np.minimum(push / slope_size, room / reach)

    unused = np.where(y == 0, 0.0, np.where(y > 0, problem.hi, problem.lo) - g)
    slack, shortfall = np.abs(unused), float(y @ unused)
    rows = entry_rows(jacobian)
    influence = max_by(rows, _finite(np.abs(jacobian.data * y[rows]) / slope_size[jacobian.indices]), len(y))
    complementarity = np.minimum(influence, slack / row_size)

    unexplained, worth = push @ np.minimum(room, reach), np.abs(y) @ slack
    stake = ROWS_RELAXED * float(np.max(np.abs(y) * row_size, initial=0.0))
    movable_cost = min(abs(objective), _finite(np.abs(gradient * x)).sum())
    cost_parts = float(parts @ np.minimum(np.abs(x), floors.farthest))
    cost_size = max(movable_cost, _CANCELLING_COST * cost_parts, floors.cost)
    # Where large prices nearly cancel, a violation that is small beside them may be worth much of what is left.
    own_digits = max(floors.leverage * max(abs(objective), floors.cost), _COST_ROUNDING / floors.tol * cost_parts)
    if abs(objective) > _NO_COST * cost_parts and own_digits < cost_size:
        cost_size, stake = own_digits, min(stake, own_digits)
    # Far down a flat valley the slopes vanish, but rounding takes the cost's own digits.
    far = np.maximum(np.abs(x) - floors.farthest, 0.0)
    if (lost := _COST_ROUNDING * np.abs(problem.cost) @ far / max(abs(objective), floors.cost)) > _MOST_LOST:
        unexplained += lost * cost_size
    eased = np.maximum(
        worth - allowance * stake - np.clip(shortfall, 0.0, floors.tol * min(stake, _MOST_UNUSED * cost_size)), 0.0
    )
    gap, eased_gap = (
        _worst((unexplained + v) / cost_size if np.isfinite(objective) else np.inf) for v in (worth, eased)
    )
    residuals = Residuals(
        primal=_worst(violation / row_size if np.all(problem.lb <= problem.ub) else np.inf),
        dual=max(_worst(stationarity), _worst(complementarity)),
        gap=gap,
    )
    violated = most_violated(violation, row_size, floors.tol)
    return Checked(x, y, reduced, objective, float(cost_size), residuals, eased_gap, violated)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def _worst(values: Floats | float) -> float:
    largest = float(np.max(values, initial=0.0))
    return np.inf if np.isnan(largest) else largest
