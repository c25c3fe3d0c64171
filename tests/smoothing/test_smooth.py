import casadi as ca
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from dtpd_casadi import Status, solve
from dtpd_casadi._convexity import read
from dtpd_casadi._presolve.passes import presolve
from dtpd_casadi._problem.terms import SQUARE
from dtpd_casadi._smoothing import smooth

from ..reductions import INF, kkt_error, pose, solved, symbols, violation


def is_smooth(problem):
    return all(read(group.shape).is_smooth for group in problem.terms)


def optimum(problem):
    """The point, multipliers and cost, from a KKT point of the smooth form that is as good on the original."""
    step = smooth(problem)
    assert is_smooth(step.problem)
    x, y = solved(presolve(step.problem))
    assert kkt_error(step.problem, x, y) < 1e-5
    cost = step.problem.values(x)[0]
    x, y = step.invert(x, y)
    assert violation(problem, x) < 1e-7 and problem.values(x)[0] == pytest.approx(cost, abs=1e-7)
    return x, y, cost


def dead_zone(u, alpha=0.5, beta=1):
    size = ca.fabs(u)
    return ca.if_else(
        size <= beta, 0, ca.if_else(size <= beta + alpha, (size - beta) ** 2 / (2 * alpha), size - beta - alpha / 2)
    )


def larger(a, b):
    return ca.if_else(a >= b, a, b)


KINKS = {
    "abs": ca.fabs,
    "abs to a power": lambda u: ca.fabs(u) ** 1.5,
    "squared hinge": lambda u: ca.fmax(u, 0) ** 2,
    "huber": lambda u: ca.if_else(ca.fabs(u) <= 1, u**2 / 2, ca.fabs(u) - 0.5),
    "dead zone": dead_zone,
    "tiers": lambda u: ca.if_else(u <= 0, u / 2, ca.if_else(u <= 2, u, 3 * u - 4)),
    "tiers as a sum": lambda u: 0.5 * ca.fmin(u, 1) + 2 * ca.fmax(u - 1, 0),
    "jumps that cancel": lambda u: ca.if_else(u <= 1, u, 0) + ca.if_else(u > 1, 3 * u - 2, 0),
    "exponential of abs": lambda u: ca.exp(ca.fabs(u) / 4),
    "largest of curves": lambda u: ca.fmax(u**2, ca.fmax(2 * u + 3, ca.exp(u / 3))),
    "larger of curves": lambda u: larger(u**2, ca.exp(u / 3) + 1),
    "cubic on one side": lambda u: ca.if_else(u >= 0, u**3 / 9 + u, -u),
}


@pytest.mark.parametrize("place", ["objective", "row", "definition"])
@pytest.mark.parametrize("name", KINKS)
def test_a_convex_kink_has_the_optimum_that_a_line_search_finds(name, place):
    random = np.random.default_rng(len(name))
    x, cost = ca.SX.sym("x", 4), ca.SX.sym("cost", 4)
    scale, shift, price = random.uniform(0.5, 2, 4) * [1, -1, 1, -1], random.normal(size=4), random.normal(size=4) * 1.5
    kinks = ca.vertcat(*(KINKS[name](scale[j] * x[j] - shift[j]) for j in range(4)))
    rest = price * x + 0.05 * x**2
    if place == "objective":
        problem = pose(x, ca.sum1(kinks + rest), lb=-4, ub=5)
    else:
        rows = [(0, cost[j] - kinks[j], INF if place == "row" else 0) for j in range(4)]
        problem = pose(ca.vertcat(x, cost), ca.sum1(cost + rest), rows, [-4] * 4 + [-INF] * 4, [5] * 4 + [INF] * 4)
    each = ca.Function("each", [x], [kinks + rest])
    searches = (
        minimize_scalar(lambda v, j=j: float(each(v)[j]), bounds=(-4, 5), options={"xatol": 1e-12}) for j in range(4)
    )
    assert optimum(problem)[2] == pytest.approx(sum(search.fun for search in searches), abs=1e-5)


@pytest.mark.parametrize("name", KINKS)
def test_a_point_maps_forward_to_a_feasible_point_of_the_same_cost(name):
    x, a, b = symbols(2)
    problem = pose(x, KINKS[name](a - 2 * b + 1) + KINKS[name](3 * b - 1))
    step = smooth(problem)
    for point in np.random.default_rng(0).normal(size=(8, 2)) * 2:
        there, _ = step.forward(point, np.empty(0))
        assert violation(step.problem, there) < 1e-10
        assert step.problem.values(there)[0] == pytest.approx(problem.values(point)[0])


def test_a_smooth_problem_is_returned_as_it_is():
    x, a, b = symbols(2)
    problem = pose(x, a**2 - ca.log(b), [(1, a + b, 1)], 0)
    assert smooth(problem).problem is problem


def test_the_dead_zone_cost_becomes_a_quadratic_programme():
    x, a = symbols(1)
    problem = smooth(pose(x, dead_zone(a))).problem
    assert problem.n_variables == 6 and {id(group.shape) for group in problem.terms} == {id(SQUARE)}


@pytest.mark.parametrize(
    ("cost", "expected"),
    [
        (lambda a, b: (ca.fabs(a - b) + ca.fabs(b - 1) + 1) ** 2, 1),
        (lambda a, b: larger(a, b) + (a - 1) ** 2 + (b - 1) ** 2, 7 / 8),
        (lambda a, b: larger(larger(a, b), 3 - a - b), 1),
        (lambda a, b: -ca.if_else(a < 2 - b, a + b, 2) + (a**2 + b**2) / 4, -1.5),
        (lambda a, b: ca.fmax(ca.fabs(a - 3) + ca.fabs(b), ca.fabs(a + 1)), 2),
        (lambda a, b: ca.fabs(a**2 + b) + 2 * a, -1),
        (lambda a, b: -ca.log(ca.fmin(a, b)) + a + b, 1 + np.log(2)),
        (lambda a, b: ca.fmax(a, b) ** 2 - a - b, -1),
    ],
)
def test_kinks_of_several_variables(cost, expected):
    x, a, b = symbols(2)
    assert optimum(pose(x, cost(a, b), lb=[-9, 0], ub=9))[2] == pytest.approx(expected, abs=1e-7)


def test_a_concave_kink_is_rewritten_in_a_row_that_it_must_exceed():
    x, a, b = symbols(2)
    point, y, _ = optimum(pose(x, a + 2 * b, [(3, ca.fmin(a, 1) + ca.fmin(b, 2 * a + 5), INF)], 0))
    assert point == pytest.approx([1, 2]) and y == pytest.approx([-2])


@pytest.mark.parametrize(
    ("cost", "row"),
    [
        (lambda a, b: -ca.fabs(a), None),
        (lambda a, b: ca.fmin(a, b), None),
        (lambda a, b: ca.if_else(a <= 0, 0, a + 1e-6), None),
        (lambda a, b: ca.if_else(b <= 0, 0, b + 5), None),
        (lambda a, b: ca.if_else(a >= b, a + 1e-6, b), None),
        (lambda a, b: ca.fabs(ca.sin(3 * a)), None),
        (lambda a, b: ca.fabs(a**2 - 1), None),
        (lambda a, b: ca.sqrt(ca.fabs(a)), None),
        (lambda a, b: (ca.fabs(a) + b - 1) ** 2, None),
        (lambda a, b: a, lambda a, b: (1, ca.fabs(a), INF)),
        (lambda a, b: -b, lambda a, b: (0, b - ca.fabs(a), 0)),
        (lambda a, b: b, lambda a, b: (0, b - ca.fabs(a) + 1, 0)),
    ],
)
def test_what_is_not_convex_in_its_place_is_left_as_it_is(cost, row):
    x, a, b = symbols(2)
    problem = pose(x, cost(a, b), [row(a, b)] if row else [], [-2, 0], 2)
    checked = smooth(problem).problem
    assert checked.n_variables == 2 and not is_smooth(checked)


def test_convexity_is_judged_within_limits_written_as_rows_which_keep_their_multipliers():
    x, a = symbols(1)
    cost = ca.if_else(a <= 1, a**3, ca.if_else(a <= 5, 4 * a - 3, 0)) + 2 * a
    point, y, _ = optimum(pose(x, cost, [(0, a, INF), (-INF, a, 4)]))
    assert point == pytest.approx([0], abs=1e-8) and y == pytest.approx([-2, 0], abs=1e-7)


def test_a_guard_against_log_of_zero_does_not_make_zero_look_optimal():
    x, a = symbols(1)
    problem = smooth(pose(x, ca.if_else(a > 0, a * ca.log(a), 0), lb=0)).problem
    assert is_smooth(problem) and problem.slopes(np.array([1e-20]))[0] < -40


@pytest.mark.parametrize("guard", [lambda a: a > 0, lambda a: a != 0])
def test_nor_does_a_guard_in_a_term_of_two_variables(guard):
    x, a, b = symbols(2)
    solution = solve(pose(x, ca.if_else(guard(a), a * ca.log(a / b), 0), lb=[0, 0.1], ub=[INF, 2]))
    assert solution.status is Status.OPTIMAL and solution.objective == pytest.approx(-2 / np.e)


def test_a_point_on_a_kink_that_stayed_proves_nothing():
    x, a, b, c = symbols(3)
    inner = (a + b + ca.fabs(a - b)) / 2
    step = smooth(pose(x, (inner + c + ca.fabs(inner - c)) / 2))
    on, beside = (step.forward(np.array([1.0, 0.0, third]), np.empty(0)) for third in (1, 2))
    assert step.convexity_at(step.convexity(), *beside).verdict == "sampled"
    assert "on a kink" in step.convexity_at(step.convexity(), *on).warnings[0]


def test_variables_defined_by_kinks_get_their_values_even_under_a_slack_cap():
    x, a, b, cost_a, cost_b, total, wear = symbols(6)
    rows = [
        (0, cost_a - ca.if_else(a <= 2, a, 4 * a - 6), 0),
        (0, 2 * ca.fabs(b - 1) - cost_b, 0),
        (0, total - cost_a - cost_b, 0),
        (0, wear - ca.fabs(a - b), 0),
        (-INF, wear + a, 100),
        (6, a + b, 6),
    ]
    point, y, _ = optimum(pose(x, total, rows, [0, 0, -INF, 0, 0, 0]))
    assert point == pytest.approx([2, 4, 2, 6, 8, 2]) and y == pytest.approx([-1, 1, -1, 0, 0, -2], abs=1e-7)


@pytest.mark.parametrize(
    ("term", "low", "high"),
    [
        (lambda a: -ca.log(2 * a - 1), 0.5, INF),
        (lambda a: -ca.sqrt(3 - a), -INF, 3),
        (lambda a: a * ca.log(a), 0, INF),
        (lambda a: (a + 1) ** 1.5, -1, INF),
        (lambda a: ca.asin(a / 2), -2, 2),
        (lambda a: -ca.sqrt(4 - a**2), -2, 2),
        (lambda a: 1 / a, 0, INF),
        (lambda a: a / (5 - a), -INF, 5),
        (lambda a: a**-3, 0, INF),
        (lambda a: a**4 + 1 / (1 + a**2), -INF, INF),
        (lambda a: ca.if_else(a > 1, ca.log(a), 7), -INF, INF),
    ],
)
def test_a_domain_becomes_bounds(term, low, high):
    x, a = symbols(1)
    problem = smooth(pose(x, term(a))).problem
    assert (problem.lb[0], problem.ub[0]) == pytest.approx((low, high))


def test_the_side_of_a_pole_comes_from_limits_then_convexity_then_the_start():
    x, a, b, c = symbols(3)
    step = smooth(pose(x, 1 / a + 1 / b + 1 / c**2, [(-INF, a, -1)], start=-1))
    assert list(step.problem.lb) == [-INF, 0, -INF] and list(step.problem.ub) == [0, INF, 0]
    assert [step.chose_bounds_of(np.array([j])) for j in range(3)] == [False, True, True]
    assert "x[2]" in step.convexity().warnings[1]


def test_the_side_of_a_pole_may_follow_from_the_rows():
    x, a, b = symbols(2)
    solution = solve(pose(x, 1 / a**2 + b, [(-5, a + b, -5)], [-INF, 0]))
    assert solution.status is Status.OPTIMAL and solution.x == pytest.approx([-5, 0])


def test_a_side_that_was_guessed_proves_no_infeasibility():
    x, a, b, c = symbols(3)
    rows = [(-5, a + b + c, -5), (0, b - c, 0), (3, b + 2 * c, 3)]
    assert solve(pose(x, 1 / a**2, rows), max_rounds=2000).status not in (Status.INFEASIBLE, Status.OPTIMAL)


def test_an_optimum_on_the_edge_of_a_domain_of_several_variables_is_a_kkt_point():
    x, a, b = symbols(2)
    problem = pose(x, (a + b) ** 1.5 + (a + 1) ** 2 + (b + 1) ** 2, start=1)
    assert smooth(problem).problem.n_rows == 1
    assert optimum(problem)[2] == pytest.approx(2)


def test_a_domain_outside_the_bounds_becomes_a_row_that_clashes():
    x, a = symbols(1)
    problem = smooth(pose(x, -ca.log(a), ub=-1)).problem
    assert (problem.lb[0], problem.ub[0], list(problem.lo)) == (-INF, -1, [0])


def test_terms_that_want_opposite_sides_of_a_pole_leave_the_choice_to_the_start():
    x, a, b = symbols(2)
    problem = smooth(pose(x, b, [(-INF, a / (a + 1) - b, 0), (-INF, -a / (a + 1) - b, 0)], start=[2, 2])).problem
    assert (problem.lb[0], problem.ub[0]) == (-1, INF)
