"""What is particular to CVODES and to the rounds."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.sparse import csr_array

from dtpd_casadi import DtpdError, Problem, Status, from_casadi, solve
from dtpd_casadi._methods import cvodes as _cvodes
from dtpd_casadi._methods import turns
from dtpd_casadi._methods.gradient import compiled, stepper
from pyomo_bridge._reading import convert

from ..zoo import CASES


def problem_of(name):
    return convert(CASES[name].build()).problem


@pytest.mark.parametrize("name", ["paper_example1_limits", "battery_chain_48", "portfolio_20"])
def test_the_compiled_round_gives_the_numbers_of_the_flow_on_numpy(name, monkeypatch):
    runs = []
    for seconds in (np.inf, 0.0):
        monkeypatch.setattr(stepper, "SECONDS_BEFORE_COMPILING", seconds)
        runs.append(solve(problem_of(name), max_rounds=600))
    assert [line.objective for line in runs[1].history] == approx([line.objective for line in runs[0].history], 1e-12)
    assert runs[1].x == approx(runs[0].x, 1e-12)


@pytest.mark.parametrize("name", ["thousand_units", "battery_chain_48"])
def test_threads_share_a_round_and_change_no_digit(name, monkeypatch):
    monkeypatch.setattr(stepper, "SECONDS_BEFORE_COMPILING", 0.0)
    monkeypatch.setattr(compiled, "_BLOCK", 10)
    one, three = (solve(problem_of(name), max_rounds=20, threads=threads) for threads in (1, 3))
    assert np.array_equal(three.x, one.x) and np.array_equal(three.y, one.y)


@pytest.mark.parametrize("limit", [0, 1, 7, 20, 33])
def test_max_rounds_is_met_exactly(limit):
    solution = solve(problem_of("transport"), max_rounds=limit)
    assert (solution.status, solution.traffic.rounds) == (Status.ROUND_LIMIT, limit)


@pytest.mark.parametrize("name", ["thousand_units", "battery_chain_48", "bandwidth"])
def test_there_is_one_sum_in_twenty_rounds_after_the_set_up(name):
    traffic = solve(problem_of(name), local_step="gradient").traffic
    assert 0 < traffic.sums <= (traffic.rounds + traffic.setup_rounds) / 20 + 2


@pytest.mark.parametrize("method", ["cvodes", "rounds"])
@pytest.mark.parametrize("start", [-40.0, 0.0, 40.0])
def test_steps_are_safe_where_curvature_has_no_bound(method, start):
    x = ca.SX.sym("x", 3)
    problem = from_casadi(x, ca.sum1(ca.exp(x)), ca.sum1(x), lbg=15, ubg=15, x0=[start, 0, -start])
    solution = solve(problem, method=method)
    assert solution.status is Status.OPTIMAL and solution.x == approx(5) and -solution.y == approx(np.exp(5))


def test_cvodes_passes_no_messages_when_it_finishes_alone():
    solution = solve(problem_of("thousand_units"), method="cvodes")
    assert (solution.status, solution.method, solution.notes) == (Status.OPTIMAL, "cvodes", ())
    assert not any(vars(solution.traffic).values())


def test_cvodes_says_so_when_it_hands_over_to_rounds(monkeypatch):
    monkeypatch.setattr(_cvodes, "_BUDGET", 1e5)
    solution = solve(problem_of("transport"), method="cvodes")
    assert solution.objective == approx(CASES["transport"].expected.objective)
    assert solution.traffic.rounds and "rounds took over" in solution.notes[0]


def test_a_model_too_large_for_cvodes_is_sent_to_rounds():
    ones = np.ones(60_000)
    problem = Problem(ones, csr_array([ones]), np.ones(1), np.ones(1), 0 * ones, ones, 0 * ones)
    with pytest.raises(DtpdError, match='Choose method="rounds"'):
        solve(problem, method="cvodes")
    solution = solve(problem)
    assert (solution.status, solution.method, solution.objective) == (Status.OPTIMAL, "rounds", approx(1))


@pytest.mark.parametrize("method", ["cvodes", "rounds"])
def test_a_run_that_has_hit_its_time_limit_is_never_called_optimal(method):
    x = ca.SX.sym("x")
    assert solve(from_casadi(x, x**2), method=method, time_limit=0).status is Status.TIME_LIMIT


def test_gradient_steps_that_are_nearly_done_are_not_abandoned(monkeypatch):
    """However long they have run. At first, only the length of their trial keeps them."""
    problem = problem_of("capacity_expansion_week")
    needed = solve(problem, method="rounds", local_step="gradient").traffic.rounds
    monkeypatch.setattr(turns, "_TRIAL", 1.5)
    monkeypatch.setattr(turns.Turns, "_exact_cost", needed / 2)
    solution = solve(problem, method="rounds")
    assert solution.status is Status.OPTIMAL and not solution.notes


def test_small_declared_regions_begin_with_exact_steps():
    default, exact = (solve(problem_of("transport"), 2, method="rounds", local_step=step) for step in (None, "exact"))
    assert default.status is Status.OPTIMAL and default.traffic.rounds == exact.traffic.rounds
