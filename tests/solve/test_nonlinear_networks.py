"""Models that people give IPOPT, in regions: each ends at IPOPT's cost, and never at a saddle point."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx

from dtpd_casadi import Agents, Status, from_casadi, solve, solve_with_ipopt
from dtpd_casadi._methods.exact import curvature
from dtpd_casadi._solve import driver

each_mode = pytest.mark.parametrize("neighbours_only", [False, True])


def rod(n=200):
    """A square system: heat flows along a rod that cools by a cubic law."""
    heat = ca.SX.sym("heat", n)
    whole = ca.vertcat(1, heat, -0.5)
    rows = whole[:-2] - 2 * heat + whole[2:] - (3 * heat**3 - 2) / n**2
    return from_casadi(heat, 0, rows, lbg=0, ubg=0, x0=0), np.arange(n) * 4 // n


def pendulum(n=60):
    """Control of a chain of states."""
    v = ca.SX.sym("v", 3, n)
    angle, speed, push = (v[k, :].T for k in range(3))
    before, slower = ca.vertcat(1, angle[:-1]), ca.vertcat(0, speed[:-1])
    rows = ca.vertcat(angle - before - 0.1 * speed, speed - slower - 0.1 * (push + ca.sin(before)))
    return from_casadi(ca.vec(v), ca.sumsqr(v), rows, lbg=0, ubg=0, x0=0), np.arange(3 * n) // (3 * n // 4)


def pipeline(n=12):
    """Weymouth's law along a pipe, with a well at each end."""
    v = ca.SX.sym("v", 2, n)
    pressure, flow = v[0, :].T, v[1, :].T
    drops = pressure[:-1] ** 2 - pressure[1:] ** 2 - flow[1:] * ca.sqrt(flow[1:] ** 2 + 0.01)
    cost, rows = flow[0] + 3 * (5 - flow[-1]), ca.vertcat(drops, flow[:-1] - flow[1:] - 5)
    limits = {"lbx": np.tile([40, -90], n), "ubx": np.tile([70, 90], n), "x0": np.tile([55, 0], n)}
    return from_casadi(ca.vec(v), cost, rows, lbg=0, ubg=0, **limits), np.arange(2 * n) // (2 * n // 3)


@each_mode
@pytest.mark.parametrize("build", [rod, pendulum, pipeline])
def test_regions_reach_ipopts_point(build, neighbours_only):
    problem, owner = build()
    solution = solve(problem, Agents.from_labels(owner), neighbours_only=neighbours_only, max_rounds=600)
    reference = solve_with_ipopt(problem, tol=1e-10)
    assert solution.status in (Status.OPTIMAL, Status.LOCALLY_OPTIMAL)
    assert solution.objective == approx(reference.objective, rel=1e-6) and solution.x == approx(reference.x, abs=1e-3)


def test_a_hanging_chain_holds_although_each_region_alone_could_fall_for_ever():
    n, length = 25, 4
    v = ca.SX.sym("v", 2, n + 1)
    height, slope = v[0, :].T, v[1, :].T
    arc = ca.sqrt(1 + slope**2)
    weights = np.r_[0.5, np.ones(n - 1), 0.5] / n
    rises = ca.diff(height) - (slope[1:] + slope[:-1]) / (2 * n)
    rows = ca.vertcat(rises, height[0] - 1, height[n] - 3, ca.dot(weights, arc) - length)
    t = np.linspace(0, 1, n + 1)
    start = np.ravel([1 + 4 * t**2 - 2 * t, 8 * t - 2], order="F")
    problem = from_casadi(ca.vec(v), ca.dot(weights, height * arc), rows, lbg=0, ubg=0, x0=start)
    solution = solve(problem, Agents.from_labels(np.arange(2 * n + 2) * 4 // (2 * n + 2)), max_rounds=600)
    assert solution.status is Status.LOCALLY_OPTIMAL
    assert solution.objective == approx(solve_with_ipopt(problem, tol=1e-10).objective, rel=1e-6)


def test_a_reactor_ends_at_its_best_yield_and_not_at_none():
    """The wanted product is 9000 * 0.85 q / ((q + 0.85) (q + 1.7)), which peaks at the rates' geometric mean."""
    x = ca.SX.sym("x", 3)
    flow, feed, wanted = ca.vertsplit(x)
    rows = ca.vertcat(flow * (9000 - feed) - 0.85 * feed, 0.85 * feed - (1.7 + flow) * wanted)
    solution = solve(from_casadi(x, -wanted, rows, lbx=0, lbg=0, ubg=0, x0=[1, 4500, 1800]))
    assert solution.status is Status.LOCALLY_OPTIMAL and solution.x[0] == approx(np.sqrt(0.85 * 1.7), rel=1e-4)


@pytest.mark.parametrize("law", [ca.sin, lambda u: u**3, lambda u: u * ca.cos(u)], ids=["sine", "cube", "wave"])
def test_linear_rows_that_clash_are_found_beside_rows_that_are_not_convex(law):
    x = ca.SX.sym("x", 12)
    clash = ca.vertcat(x[0] + x[11] - 3, x[0] - x[11], 1 - x[0])
    rows = ca.vertcat(clash, x[1:10] - law(x[:9]) - x[2:11] * x[3:] / 10)
    problem = from_casadi(x, ca.sumsqr(x), rows, lbg=0, ubg=[np.inf] * 3 + [0] * 9)
    solution = solve(problem, Agents.from_labels(np.arange(12) // 4), max_rounds=1000)
    assert solution.status is Status.INFEASIBLE
    assert all(problem.names.row(k) in solution.message for k in range(3))


def tied_chain(n, bend):
    """All variables are equal. At 0, only the agents together can tell whether the cost curves down."""
    x = ca.SX.sym("x", n)
    cost = ca.sumsqr(x[1:]) / (n - 1) - bend * x[0] ** 2
    return from_casadi(x, cost, ca.diff(x), lbx=-1, ubx=1, lbg=0, ubg=0, x0=0), Agents.from_labels(np.arange(n))


@pytest.mark.parametrize("n", [2, 5])
@pytest.mark.parametrize(("bend", "cost"), [(0.7, 0.0), (1.3, -0.3)])
def test_a_maximum_that_spans_agents_is_left_and_a_minimum_is_kept(n, bend, cost):
    solution = solve(*tied_chain(n, bend))
    assert solution.status in (Status.OPTIMAL, Status.LOCALLY_OPTIMAL)
    assert solution.objective == approx(cost, abs=1e-6)


@each_mode
def test_rounding_in_the_factor_makes_no_saddle_point_of_a_minimum(monkeypatch, neighbours_only):
    """As it can at a barrier of 1e-22, where a minimax has both sides of every row active."""
    sound, calls = curvature._least_ritz_pair, []

    def spoilt(*products):
        calls.append(products)
        return -1.0, sound(*products)[1]

    monkeypatch.setattr(curvature, "_least_ritz_pair", spoilt)
    solution = solve(*tied_chain(3, 0.7), neighbours_only=neighbours_only)
    assert calls and solution.status is Status.LOCALLY_OPTIMAL
    assert solution.objective == approx(0.0, abs=1e-6)


def test_between_neighbours_a_maximum_gets_no_verdict(monkeypatch):
    monkeypatch.setattr(driver, "only_start", lambda prepared: prepared.cold_start())
    solution = solve(*tied_chain(3, 1.3), neighbours_only=True)
    assert solution.status is Status.STALLED and "saddle point" in solution.message
