"""Noise, limits with no room, huge terms and infinite slopes: the right answer passes, and a wrong one still fails."""

import itertools
import math

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

from dtpd_casadi import Agents, Status, from_casadi, solve
from dtpd_casadi._verdicts.floors import Sizes
from dtpd_casadi._verdicts.kkt import check

from ..zoo import solving

NOISE = 0.1 + 0.2 - 0.3
INF = np.inf


def pose(count, cost, rows, lb=-INF, ub=INF):
    x = ca.SX.sym("x", count)
    lo, bodies, hi = zip(*rows(*ca.vertsplit(x)), strict=True)
    return from_casadi(x, cost(*ca.vertsplit(x)), ca.vertcat(*bodies), lbx=lb, ubx=ub, lbg=lo, ubg=hi)


def checked(problem, x, y, tol=1e-8):
    x, y = np.array(x, float), np.array(y, float)
    with np.errstate(all="ignore"):
        return check(problem, Sizes(problem, np.zeros(len(x)), tol).around(x), x, y, allowance=min(tol, 1e-8))


def assert_optimum(problem, cost, rel=1e-7, **options):
    solution = solve(problem, **options)
    assert solution.status is Status.OPTIMAL, solution.message
    assert solution.objective == pytest.approx(cost, rel=rel, abs=0 if cost else 1e-9)
    return solution


def loop(lack, unit=1.0, demand=5.0, top=10.0):
    """Three flows in a ring, whose balances add up to `lack`, beside two plants."""

    def rows(f, g, h, p, q):
        limits, bodies = np.array([lack, 0, 0, demand]) * unit, (f - g, g - h, h - f, p + q - f)
        return zip(limits, bodies, limits, strict=True)

    return pose(5, lambda f, g, h, p, q: f + g + h + p + 2 * q, rows, 0, [INF] * 3 + [top * unit] * 2)


@pytest.mark.parametrize("method", solving.METHODS)
@pytest.mark.parametrize("unit", [1e-12, 1, 1e6])
@pytest.mark.parametrize("lack", [NOISE, -100 * NOISE])
def test_noise_in_a_limit_is_no_clash(lack, unit, method):
    assert_optimum(loop(lack, unit), 5 * unit, method=method)


@pytest.mark.parametrize("unit", [1, 1e4])
def test_noise_is_told_by_the_bounds_where_nothing_is_demanded(unit):
    assert_optimum(loop(10 * NOISE, unit, demand=0), 0)


def test_a_clash_in_tiny_units_is_no_noise_beside_idle_bounds():
    for top in (1e2, 1e9):
        assert solve(loop(1.0, unit=1e-9, top=top / 1e-9)).status is Status.INFEASIBLE


@pytest.mark.parametrize("unit", [1e-15, 1e-9, 1, 1e9])
def test_a_lack_of_a_millionth_is_infeasible_in_any_units(unit):
    rivals = pose(1, lambda a: a, lambda a: [(unit * (1 + 1e-6), a, INF), (-INF, a, unit)])
    for problem in (loop(5e-6, unit), loop(0, unit, demand=20 * (1 + 1e-6)), rivals):
        assert solve(problem).status is Status.INFEASIBLE


def test_a_long_chain_does_not_hide_a_lack_of_a_millionth():
    def rows(*x):
        return [(0, now - before, INF) for before, now in itertools.pairwise(x)]

    lb, ub = np.append(1 + 1e-6, np.zeros(299)), np.append(np.full(299, 2), 1)
    chain = pose(300, lambda *x: x[0], rows, lb, ub)
    spread = checked(chain, np.linspace(1 + 1e-6, 1, 300), -np.ones(299))
    assert spread.residuals.primal < 1e-8 < spread.eased_gap


@pytest.mark.parametrize("top", [1, 1e9])
def test_idle_bounds_do_not_turn_tiny_units_into_noise(top):
    problem = pose(4, lambda *x: sum((k + 1) * v for k, v in enumerate(x)), lambda *x: [(1e-10, sum(x), INF)], 0, top)
    assert_optimum(problem, 1e-10)
    assert checked(problem, [0, 0, 0, 0], [0]).residual > 0.1
    assert checked(problem, [0.9999e-10, 0, 0, 0], [-1]).residual > 1e-5


def test_a_small_limit_beside_huge_sums_is_no_noise():
    problem = pose(4, lambda a, b, s, t: a + b - s - t, lambda a, b, s, t: [(1e13, a + b, INF), (-INF, s + t, 0.05)], 0)
    assert checked(problem, [1e13, 0, 0.05, 0], [-1, 1]).residual < 1e-12
    assert checked(problem, [1e13, 0, 0.0501, 0], [-1, 1]).residual > 1e-5


def test_bounds_that_rounding_has_crossed_meet():
    def fixed_at(lb):
        return pose(2, lambda a, b: (a - b) ** 2, lambda a, b: [(1, a + b, 1)], [lb, -INF], [0.3, INF])

    assert_optimum(fixed_at(0.1 + 0.2), 0.16)
    assert solve(fixed_at(0.3 * (1 + 1e-6))).status is Status.INFEASIBLE


def test_a_bound_that_rounding_has_moved_past_a_pole_casts_no_doubt():
    assert_optimum(pose(2, lambda a, b: 1 / a + 1 / b, lambda a, b: [(-INF, a + b, 2)], -NOISE, 5), 2)


def test_a_coefficient_that_is_noise_opens_no_way_out():
    def rows(a, b, c):
        return [(2, a + b + math.sin(math.pi) * c, INF), (0, c - a, INF)]

    assert_optimum(pose(3, lambda a, b, c: a + 2 * b, rows, 0), 2)


def test_a_coefficient_that_is_noise_spoils_no_proof():
    def rows(a, b, c):
        return [(2, a + b + math.sin(math.pi) * c, INF), (-INF, a + 2 * b, 1), (0, c - a, INF)]

    assert solve(pose(3, lambda a, b, c: a + c, rows, 0), max_rounds=20_000).status is Status.INFEASIBLE


def small_steps(size):
    """Each of a chain of large amounts exceeds the next by a small limit. The first is at most `size`."""
    return pose(
        6,
        lambda *x: -sum(x) / 7,
        lambda *x: [(1e-4, 0.3 * x[k] - 0.3 * x[k + 1], INF) for k in range(5)],
        ub=[size] + [INF] * 5,
    )


@pytest.mark.parametrize("method", solving.METHODS)
def test_small_limits_beside_large_terms_are_held_to_what_doubles_can_give(method):
    assert_optimum(small_steps(1e6), -(6e6 - 15e-4 / 0.3) / 7, rel=1e-12, method=method)


def test_large_terms_excuse_no_more_than_their_rounding():
    x, y = 1e6 - np.arange(6) * 1e-4 / 0.3, -np.arange(5, 0, -1) / 7 / 0.3
    assert checked(small_steps(1e6), x, y).residual < 1e-8
    assert checked(small_steps(1e6), x + 1e-7 * np.eye(6)[1], y).residual > 1e-7


def test_a_point_on_a_huge_bound_does_not_hide_a_clash():
    apart = pose(2, lambda a, b: b, lambda a, b: [(0, b - a, INF), (-INF, b - a, -1e-3)], -1e12, 1e12)
    assert checked(apart, [-1e12, -1e12], [0, 0]).residual > 1e-6


def second_stage(error, curvature=0.0):
    """Of the cheapest plans, the one with the least of b. With no curvature, a and b tie: it is (3, 2, 0)."""
    least = 5 + 12.5 * curvature

    def rows(a, b, c):
        return [(5, a + b + c, 5), (-INF, a + b + 2 * c + curvature * (a**2 + b**2), least * (1 + error))]

    return pose(3, lambda a, b, c: b, rows, 0, 3)


@pytest.mark.parametrize("method", solving.METHODS)
@pytest.mark.parametrize(("error", "tol"), [(-5e-9, 1e-8), (-1e-12, 1e-8), (0, 1e-8), (3e-9, 1e-8), (-5e-7, 1e-6)])
def test_a_row_held_at_an_earlier_optimum_solves(error, tol, method):
    assert_optimum(second_stage(error), 2, rel=10 * tol, method=method, tol=tol)


def test_a_curved_row_held_at_an_earlier_optimum_gives_way_by_the_root_of_tol():
    assert_optimum(second_stage(-1e-9, curvature=0.1), 2.5, rel=5e-4)


@pytest.mark.parametrize("curvature", [0, 0.1])
def test_a_row_held_a_millionth_too_low_is_infeasible(curvature):
    assert solve(second_stage(-1e-6, curvature)).status is Status.INFEASIBLE


@pytest.mark.parametrize("size", [1, 1e4, 1e8, 1e12, 1e16])
def test_easing_passes_no_point_that_costs_more_or_breaks_a_row(size):
    problem, y = second_stage(-1e-9), [-size - 1, size]
    assert checked(problem, [3, 2, 0], y).eased.residual < 1e-8 or size > 1e4
    assert checked(problem, [2.5, 2.5, 0], y).eased.residual > 1e-6
    assert checked(problem, [3, 2 - 1e-6, 1e-6], y).eased.residual > 1e-7


RISKLESS = pose(
    3,
    lambda a, b, c: -a - 3 * b - 2 * c,
    lambda a, b, c: [(1, a + b + c, 1), (-INF, (b - c) ** 2, 0)],
    0,
    1,
)


def test_a_variance_limited_to_zero_solves():
    assert_optimum(RISKLESS, -2.5, rel=1e-6)


@pytest.mark.parametrize("price", [1e6, 1e12, 1e18])
def test_a_huge_price_at_the_bottom_of_a_row_passes_no_wrong_point(price):
    assert checked(RISKLESS, [0.5, 0.25, 0.25], [1, price]).eased.residual > 1e-6


UTILITIES = {"root": lambda x: x**0.5, "power": lambda x: x**0.1, "entropy": lambda x: -x * pyo.log(x)}


def stored(utility, supplies):
    """Two users share what a store has received so far."""
    m, periods = pyo.ConcreteModel(), range(len(supplies))
    m.use, m.kept = pyo.Var([0, 1], periods, bounds=(0, None)), pyo.Var(periods, bounds=(0, None))
    m.balance = pyo.Constraint(
        periods, rule=lambda m, t: m.kept[t] + sum(m.use[:, t]) == supplies[t] + (m.kept[t - 1] if t else 0)
    )
    m.welfare = pyo.Objective(expr=sum(map(utility, m.use.values())), sense=pyo.maximize)
    return m


@pytest.mark.parametrize("utility", UTILITIES.values(), ids=UTILITIES)
@pytest.mark.parametrize("dry", [[0], [NOISE], [-NOISE], [0] * 50], ids=["0", "above", "below", "long"])
def test_an_infinite_slope_at_a_forced_zero_solves(utility, dry):
    model = stored(utility, [*dry, 0.5])
    assert solving.solve(model, "rounds").status == "optimal"
    assert pyo.value(model.welfare) == pytest.approx(2 * utility(0.25), rel=1e-7)


def test_a_small_supply_is_not_taken_for_none():
    model = stored(UTILITIES["root"], [2e-6, 0.5])
    assert solving.solve(model, "rounds").status == "optimal"
    assert pyo.value(model.welfare) == pytest.approx(1.002, rel=1e-7)


def test_a_product_with_a_forced_zero_solves():
    def cost(a, b, c, d):
        return (c - 1) ** 2 + (d - 1) ** 2 - ca.sqrt(a * c)

    assert_optimum(pose(4, cost, lambda a, b, c, d: [(-INF, a + b, 0), (-INF, c + d, 1)], 0), 0.5)


@pytest.mark.parametrize(
    "steep",
    [lambda a, b: ca.hypot(a, 2 * b), lambda a, b: ca.sqrt(a**2 + a * b + b**2), lambda a, b: -a * ca.log(a)],
    ids=["hypot", "norm", "entropy"],
)
def test_a_term_at_a_forced_zero_leaves_nothing_that_could_clash(steep):
    problem = pose(2, lambda a, b: -a - b, lambda a, b: [(-INF, a + b, 0), (-INF, a + steep(a, b), 0)], 0)
    assert_optimum(problem, 0.0)


@pytest.mark.parametrize("utility", [ca.log, lambda a: -1 / a])
def test_an_infinite_value_at_a_forced_zero_is_not_optimal(utility):
    problem = pose(2, lambda a, b: -utility(a) - b, lambda a, b: [(-INF, a + b, 0)], 0)
    assert solve(problem, max_rounds=2000).status is not Status.OPTIMAL


def test_an_infinite_slope_passes_no_zero_that_is_not_forced():
    problem = pose(2, lambda a, b: -ca.sqrt(a) - b, lambda a, b: [(-INF, a + b, 1)], 0)
    assert checked(problem, [0, 1], [1]).eased.residual > 1


def test_an_infinite_slope_in_a_slack_row_does_no_harm():
    def rows(a, b, c):
        return [(-INF, c - ca.sqrt(a + b), 5), (1, a + b + c, INF)]

    assert_optimum(pose(3, lambda a, b, c: 9 * a + 9 * b + c**2, rows, 0), 1)


def test_an_optimum_within_rounding_of_a_domain_s_edge_solves():
    def cost(a, b, c):
        return (a + b) * ca.log(a + b) + 60 * (a + b) + c**2

    assert_optimum(pose(3, cost, lambda a, b, c: [(1, a + c, INF)], 0), 1)


def test_a_ray_may_start_at_the_edge_of_a_term_that_it_leaves_alone():
    problem = pose(3, lambda a, b, c: 2 * a * ca.log(2 * a) - b, lambda a, b, c: [(-INF, a + b - c, -1)], [0, -INF, 0])
    assert solve(problem).status is Status.UNBOUNDED


@pytest.mark.parametrize(("owners", "is_named"), [("nnss", True), ("nsns", False)])
def test_a_clash_within_one_agent_names_it(owners, is_named):
    def rows(a, b, c, d):
        return [(1, a + b + c + d, INF), (3, c + 2 * d, INF), (-INF, c + d, 1)]

    agents = Agents.from_labels({"n": "north", "s": "south"}[owner] for owner in owners)
    solution = solve(pose(4, lambda *x: sum(x), rows, 0), agents)
    assert solution.status is Status.INFEASIBLE
    assert ("agent south" in solution.message) == is_named and "north" not in solution.message
