"""Judges the agents' candidates on the user's problem. Nothing else may give a verdict."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._agents import State
from .._convexity import Convexity, term_curvature
from .._prepare import Prepared
from .._presolve import zero_noise
from .._problem import Floats, Problem, nonlinear_rows
from .._processes import Team
from .._solution import Residuals, Solution, Status
from .._watch import Watch
from .certificates import Certifier, Clash
from .conflict import narrowed
from .floors import NOISE_MISSED, Floors, Sizes
from .kkt import Checked, check, most_violated, row_sizes, violations
from .wording import as_conflict, clashing, infeasible, listed

_SHARE_OF_LARGEST = 0.1
_INSIDE = 1e-4
"""Times `tol`: how far a variable with an infinite slope is moved off its bound, before the point is checked again."""
_MOST_ALLOWANCE = 1e-8
"""However loose `tol` is: where multipliers are huge, more would be worth a visible part of the cost."""
_DIVERGED, _BEYOND_SIZES = 1e15, 1e6
"""A variable has run away if it is above the first, and the second times above any size that the model names."""
_LEAST_DIAGNOSIS = 5.0
"""Seconds for narrowing a conflict down, or as many as the solve took."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """The agents' variables and multiplier copies, and what this rank has handed to others on each shared row."""

    x: Floats
    y: Floats
    transfers: Floats


class Referee:
    def __init__(self, prepared: Prepared, team: Team, start: State, tol: float) -> None:
        self._prepared, self._dealer, self._jury = prepared, team.dealer, team.jury
        x = prepared.restore(start.x, start.y)[0]
        # Proofs and sizes do without the coefficients that are noise. The check of an optimum keeps them.
        clean = zero_noise(prepared.smoothed, np.isin(np.arange(prepared.smoothed.n_rows), prepared.shared))
        self._clean = replace(prepared.smoothed, matrix=clean.problem.matrix) if clean else prepared.smoothed
        self._strays = abs(prepared.smoothed.matrix - self._clean.matrix) if clean else None
        self._sizes, self._tol = Sizes(self._clean, x, tol), tol
        self._x, self._floors = x, self._sizes.around(x)
        """Those of the last check."""
        self.checks, self._last_residual = 0, tol
        self._proof: tuple[Certifier, Clash, Floats] | None = None
        self.hairline = ""
        """Which limits are proved to clash, but by too little to matter at `tol`."""

    @property
    def allowance(self) -> float:
        """The share of its size by which a row may be relaxed, whatever that is worth.

        Where no point is feasible, there is no optimum that a point could be too far below.
        """
        return self._tol if self.hairline else min(self._tol, _MOST_ALLOWANCE)

    def collect(self, state: State) -> Candidate:
        self.checks += 1
        return Candidate(*self._dealer.collect(state), self._dealer.transfers(state.z))

    def _with_transfers(self, problem: Problem, candidate: Candidate) -> Problem:
        """A private problem alone: the transfers add up to 0, so if each rank's rows hold, the shared rows do."""
        shift = np.zeros(problem.n_rows)
        shift[self._prepared.shared] = candidate.transfers
        return replace(problem, lo=problem.lo + shift, hi=problem.hi + shift) if shift.any() else problem

    def check(self, candidate: Candidate) -> Checked:
        """The candidate on the smoothed problem, with the worst residuals of any rank."""
        prepared = self._prepared
        problem = self._with_transfers(prepared.smoothed, candidate)
        x, y = prepared.restore(candidate.x, candidate.y)
        self._x, self._floors = x, self._sizes.around(x, if_clashing=bool(self.hairline))
        floors = self._common_floors(x, y)
        if self._strays is not None:  # The agents solve without them, so a row may miss by what they add.
            noise = self._strays @ np.fmin(np.abs(x), floors.largest)
            floors = replace(floors, row=np.maximum(floors.row, NOISE_MISSED * noise))
        checked = check(problem, floors, x, y, self.allowance)
        has_values = np.isfinite(checked.residuals.primal)
        is_steep = ~np.isfinite(checked.reduced_costs + (0 if has_values else problem.slopes(checked.x)[1].sum(axis=0)))
        if is_steep.any():  # The optimum may be a rounding away from the edge.
            inside = is_steep * _INSIDE * self._tol * np.minimum(floors.variable, problem.ub - problem.lb)
            checked = check(problem, floors, np.clip(x, problem.lb + inside, problem.ub - inside), y, self.allowance)
        residuals = np.array([*checked.residuals, checked.eased_gap])
        if checked.eased.residual <= self._tol and _is_at_steep_bound(problem, floors, checked.x):
            # The huge multiplier that balances such a slope must not make the cost count for more than it is.
            own_size = max(np.nansum(np.abs(problem.slopes(checked.x)[0] * checked.x)), floors.cost)
            residuals[2:] *= max(checked.cost_size / own_size, 1.0)
            if prepared.neighbours_only:  # A shared row may force it there, and then a little slack is worth its root.
                residuals[3] = residuals[2]
        if prepared.smoothed.terms is not prepared.original.terms:
            mismatch, violated = self._mismatch(candidate, problem, floors, checked)
            residuals, checked = np.maximum(residuals, mismatch), replace(checked, violated=violated)
        if self._has_run_away(checked.x):
            residuals[1] = max(residuals[1], 1.0)
        worst = Residuals(*self._jury.worst(residuals[:3]).tolist())
        may_ease = max(worst.primal, worst.dual) <= self._tol < worst.gap
        eased_gap = float(self._jury.worst(residuals[3:])[0]) if may_ease else worst.gap
        self._last_residual = max(worst)
        return replace(checked, residuals=worst, eased_gap=eased_gap)

    def _has_run_away(self, x: Floats) -> bool:
        """Far out, slopes die away. Only in a convex model does that show that nothing is better."""
        convexity, problem = self._prepared.convexity, self._prepared.original
        if not (convexity.warnings or convexity.conditional.any()):
            return False
        x, sizes = x[: problem.n_variables], np.fmax(self._floors.largest[: problem.n_variables], np.abs(problem.start))
        is_open = np.where(x > 0, problem.ub, -problem.lb) >= _DIVERGED * _BEYOND_SIZES / 10
        return bool(np.any(is_open & (np.abs(x) > np.maximum(_DIVERGED, _BEYOND_SIZES * sizes))))

    def shown(self, estimate: float) -> float:
        """The residual for the log. An estimate within `tol` gives way to the last check, which did not pass."""
        return max(self._last_residual, self._tol) if estimate <= self._tol else estimate

    def overflow(self) -> str:
        """Why a run whose numbers are no longer finite ended, as a sentence to append."""
        problem = self._prepared.original
        sizes = np.nan_to_num(np.abs(self._x) / self._floors.column_scale, nan=np.inf)[: problem.n_variables]
        name = problem.names.variable(int(sizes.argmax())) if len(sizes) else "the variables"
        return f" The iterates overflowed. Bound or rescale {name}, or give other starting values."

    def _common_floors(self, x: Floats, y: Floats) -> Floors:
        """A rank that supplies nothing must judge its part of a shared row by the size of the others' parts."""
        floors, shared, jury = self._floors, self._prepared.shared, self._jury
        if not jury.is_private:
            return floors
        supply = np.nan_to_num(np.abs(self._prepared.smoothed.values(x)[1][shared]), posinf=0.0)
        size = _SHARE_OF_LARGEST * jury.largest_share(supply)
        row = floors.row.copy()
        row[shared] = np.maximum(row[shared], size)
        return replace(floors, row=row, cost=max(floors.cost, _SHARE_OF_LARGEST * float(np.abs(y[shared]) @ size)))

    def _mismatch(
        self, candidate: Candidate, smoothed: Problem, floors: Floors, checked: Checked
    ) -> tuple[Floats, tuple[int, float] | None]:
        """Where kinks were rewritten, the original's own rows must hold and its cost must be the same."""
        original = self._with_transfers(self._prepared.original, candidate)
        x, cones = self._prepared.smoothing.invert(checked.x, checked.y)[0], self._prepared.smoothing.cones
        objective, g = original.values(x)
        sizes = row_sizes(smoothed, floors, checked.x, smoothed.values(checked.x)[1], smoothed.slopes(checked.x)[1])
        sizes = sizes[: original.n_rows]
        if cones.any():  # Such a row was divided by its radius, so its size as written is another.
            sizes = np.maximum(sizes, cones * (abs(original.slopes(x)[1]) @ np.abs(x)) / 100)
        primal = np.max(violations(original, g) / sizes, initial=0.0)
        gap = abs(objective - checked.objective) / checked.cost_size
        return np.nan_to_num([primal, 0.0, gap, gap], nan=np.inf), most_violated(
            violations(original, g), sizes, self._tol
        )

    def on_original(self, checked: Checked) -> Checked:
        prepared = self._prepared
        x, y = prepared.smoothing.invert(checked.x, checked.y)
        reduced = checked.reduced_costs[: len(x)]
        return replace(checked, x=x, y=y, reduced_costs=reduced, objective=prepared.original.values(x)[0])

    def convexity(self, candidate: Candidate, checked: Checked, tol: float) -> Convexity:
        """The final word on convexity. A multiplier of the wrong sign counts as 0 if the check passes without it."""
        convexity, y = self._prepared.convexity, checked.y.copy()
        own = y[: self._prepared.original.n_rows]
        wrong = convexity.conditional & np.where(own > 0, ~convexity.convex_rows, ~convexity.concave_rows) & (own != 0)
        wrong[self._prepared.shared] = False  # One rank cannot change a common price.
        if wrong.any():
            own[wrong] = 0.0
            without = check(self._with_transfers(self._prepared.smoothed, candidate), self._floors, checked.x, y)
            checked = without if without.residual <= 10 * tol else checked
        return self._prepared.smoothing.convexity_at(convexity, checked.x, checked.y)

    def doubt(self) -> str:
        """What a run that did not finish leaves open, as a sentence to append, or nothing."""
        problem = self._prepared.original
        rows = np.flatnonzero(self._prepared.convexity.conditional & (problem.lo == problem.hi))
        if not len(rows):
            return ""
        return (
            " The model may not be convex, since it has nonlinear equalities: "
            f"{listed(rows, problem.n_rows, problem.names.row)}. Write them as inequalities if you can."
        )

    def _certifier(self, candidate: Candidate) -> Certifier:
        prepared = self._prepared
        problem, convexity = self._with_transfers(self._clean, candidate), prepared.convexity
        added = slice(prepared.original.n_rows, None)
        nonlinear = nonlinear_rows(problem)
        # The rows that smoothing adds are convex on the side on which they have a limit.
        convex = np.append(convexity.convex_rows, np.isinf(problem.lo[added])) | ~nonlinear
        concave = np.append(convexity.concave_rows, np.isinf(problem.hi[added])) | ~nonlinear
        floors = self._sizes.around(self._x, if_clashing=True)
        return Certifier(problem, floors, convex, concave, prepared.shared, self._jury)

    def crossed_bounds(self) -> str | None:
        own = self._own_crossed_bounds()
        rank = self._jury.who_says(own is not None)
        if rank is None:
            return None
        return own or f"Infeasible: in the model of {self._jury.name(rank)}, a lower limit is above its upper limit."

    def _own_crossed_bounds(self) -> str | None:
        problem = self._prepared.smoothed
        for kind, low, high, name in (
            ("variable", problem.lb, problem.ub, problem.names.variable),
            ("row", problem.lo, problem.hi, problem.names.row),
        ):
            crossed = (low > high) | (low == np.inf) | (high == -np.inf)
            if crossed.any():
                k = int(crossed.argmax())
                return f"Infeasible: the {kind} {name(k)} must be at least {low[k]:g} and at most {high[k]:g}."
        return None

    def infeasibility(self, candidate: Candidate, earlier: Candidate) -> str | None:
        """The message, if the multipliers or their drift prove that no point is feasible."""
        certifier = self._certifier(candidate)
        directions = [candidate.y - earlier.y, candidate.y]
        if self._jury.is_private:  # One rank's own rows may clash.
            directions.append(directions[0].copy())
            directions[-1][self._prepared.shared_copies] = 0.0
        for direction in directions:
            x, y = self._prepared.restore(candidate.x, direction, cost_weight=0.0)
            proof = certifier.clash(x := np.clip(x, *self._convex_box), y, self._tol)
            if proof and self._jury.all_say(not self._prepared.smoothing.chose_bounds_of(proof.variables)):
                if proof.matters:
                    self._proof = certifier, proof, x
                    return infeasible(self._prepared, proof, self._jury.is_private, {})
                what = clashing(self._prepared, proof, self._jury.is_private)
                self.hairline = f" Strictly, {what}, but by less than tol."
        return None

    @cached_property
    def _convex_box(self) -> Floats:
        """A term such as x**3 may be convex only where the rows allow x to be. Elsewhere its tangent proves nothing."""
        problem, box = self._prepared.original, self._prepared.convexity.box
        ends = np.array([self._clean.lb, self._clean.ub])
        for group in problem.terms:
            if not group.is_monomial and (box.low > problem.lb).any() | (box.high < problem.ub).any():
                is_plain = np.logical_or(*term_curvature(group, problem.lb, problem.ub))
                loose = group.arguments[np.repeat(~is_plain, group.arity)].indices
                ends[:, loose] = box.low[loose], box.high[loose]
        return ends

    def explained(self, solution: Solution, watch: Watch) -> Solution:
        """The solution with its conflict, if it has one. No other rank takes part."""
        if solution.status is not Status.INFEASIBLE or not self._proof:
            return solution
        prepared, (certifier, proof, x), is_private = self._prepared, self._proof, self._jury.is_private
        end, problem = watch.seconds + max(watch.seconds, _LEAST_DIAGNOSIS), prepared.original
        misses: dict[int, float] = {}
        if len(proof.rows) and not is_private:
            found, points = narrowed(
                certifier, proof, x, problem.n_rows, lambda: 0.0 if watch.votes().any() else end - watch.seconds
            )
            if not prepared.smoothing.chose_bounds_of(found.variables):
                proof = found
                misses = {
                    k: float(violations(problem, problem.values(at[: len(problem.lb)])[1])[k])
                    for k, at in points.items()
                }
        conflict = as_conflict(problem, proof, misses)
        message = infeasible(prepared, proof, is_private, misses)
        if not conflict.minimal and not is_private:
            message += " The search for a smaller conflict was cut short."
        return replace(solution, message=message, conflict=conflict, seconds=watch.seconds)

    def unboundedness(self, candidate: Candidate, earlier: Candidate, feasible: Checked) -> str | None:
        """The message, if the variables' drift is a ray on which the cost falls for ever from a feasible point."""
        prepared = self._prepared
        if not self._jury.all_say(prepared.convexity.verdict != "not convex" or prepared.convexity.objective_is_convex):
            return None
        now, then = (prepared.restore(c.x, c.y)[0] for c in (candidate, earlier))
        runaway = self._certifier(candidate).runaway(feasible.x, now - then)
        if runaway is None:
            return None
        names = listed(runaway, prepared.original.n_variables, prepared.original.names.variable)
        verb = "runs" if np.count_nonzero(runaway < prepared.original.n_variables) == 1 else "run"
        return (
            f"Unbounded: the objective improves without limit as {names or 'variables elsewhere'} {verb} away. "
            "Add the missing bound or constraint, or check the objective's sense."
        )


def _is_at_steep_bound(problem: Problem, floors: Floors, x: Floats) -> bool:
    if all(group.is_monomial for group in problem.terms):
        return False
    near = np.sqrt(floors.tol) * floors.variable
    x = np.where(x - problem.lb < near, problem.lb, np.where(problem.ub - x < near, problem.ub, x))
    return not np.isfinite(problem.slopes(x)[0]).all()
