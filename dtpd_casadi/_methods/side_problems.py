"""Side runs for when the flow is stuck. Each solves a variant of the agents' problem, which they write down locally."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._agents import Lifted, State
from .._flow import Tuner
from .._problem import (
    OBJECTIVE,
    SQUARE,
    Floats,
    Ints,
    Mask,
    Problem,
    Sparse,
    Terms,
    nonlinear_rows,
    nonlinear_variables,
    selection,
    widened,
)
from .gradient import GradientRounds
from .links import Links
from .protocol import Host, Method, Report
from .steering import LocalTuner

_FAR = 1e30
_STAGE_GROWTH, _MOST_GROWTH = 10.0, 1e10
"""The largest factor on the multipliers and the gain, in a stage and in all. More throws the variables off."""
_SETTLING, _LEAST_STAGE = 1.5, 200
"""A stage ends at the first times the rounds in which it last halved its residual, plus at least the second."""


@dataclass(frozen=True, eq=False)
class SideRun:
    """A run on a variant of the agents' problem. `seen` gives its state as one of theirs.

    It may travel in the same rounds as a run that it is `beside`, and then does not even delay that one.
    """

    method: Method
    seen: Callable[[State], State]
    beside: tuple[Method, Links] | None = None

    def advance(self) -> Report:
        if not self.beside:
            return self.method.advance()
        main, links = self.beside
        report, reached = links.alongside(self.method.advance, links.steps)
        while links.steps < reached and not main.advance().halt:
            pass
        return report

    @property
    def state(self) -> State:
        return self.seen(self.method.state)

    @property
    def tuner(self) -> Tuner:
        return self.method.tuner


class Continuation:
    """The agents' own problem, in stages. Each starts with all multipliers and the gain times one factor.

    Where no point lies strictly inside the rows, the multipliers must grow by orders of magnitude. The flow gets there
    only by a gain so high that the variables freeze. Here the gain is held down, and the multipliers are scaled.
    With `neighbours_only`, the stages go by the clock and only scale up, and each part has its own gain.
    """

    def __init__(self, problems: SideProblems, gain: float) -> None:
        self._problems, self._lifted, self._is_local = problems, problems.lifted, problems.host.neighbours_only
        self._work, self._factor, self._growth, self._has_turned, self._is_held = 0, _STAGE_GROWTH, 1.0, False, False
        self._gain: Any = gain
        self._start(self._lifted, problems.cold, None if self._is_local else gain)

    def _start(self, lifted: Lifted, state: State, gain: Any) -> None:
        run = GradientRounds(lifted, state, gain, self._problems.host._replace(overlaps=False))
        gain = np.exp(run.tuner.level) if isinstance(run.tuner, LocalTuner) else gain
        self._gain, run.tuner.most_gain = self._gain if self._work else gain, _STAGE_GROWTH * gain
        self._method = self._problems.side_run(run)
        self._age, self._least, self._age_at_least = 0, np.inf, 0

    def advance(self) -> Report:
        report = self._method.advance()
        self._work, self._age = self._work + report.work - self._age, report.work
        if report.estimate < self._least / 2:
            self._least, self._age_at_least = report.estimate, self._age
        return report._replace(work=self._work)

    @property
    def has_settled(self) -> bool:
        busy = self._work / 10 if self._is_local else self._age_at_least
        return self._age > _SETTLING * busy + max(_LEAST_STAGE, self._work / 10)

    @property
    def is_spent(self) -> bool:
        return not 1 / _MOST_GROWTH < self._growth < _MOST_GROWTH

    def go_on(self, leeway: float) -> None:
        if not self._is_local and self._steer(leeway):
            return
        self._growth *= self._factor
        self._start(self._lifted, self.state._replace(y=self.state.y * self._factor), self._gain * self._growth)

    def _steer(self, leeway: float) -> bool:
        """Scale up if the rows lack more than they leave unused. A turn halves the step, as in a bisection.

        But if moving the binding limits by a share within `leeway` would close that gap, start a stage so, and say so.
        It stops the multipliers' drift, which keeps the variables from their last digits.
        """
        state, lifted, local = self.state, self._lifted, self._lifted.local
        limits = np.where(state.y == 0, 0.0, np.where(state.y > 0, local.hi, local.lo))
        lack = state.y @ (local.values(state.x)[1] - lifted.incidence @ state.z - limits)
        moves = np.sign(state.y) * np.abs(limits) * ~self._problems.is_definition[lifted.copy_row]
        lack, stake = self.tuner.transport.total(np.array([lack, state.y @ moves]))
        self._is_held = not self._is_held and abs(lack) < leeway * stake
        if self._is_held:
            moves *= lack / stake
            self._start(
                lifted.with_limits(local.lo + moves, local.hi + moves), state, self.tuner.first_gain / _STAGE_GROWTH
            )
        else:
            turns = (lack >= 0) != (self._factor > 1)
            power = -0.5 if turns else 1 if self._has_turned else 1.5
            self._factor, self._has_turned = np.clip(self._factor**power, 1 / _STAGE_GROWTH, _STAGE_GROWTH), turns
        return self._is_held

    @property
    def state(self) -> State:
        return self._method.state

    @property
    def tuner(self) -> Tuner:
        return self._method.tuner


@dataclass(frozen=True, eq=False)
class SideProblems:
    launch: Callable[[Lifted, State], Method]
    host: Host
    lifted: Lifted
    cold: State
    is_definition: Mask
    """For each row: whether it must hold exactly, because the way back to the user's problem assumes so."""
    beside: Method | None

    def side_run(self, method: Method) -> Method:
        n, m, beside = len(self.cold.x), len(self.cold.y), (self.beside, self.host.links) if self.beside else None
        return SideRun(method, lambda state: State(state.x[:n], state.z, state.y[:m]), beside)

    def least_violation(self, main: Tuner, linear_only: bool) -> Method:
        """Each copy gets a slack, and the cost is the sum of their squares.

        The optimum is a feasible point if there is one. If not, its multipliers prove that.
        """
        lifted, local = self.lifted, self.lifted.local
        n, m = local.n_variables, lifted.n_copies
        if linear_only:  # One copy with no limits frees its whole row.
            free = np.where(nonlinear_rows(local), np.inf, 0.0)
            local = replace(local, lo=local.lo - free, hi=local.hi + free, terms=())
        room = np.where(self.is_definition[lifted.copy_row], 0.0, np.inf)
        terms = [replace(group, arguments=widened(group.arguments, n + m)) for group in row_terms(local)]
        elastic = replace(
            local,
            cost=np.zeros(n + m),
            matrix=sp.hstack([local.matrix, sp.eye_array(m, format="csr")], format="csr"),
            lb=np.append(local.lb, -room),
            ub=np.append(local.ub, room),
            start=np.append(local.start, np.zeros(m)),
            terms=(*terms, *_squares(n + np.arange(m), main.first_scales.y[:m] ** 2, n + m)),
        )
        start = self.cold._replace(x=np.append(self.cold.x, np.zeros(m)))
        return self.side_run(self.launch(replace(lifted, local=elastic), start))

    def steepest_ray(self, main: Tuner) -> Method:
        """The problem as seen from far away, where each finite limit is 0, with a cost on the distance from 0.

        The optimum is a ray along which the cost falls for ever, or 0 if there is none.
        """
        lifted, local = self.lifted, self.lifted.local
        n, m = local.n_variables, lifted.n_copies
        cone, row_scale = _with_asymptotes(local, self.cold.x), main.first_scales.y[:m]
        lo, hi, lb, ub = (np.where(np.isfinite(v), 0.0, v) for v in (local.lo, local.hi, cone.lb, cone.ub))

        # A ray bends no quadratic, so each line of their Hessian is a new row of one agent's.
        convex_side = main.first_gain * row_scale * np.where(np.isfinite(hi), 1.0, -1.0)
        bending = replace(local, terms=tuple(g for g in local.terms if g.is_monomial)).hessian(self.cold.x, convex_side)
        bending.eliminate_zeros()
        entries = np.diff(bending.indptr)
        lb[entries == 1] = ub[entries == 1] = 0.0
        straight = bending[np.flatnonzero(entries > 1)]
        zeros = np.zeros(straight.shape[0])

        weights = main.first_gain * (cone.matrix.power(2).T @ row_scale**2)
        weights = np.where(weights > 0, weights, np.abs(bending.diagonal()))
        cone = Problem(
            cone.cost,
            sp.vstack([cone.matrix, straight], format="csr"),
            np.append(lo, zeros),
            np.append(hi, zeros),
            lb,
            ub,
            np.zeros(n),
            _squares(np.arange(n), np.where(weights > 0, weights, main.first_gain), n),
        )
        variant = replace(
            lifted,
            local=cone,
            copy_row=np.append(lifted.copy_row, np.full(len(zeros), -1)),
            copy_agent=np.append(lifted.copy_agent, np.full(len(zeros), -1)),
            edges=np.where(lifted.edges < m, lifted.edges, lifted.edges + len(zeros)),
        )
        start = State(np.zeros(n), np.zeros(len(self.cold.z)), np.zeros(cone.n_rows))
        return self.side_run(self.launch(variant, start))


def row_terms(problem: Problem) -> tuple[Terms, ...]:
    return tuple(group.take(chosen) for group in problem.terms if (chosen := group.rows != OBJECTIVE).any())


def _squares(variables: Ints, curvatures: Floats, width: int) -> tuple[Terms, ...]:
    count = len(variables)
    if not count:
        return ()
    return (
        Terms(SQUARE, selection(variables, width), np.empty((count, 0)), curvatures / 2, np.full(count, OBJECTIVE)),
    )


def _with_asymptotes(problem: Problem, x: Floats) -> Problem:
    """Each curve's variables may run one way, if its slope stays finite there, and that slope joins the linear part."""
    curves = replace(problem, terms=tuple(group for group in problem.terms if not group.is_monomial))
    if not curves.terms:
        return problem
    rises, falls = np.isinf(problem.ub), np.isinf(problem.lb)
    is_curved = nonlinear_variables(curves)
    for group in curves.terms:
        variables = group.arguments.indices.reshape(-1, group.arity)
        for may_run, distance in ((rises, _FAR), (falls, -_FAR)):
            near, far = (group.evaluate((x + k * distance * may_run)[variables], 1)[1] for k in (1, 1e10))
            may_run[variables[~(np.isfinite(far) & (np.abs(far) <= 1.01 * np.abs(near)))]] = False
    falls &= ~(is_curved & rises)
    runs = is_curved & (rises | falls)
    slopes, jacobian = curves.slopes(x + _FAR * runs * np.where(rises, 1.0, -1.0))
    jacobian = Sparse(jacobian)
    jacobian.data[~np.isfinite(jacobian.data)] = 0.0
    return replace(
        problem,
        cost=np.where(np.isfinite(slopes), slopes, 0.0),
        matrix=jacobian,
        lb=np.where(falls, -np.inf, 0.0),
        ub=np.where(rises, np.inf, 0.0),
    )
