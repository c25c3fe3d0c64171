"""The second-order test: the direction along the rows in which the Lagrangian curves least.

Each agent minimises its quadratic model, with penalties on leaving given amounts and given values of its variables. The
sum of those minima is a Moreau envelope, so where its Hessian has no negative eigenvalue, nor has the problem's.
A product with that Hessian takes one local solve and one exchange. Chebyshev's recurrence spans a Krylov space without
a sum, and then one sum gives the least Ritz value.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._problem import Floats, Problem, eigh, nonlinear_variables, sum_by
from ..ends import Ends, Inbox
from .gains import MatrixGains
from .interior_point import LocalProblems
from .ports import Ports

_PRODUCTS = 12
"""More would find a flatter saddle point that spans many agents."""
_FLAT = 1e-3
"""The penalty on the variables, in their units."""
_CHORDS = np.array([1e-5, 0.01, -0.01, 0.1, -0.1])
"""Shares of the variables' sizes. The first gives the curvature at the point, and the others show an inflection."""


class Direction(NamedTuple):
    """It moves no variable by more than its size. `ends` has the moves of their amounts and their prices."""

    x: Floats
    y: Floats
    ends: Floats
    curves_down: bool
    """Otherwise it does so only a little further on."""


def way_down(
    problem: Problem,
    local: LocalProblems,
    ports: Ports,
    gains: MatrixGains,
    ends: Ends,
    sizes: Floats,
    stiffening: float,
) -> Direction | None:
    """None if the point passes. It leaves the gains and the factor changed.

    `sizes` are the variables' typical ones, and `stiffening` is the penalty on the amounts over the inverse gains.
    """
    transport, n, (unit, cost), inbox = ends.host.transport, len(local.x), local.units, Inbox(ends)
    random, ends.lateness = np.random.default_rng(transport.rank), None
    draws, mean = gains.unscaled(random.normal(size=(1, len(ends.copy))))[1], gains.mean()[None, ports.order]
    their_draws, their_mean = Inbox.exchange_all({inbox: draws, Inbox(ends, end=ports.rows[ports.order]): mean})
    ports.use((mean + their_mean)[0, np.argsort(ports.order)] / (2 * stiffening))
    local.take_gains()
    weight = local.convexified(_FLAT * nonlinear_variables(problem) * (cost / unit**2)[:n])
    transport.setup_rounds += (_PRODUCTS + 1) * bool(len(ends.copy) or transport.size > 1)

    # A vector has the variables' targets, and the amounts' targets over the gain.
    start = random.normal(size=n) / np.sqrt(np.where(weight, weight, np.inf))
    basis, images, moves = [np.append(start, (draws - their_draws) * np.sqrt(stiffening / 2))], [], []
    for k in range(_PRODUCTS):
        targets, amounts = basis[k][:n], ports.gain @ basis[k][n:]
        moves.append(local.matrix.solve(np.append(weight * targets, sum_by(ends.copy, amounts, len(local.y)))))
        prices = moves[k][None, n + ends.copy]
        images.append(np.append((targets - moves[k][:n]) * (weight > 0), (inbox.exchange(prices) - prices) / 2))
        step = basis[k] - 2 * images[k]  # The spectrum ends at 1.
        basis.append(2 * step - basis[k - 1] if k else step)
    vectors = np.array(basis[:-1])
    weighted = np.hstack((vectors[:, :n] * weight, (ports.gain @ vectors[:, n:].T).T))
    products = transport.total(np.ravel([weighted @ vectors.T, weighted @ np.transpose(images)]))
    if not (np.isfinite(products).all() and products.any()):
        return None
    least, mixture = _least_ritz_pair(*products.reshape(2, _PRODUCTS, _PRODUCTS))
    vector, (x, y) = mixture @ vectors, np.split(mixture @ moves, [n])

    size = np.minimum(np.maximum(np.abs(local.x), sizes), problem.ub - problem.lb)
    own = np.nansum((x / size)[weight > 0] ** 8), weight @ (vector[:n] - x) ** 2
    powers, held = transport.total(np.array(own))
    if not powers > 0:
        return None
    scale = powers**-0.125
    ahead = (np.clip(local.x + chord * scale * x, problem.lb, problem.ub) for chord in _CHORDS)
    slope = local.lagrangian_slopes(local.x)
    chords = transport.total(np.array([(local.lagrangian_slopes(at) - slope) @ x for at in ahead]) / _CHORDS / scale)
    # Penalties only add to `least`. So unless the Hessian curves down as much, it is rounding in the factor.
    curves_down = least * stiffening < -0.01 and not (
        transport.total(np.array([x @ problem.hessian(local.x, local.y) @ x]))[0] > least / 2
    )
    if not (curves_down or (chords[1:] - chords[0] + abs(least - held) < 0).any()):
        return None
    return Direction(scale * x, scale * y, scale * np.array([ports.gain @ vector[n:], y[ends.copy]]), curves_down)


def _least_ritz_pair(gram: Floats, products: Floats) -> tuple[float, Floats]:
    """The value, and the mixture of the basis that has it, of length 1."""
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
    sizes, axes = eigh(gram / lengths / lengths[:, None])
    frame = axes[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8]) / lengths[:, None]
    values, axes = eigh(frame.T @ (products + products.T) @ frame / 2)
    return float(values[0]), frame @ axes[:, 0]
