"""The agents' own problems, by a primal-dual interior-point method that goes on from the last round's answer.

With a slack for each row, so that `v = (x, s)` has only bounds, an agent finds the point at which

    gradient of the Lagrangian = forces of the bounds,    g(x) - s = handed(y),    room * force = barrier

The start need not be feasible. What it lacks is forgiven in proportion to the barrier, so that this point exists even
where the problem has no interior. Each block of the Newton matrix has its own step lengths, and no effect on another.

Where the problem is not convex, the Hessian is shifted until the matrix has the inertia of a minimum. Its relaxed form
may have none. So a start can also forgive nothing, and rely on a proximal term that fades with the barrier.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._problem import Floats, Mask, Problem, max_by, sum_by
from .derivatives import Derivatives
from .factor import NewtonMatrix
from .ports import Ports

_MOST_STEPS = 10
"""Newton steps in a round. One is usual. A block that needs more goes on in the next round, and holds the barrier."""
_TO_BOUNDARY = 0.99
_OFF_CENTRE = 20.0
"""The factor by which `room * force` may miss the barrier in an answer. A tighter one takes more Newton steps."""
_LEAST_RIDGE, _FIRST_RIDGE, _MOST_RIDGE = 1e-14, 1e-6, 1e-4
"""The proximal term of a Newton step. More steadies the factorisation, and slows directions that are flatter."""
_SOUND, _UNSOUND = 1e-4, 1e-2
"""A solve's relative error before refinement, which about squares it. Below the first, a block's ridge falls.

Above the second it rises, and the step is redone. A ridge that is higher than it must be stalls the last steps."""
_FALL, _RISE, _FORGETTING = 1.5, 30.0, 1.1
"""The ridge's factors in those two cases; after a rise, it falls only by the third. A redone step costs one more."""
_MOST_HALVINGS, _STRAIGHT = 20, 1e-3
"""Of a step along which curves bend; and the correction, in the units, that is too small to matter."""
_FIXED = 1e40
_LEAST_PROXIMAL = 1e-4
"""Along a flat valley, the barrier alone would push a point out until its cost had no digits left."""
_SHIFT_RISE, _MOST_SHIFT = 8.0, 1e12
_PUSH = 0.1
"""The share of its range by which a given start may be moved off a bound. More could leave the user's valley."""
_SOARED = 1e6
"""The most by which that move may multiply a slope."""
_SHORT_STEP = 0.05
"""After a shorter step, the next is regularised as Levenberg and Marquardt do. That leads past singular points."""


class _Step(NamedTuple):
    v: Floats
    y: Floats
    room: Floats
    force: Floats


class Units(NamedTuple):
    """The typical size of each variable and then each row, and that of the cost."""

    v: Floats
    cost: Floats
    """For each entry of `v`, as is the barrier."""


def newton_matrix(problem: Problem, derivatives: Derivatives, ports: Ports) -> NewtonMatrix:
    n = problem.n_variables
    sides = (np.append(own, n + shared) for own, shared in zip(derivatives.pattern, ports.pattern, strict=True))
    return NewtonMatrix(n + problem.n_rows, *sides)


class LocalProblems:
    def __init__(self, problem: Problem, ports: Ports, units: Units, is_convex: bool) -> None:
        self._is_convex, self._has_start = is_convex, np.isfinite(problem.start)
        self._n, self._ports, self.units = problem.n_variables, ports, units
        self._derivatives = Derivatives(problem)
        self.matrix = newton_matrix(problem, self._derivatives, ports)
        self._block, self._n_blocks = self.matrix.blocks, self.matrix.blocks.max(initial=0) + 1
        self._ridge = np.full(self._n_blocks, _FIRST_RIDGE)
        self._least_ridge = np.full(self._n_blocks, _LEAST_RIDGE)
        self._shift, self._last_shift, self._damping = np.zeros((3, self._n_blocks))
        lb, ub = np.append(problem.lb, problem.lo), np.append(problem.ub, problem.hi)
        self._fixed = lb >= ub
        below, above = (np.flatnonzero(np.isfinite(side) & ~self._fixed) for side in (lb, ub))
        self._bounded, self._bound = np.append(below, above), np.append(lb[below], ub[above])
        self._side = np.append(np.ones(len(below)), -np.ones(len(above)))
        self._bound_block = self._block[self._bounded]
        self._lb, self._ub = lb, ub
        self.take_gains()

    @property
    def x(self) -> Floats:
        return self.v[: self._n]

    def start(self, x: Floats, y: Floats, barrier: Floats, is_relaxed: bool = True) -> None:
        """Stay as near to (x, y) as the barrier allows. Only a curve's bounds must hold, since they are its domain."""
        self.barrier = self._first_barrier = barrier
        lb, ub = self._lb, self._ub
        unit = self.units.v * np.sqrt(self.barrier / self.units.cost)
        stays_inside = np.append(self._derivatives.is_curved, np.zeros(len(y), dtype=bool))
        margin = np.where(stays_inside, np.minimum(np.minimum(unit, self.units.v), (ub - lb) / 2), 0.0)
        if not self._is_convex:
            stays_inside, share = ~self._fixed, np.where(np.append(self._has_start, np.zeros(len(y))), _PUSH, 4 * _PUSH)
            share *= 1.0 if is_relaxed else np.minimum(barrier / self.units.cost, 1)
            margin = np.clip(share * np.minimum(ub - lb, 2 * _PUSH * self.units.v), 0.0, unit)
        self.v, self.y = np.clip(np.append(x, y), lb + margin, ub - margin), y.copy()
        self._back_off(np.clip(x, lb[: self._n], ub[: self._n]))
        gradient, rows = self._derivatives.at(self.x, y)
        self.v[self._n :] = np.clip(rows - self._ports.handed(y), (lb + margin)[self._n :], (ub - margin)[self._n :])
        room, unit, barrier = self._distance(), unit[self._bounded], self.barrier[self._bounded]
        pressure = np.maximum(self._side * np.append(gradient, -y)[self._bounded], 0.0) * unit / barrier
        lead = (room / unit - np.minimum(pressure, 1e6)) / 2
        larger = np.abs(lead) + np.hypot(lead, 1.0)
        self._room = np.where(stays_inside[self._bounded], room, unit * np.where(lead > 0, larger, 1 / larger))
        self._force, self._first_v = barrier / self._room, self.v
        self._proximal = (_LEAST_PROXIMAL if is_relaxed else 1.0) / np.maximum(self.units.v, np.abs(self.v)) ** 2
        self._forgiven_room, self._forgiven = self._room - room, np.zeros(len(self.v) + len(y))
        self._forgiven = is_relaxed * self._residual(self.v, self.y, self._force)

    def _back_off(self, given: Floats) -> None:
        """Towards the given point, from where slopes have soared. Newton's method only crawls down an exponential."""
        typical, prices = np.split(self.units.cost / self.units.v, [self._n])
        most = _SOARED * np.maximum(np.abs(self._derivatives.at(given, prices)[0]), typical)
        for _ in range(_MOST_HALVINGS):
            if not (is_steep := ~(np.abs(self._derivatives.at(self.x, prices)[0]) <= most) & np.isfinite(most)).any():
                return
            self.x[is_steep] = (self.x + given)[is_steep] / 2

    @property
    def workspace(self) -> tuple[NewtonMatrix, Derivatives]:
        """What each step fills anew, so that a copy can share it."""
        return self.matrix, self._derivatives

    def forgive_less(self) -> None:
        """As a tenfold fall of the barrier would."""
        self._first_barrier = 10 * self._first_barrier

    def take_gains(self) -> None:
        """Follow a change of the edges' gains."""
        place, constant = self.matrix.place, self._derivatives.constant
        count = len(self._derivatives.pattern[0])
        self._varying_place = place[len(constant) : count]
        steady = np.append(place[: len(constant)], place[count:])
        self._entries = sum_by(steady, np.append(constant, -self._ports.entries), self.matrix.n_entries)

    def solve(self) -> None:
        """Newton's method, from the last answer."""
        moves = np.ones(self._n_blocks, dtype=bool)
        for _ in range(_MOST_STEPS if len(self.v) else 0):
            arrived = self._step(moves)
            products, barrier = self._room * self._force, self.barrier[self._bounded]
            is_near = (products > barrier / _OFF_CENTRE) & (products < barrier * _OFF_CENTRE)
            arrived[self._bound_block[~is_near]] = False
            moves &= ~arrived
            if not moves.any():
                break
        self.is_under_way: Mask = moves[self._block]

    def _distance(self) -> Floats:
        return self._side * (self.v[self._bounded] - self._bound)

    def _residual(self, v: Floats, y: Floats, force: Floats) -> Floats:
        """Of stationarity in v, and then of the rows."""
        gradient, rows = self._derivatives.at(v[: self._n], y)
        slopes = np.append(gradient, -y) - sum_by(self._bounded, self._side * force, len(v))
        slopes += self._proximal * self.barrier * (v - self._first_v)
        slopes[self._fixed] = 0.0
        residual = np.append(slopes, rows - v[self._n :] - self._ports.handed(y))
        share = self.barrier / self._first_barrier
        return residual - np.append(share, share[self._n :]) * self._forgiven

    def factorise(self, shift: Floats | float | None = None) -> None:
        """The Hessian's diagonal gets this shift, or else the step's own."""
        n, ridge, (unit, cost) = self._n, self._ridge[self._block], self.units
        self._stiffness = sum_by(self._bounded, self._force / self._room, len(self.v)) + ridge * cost / unit**2
        self._stiffness += self._proximal * self.barrier
        self._stiffness[self._fixed] = _FIXED * cost[self._fixed] / unit[self._fixed] ** 2
        entries = self._entries
        if len(self._varying_place):
            prices = self.y
            if self._is_convex:  # The force on an inequality always has the sign that makes its row convex.
                forces = -sum_by(self._bounded, self._side * self._force, len(self.v))
                prices = np.where(self._fixed[n:], prices, forces[n:])
            varying = self._derivatives.varying(self.x, prices)
            entries = entries + sum_by(self._varying_place, varying, len(entries))
        rows = -1 / self._stiffness[n:] - ridge[n:] * unit[n:] ** 2 / cost[n:]
        if shift is None:
            shift = ((self._shift + self._damping)[self._block] * cost / unit**2)[:n]
            rows -= (self._damping[self._block] * unit**2 / cost)[n:]
        self.matrix.factorise(entries, np.append(self._stiffness[:n] + shift, rows))

    def convexified(self, shift: Floats) -> Floats:
        """Factorise, with the shift raised in each block until the inertia is that of a minimum, and once more."""
        factors = np.ones(self._n_blocks)
        self.factorise(shift)
        while (down := self.matrix.curves_down(self._n) & (factors < _MOST_SHIFT)).any():
            factors[down] *= _SHIFT_RISE
            self.factorise(shift * factors[self._block[: self._n]])
        self.factorise(shift := _SHIFT_RISE * shift * factors[self._block[: self._n]])
        return shift

    def lagrangian_slopes(self, x: Floats) -> Floats:
        return self._derivatives.at(x, self.y)[0]

    def _condensed(self, residual: Floats) -> Floats:
        """The Newton matrix's right-hand side, from which the slacks are eliminated."""
        n, size = self._n, len(self.v)
        return -np.append(residual[:n], residual[size:] + residual[n:size] / self._stiffness[n:])

    def _direction(self, residual: Floats, drift: Floats, wanted: Floats) -> tuple[_Step, Floats]:
        """The step that changes `room * force` by `wanted`, and each block's relative error in it."""
        n, size, matrix = self._n, len(self.v), self.matrix
        residual = residual.copy()
        residual[:size] -= sum_by(self._bounded, self._side * (wanted - self._force * drift) / self._room, size)
        target = self._condensed(residual)
        solution = matrix.solve(target)
        correction = matrix.correction(target, solution)
        solution += correction
        v = np.append(solution[:n], (solution[n:] - residual[n:size]) / self._stiffness[n:])
        v[self._fixed] = 0.0
        room = self._side * v[self._bounded] + drift
        error = self._lengths(correction) / (self._lengths(solution) + 1e-300)
        return _Step(v, solution[n:], room, (wanted - self._force * room) / self._room), error

    def _lengths(self, solution: Floats) -> Floats:
        """Each block's length of a move in x and y, in their units."""
        n, (unit, cost) = self._n, self.units
        return np.sqrt(sum_by(self._block, (solution / np.append(unit[:n], (cost / unit)[n:])) ** 2, self._n_blocks))

    def _longest(self, step: _Step) -> Floats:
        left = np.minimum(step.room / self._room, step.force / self._force)
        tight = np.flatnonzero(left < -_TO_BOUNDARY)
        return 1 / np.maximum(max_by(self._bound_block[tight], -left[tight], self._n_blocks) / _TO_BOUNDARY, 1.0)

    def _sound_direction(self, moves: Mask, *aims: Floats) -> tuple[_Step, Floats]:
        """Factorise, with the least ridge that gives these blocks an accurate step, and the least shift."""
        self._shift[moves] = 0.0
        while True:
            self.factorise()
            step, error = self._direction(*aims)
            fails = moves & ~(error < _UNSOUND)
            if fails.any() and (broken := self.matrix.broken_block()) is not None:
                fails = np.arange(self._n_blocks) == broken
            fails &= self._ridge < _MOST_RIDGE
            down = (
                moves
                & ~fails
                & (not self._is_convex and self.matrix.curves_down(self._n))
                & (self._shift < _MOST_SHIFT)
            )
            if not (fails | down).any():
                break
            self._least_ridge[fails] = self._ridge[fails] = np.minimum(_RISE * self._ridge[fails], _MOST_RIDGE)
            first = np.where(self._last_shift, self._last_shift / 4 + _LEAST_RIDGE, _FIRST_RIDGE)
            self._shift[down] = np.where(self._shift, _SHIFT_RISE * self._shift, first)[down]
        self._last_shift = np.where(self._shift, self._shift, self._last_shift)
        self._least_ridge[moves] = np.maximum(self._least_ridge[moves] / _FORGETTING, _LEAST_RIDGE)
        lower = moves & (error < _SOUND)
        self._ridge[lower] = np.maximum(self._ridge / _FALL, self._least_ridge)[lower]
        return step, error

    def _step(self, moves: Mask) -> Mask:
        """One Newton step of these blocks, with Mehrotra's correction where it is cut short. Says which were whole."""
        residual = self._residual(self.v, self.y, self._force)
        barrier, first = self.barrier[self._bounded], self._first_barrier[self._bounded]
        drift = self._distance() + barrier / first * self._forgiven_room - self._room
        drift[np.abs(drift) < 1e-15 * np.abs(self._bound)] = 0.0  # `room` has digits that v has not
        wanted = barrier - self._room * self._force
        step, error = self._sound_direction(moves, residual, drift, wanted)
        is_sound, length = moves & (error < 1), self._longest(step)
        if (is_short := is_sound & (length < 1)).any():
            other = self._direction(residual, drift, wanted - length[self._bound_block] * step.room * step.force)[0]
            step = self._either(is_short & (self._longest(other) >= 0.9 * length), other, step)
            length = self._longest(step)
        length, is_straight = np.where(is_sound, length, 0.0), moves
        if len(self._varying_place):
            length, is_straight = self._damped(step, length, residual)
        y = self.y
        self.v, self.y, self._room, self._force = self._after(step, length)
        if self._is_convex:
            return (length == 1) & is_straight
        more, less = moves & (length < _SHORT_STEP), moves & (length > 0.5)
        self._damping[more] = np.clip(10 * self._damping[more], _FIRST_RIDGE, 100.0)
        self._damping[less] /= 10
        # Prices at most double. Else they raise the curvature, that the shift, and the shift the prices.
        size, move = (self._lengths(np.append(0 * self.x, part)) for part in (y, self.y - y))
        share = np.minimum((size + 1) / (move + 1e-300), 1.0)
        self.y = y + share[self._block[self._n :]] * (self.y - y)
        return (length == 1) & is_straight & (share == 1)

    def _blocks_of_parts(self) -> tuple[np.ndarray, ...]:
        return self._block, self._block[self._n :], self._bound_block, self._bound_block

    def _either(self, chosen: Mask, first: _Step, second: _Step) -> _Step:
        parts = zip(self._blocks_of_parts(), first, second, strict=True)
        return _Step(*(np.where(chosen[block], one, other) for block, one, other in parts))

    def _after(self, step: _Step, length: Floats) -> _Step:
        """A block that does not move is safe from a failed step."""
        parts = zip(self._blocks_of_parts(), (self.v, self.y, self._room, self._force), step, strict=True)
        if (length == 1).all():
            return _Step(*(now + move for _, now, move in parts))
        return _Step(*(np.where(length[block] > 0, now + length[block] * move, now) for block, now, move in parts))

    def _damped(self, step: _Step, length: Floats, residual: Floats) -> tuple[Floats, Mask]:
        """Deuflhard's test: halve the step until the one that makes up for the curves' bend along it is shorter.

        Also says where that one is far shorter, so that no further step is needed.
        """
        n, block = self._n, np.append(self._block, self._block[self._n :])
        own = self._lengths(np.append(step.v[:n], step.y))
        # What the whole step would remove if nothing bent: the residual, but for what the shifts hold back.
        removed, (unit, cost) = residual.copy(), self.units
        removed[:n] += ((self._shift + self._damping)[self._block] * cost / unit**2 * step.v)[:n]
        removed[len(self.v) :] -= (self._damping[self._block] * unit**2 / cost)[n:] * step.y
        for _ in range(_MOST_HALVINGS):
            v, y, _, force = self._after(step, length)
            bend = self._residual(v, y, force) - residual + length[block] * removed
            extra = self._lengths(self.matrix.solve(self._condensed(bend)))
            too_long = ~(extra <= length * own + _STRAIGHT) & (length > 0)
            if not too_long.any():
                break
            length = np.where(too_long, length / 2, length)
        return np.where(too_long, 0.0, length), extra <= 0.1 * own + _STRAIGHT
