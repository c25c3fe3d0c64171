"""The checks that stand between the agents' candidates and a verdict."""

import casadi as ca
import numpy as np
import pytest

from dtpd_casadi import Status, from_casadi, solve
from dtpd_casadi._processes.team import Jury
from dtpd_casadi._verdicts.certificates import Certifier
from dtpd_casadi._verdicts.floors import Sizes
from dtpd_casadi._verdicts.kkt import check

a, b = ca.vertsplit(X := ca.SX.sym("x", 2))
APART = from_casadi(X, b, ca.vertcat(b - a, b - a), lbg=[0, -np.inf], ubg=[np.inf, -1])
VALLEY = from_casadi(X, (a - b) ** 2 - a - b)


def residual(problem, x, y, tol=1e-8):
    with np.errstate(all="ignore"):
        x, y = np.array(x, float), np.array(y, float)
        return check(problem, Sizes(problem, np.zeros(2), tol).around(x), x, y, allowance=1e-8).eased.residual


@pytest.mark.parametrize("amount", [1e-9, 1, 1e9])
@pytest.mark.parametrize("money", [1e-9, 1, 1e9])
def test_the_residual_tells_the_optimum_from_a_point_beside_it_in_any_units(amount, money):
    problem = from_casadi(X, money * (a**2 + 2 * b**2) / amount**2, a + b, lbg=3 * amount, ubg=3 * amount)
    price = -4 * money / amount
    assert residual(problem, [2 * amount, amount], [price]) < 1e-14
    assert residual(problem, [2.0001 * amount, 0.9999 * amount], [price]) > 1e-5
    assert residual(problem, [2 * amount, 1.0001 * amount], [price]) > 1e-5
    assert residual(problem, [2 * amount, amount], [1.0001 * price]) > 1e-5


@pytest.mark.parametrize("tol", [1e-8, 1e-6, 1e-3])
def test_a_state_that_has_run_away_does_not_excuse_its_own_residual(tol):
    assert residual(APART, [-1e15, -1e15], [-1e16, 1e16], tol) > tol
    assert residual(VALLEY, [1e15, 1e15], [], tol) > tol


@pytest.mark.parametrize("tol", [1e-8, 1e-6, 1e-3])
def test_huge_multipliers_that_cancel_do_not_excuse_a_wrong_point(tol):
    twice = from_casadi(X, a + 2 * b, ca.vertcat(a + b, a + b), lbx=0, lbg=1, ubg=1)
    assert residual(twice, [0.5, 0.5], [1e12, -1e12], tol) > tol


@pytest.mark.parametrize("method", ["cvodes", "rounds"])
@pytest.mark.parametrize("tol", [1e-8, 1e-3])
def test_a_loose_tolerance_changes_no_verdict(method, tol):
    assert solve(APART, method=method, tol=tol).status is Status.INFEASIBLE
    assert solve(VALLEY, method=method, tol=tol).status is Status.UNBOUNDED


def certifier(problem):
    linear = np.ones(problem.n_rows, dtype=bool)
    floors = Sizes(problem, np.ones(2), 1e-8).around(np.ones(2))
    return Certifier(problem, floors, linear, linear, np.empty(0, dtype=int), Jury())


@pytest.mark.parametrize(
    ("cost", "runs_away"),
    [(-a, True), (-ca.log(a), True), (1 / a, False), (2 * ca.fabs(a - 5) - a, False), (1e-12 * a**2 - a, False)],
)
def test_a_ray_counts_only_if_the_cost_falls_along_it_for_ever(cost, runs_away):
    with np.errstate(all="ignore"):
        found = certifier(from_casadi(X, cost, lbx=1)).runaway(np.ones(2), np.array([1.0, 0.0]))
    assert (found is not None) == runs_away


@pytest.mark.parametrize(("slope", "clashes"), [(1.0, True), (1 + 1e-6, False)])
def test_rows_that_meet_far_away_do_not_clash(slope, clashes):
    problem = from_casadi(X, 0, ca.vertcat(b - a, b - slope * a), lbg=[0, -np.inf], ubg=[np.inf, -1])
    with np.errstate(all="ignore"):
        assert (certifier(problem).clash(np.zeros(2), np.array([-1.0, 1.0])) is not None) == clashes


def test_a_slope_that_the_last_digits_of_a_stiff_point_explain_is_no_error():
    """A beam on two supports, whose deflection is over 1e8 times its load."""
    size = 400
    x, place = ca.SX.sym("x", size), np.arange(1.0, size + 1)
    padded = ca.vertcat(0, x, 0)
    problem = from_casadi(x, ca.sumsqr(padded[:-2] - 2 * x + padded[2:]) / 2 - 1e-6 * ca.sum1(x))
    solution, far = solve(problem), size + 1 - place
    assert solution.status is Status.OPTIMAL
    assert solution.x == pytest.approx(1e-6 * place * far * ((size + 1) ** 2 + place * far + 1) / 24, rel=1e-6)


def test_a_steep_slope_near_a_pole_excuses_no_violation():
    problem = from_casadi(X, a + b, -ca.log(a - 1), ubg=15, lbx=[1, 0])
    assert residual(problem, [1 + np.exp(-15), 0], [np.exp(-15)]) < 1e-8
    assert residual(problem, [1 + np.exp(-15 - 1e-4), 0], [np.exp(-15 - 1e-4)]) > 1e-7


@pytest.mark.parametrize("unit", [1e-7, 1, 1e4])
def test_a_slope_that_rounding_leaves_at_the_bottom_of_a_curve_makes_no_bound_count_as_noise(unit):
    row = a / unit + (0.1 + 0.2) * b / unit - 0.3 * ca.log(1 + b / unit)
    bounds = {"lbx": [-5 * unit, -0.5 * unit], "ubx": [3 * unit, 2 * unit]}
    problem = from_casadi(X, -a / unit, row * (1 + 1e-15) + 1e-15 * b / unit, ubg=1, **bounds)
    with np.errstate(all="ignore"):
        x = np.array([3 * unit, 0.0])
        floors = Sizes(problem, np.zeros(2), 1e-8).around(x)
        assert check(problem, floors, x, np.zeros(1)).residuals.primal == pytest.approx(2)
    assert solve(problem).objective == pytest.approx(-1)


def test_a_point_whose_cost_has_lost_its_digits_does_not_pass():
    """Every point with a - b = 1 is optimal, but at 1e11 the cost's parts round to 1e-5."""
    problem = from_casadi(X, (a - b) ** 2 - 2 * a + 2 * b)
    assert residual(problem, [3, 2], []) == 0
    assert residual(problem, [1e11 + 1, 1e11], []) > 1e-6
