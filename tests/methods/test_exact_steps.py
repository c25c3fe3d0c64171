"""Agents that solve their own problems, and the default's hand-over to them."""

from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

import dtpd_casadi
from dtpd_casadi import Agents, DtpdError, from_casadi
from dtpd_casadi._agents import lift
from dtpd_casadi._methods.exact.anderson import Anderson
from dtpd_casadi._methods.exact.factor import NewtonMatrix
from dtpd_casadi._methods.exact.gains import MatrixGains
from dtpd_casadi._methods.exact.ports import Ports

from ..on_ranks.owners import solve
from ..small import two_wells
from ..zoo import CASES, VERDICTS, error
from ..zoo.random_models import random_case

KINDS = [
    "paper_example1_limits",
    "bandwidth",
    "battery_chain_48",
    "dc_opf_118_angles",
    "delays_in_bits_per_second",
    "maximum_flow",
    "portfolio_20",
    "separable_losses",
    "transport",
]


@pytest.mark.parametrize("name", KINDS)
def test_regions_reach_the_optimum_in_a_few_hundred_rounds(name):
    model = CASES[name].build()
    info = solve(model, agents=3, local_step="exact")
    assert (info.status, info.method, info.agents) == ("optimal", "rounds", 3)
    assert max(error(CASES[name], model)) <= 1e-6 and info.rounds <= 400


@pytest.mark.parametrize("top", [10, 20])
def test_a_far_bound_does_not_push_the_start_up_an_exponential(top):
    x, rates = ca.SX.sym("x", 4), np.array([1.0, 2, 3, 4])
    problem = from_casadi(x, ca.sum1(ca.exp(-rates * x)), ca.sum1(x), ubx=top, ubg=10)
    solution = dtpd_casadi.solve(problem, 2, local_step="exact", max_rounds=150)
    price = np.exp((np.log(rates) @ (1 / rates) - 10) / (1 / rates).sum())  # All slopes equal it.
    assert solution.status == "optimal" and solution.x == approx(np.log(rates / price) / rates, abs=1e-6)
    assert not any("stalled" in note for note in solution.notes)


@pytest.mark.parametrize("seed", range(24))
def test_random_models_get_their_verdict(seed):
    case = random_case(seed)
    model = case.build()
    assert case.judge(solve(model, local_step="exact").status, model) == "right"


@pytest.mark.parametrize("start", [-40.0, 0.0, 40.0])
def test_newtons_steps_are_safe_where_curvature_has_no_bound(start):
    x = ca.SX.sym("x", 3)
    problem = from_casadi(x, ca.sum1(ca.exp(x)), ca.sum1(x), lbg=15, ubg=15, x0=[start, 0, -start])
    solution = dtpd_casadi.solve(problem, local_step="exact")
    assert solution.status == "optimal" and solution.x == approx(5) and -solution.y == approx(np.exp(5))


@pytest.mark.parametrize("phase", [3, 100])
def test_andersons_method_finds_a_linear_fixed_point_across_phases_and_past_its_memory(phase):
    rates, state = np.linspace(0.02, 1, 60).reshape(2, 30), np.zeros((2, 30))
    anderson = Anderson(SimpleNamespace(measured=lambda move, gaps: np.append(move[0], gaps)))
    for k in range(1, 90):
        gaps = rates * (state - 1)
        state = anderson.mixture(anderson.products(state, -gaps, gaps), is_convex=True)
        if not k % phase:
            anderson.next_phase(keeps_barrier=True)
    assert state == approx(1, abs=1e-4)  # Plain steps would still lack 0.98**89, or a sixth.


def test_a_warm_start_and_a_checkpoint_save_rounds(tmp_path):
    options, model = {"agents": 3, "local_step": "exact"}, CASES["dc_opf_118_angles"].build()
    cold = solve(model, checkpoint=tmp_path / "run.npz", **options)
    for info in (solve(model, warm_start=True, **options), solve(model, checkpoint=tmp_path / "run.npz", **options)):
        assert info.status == "optimal" and info.objective == approx(cold.objective) and info.rounds < cold.rounds


@pytest.mark.parametrize("limit", [0, 1, 7, 33])
def test_max_rounds_is_met_exactly(limit):
    info = solve(CASES["transport"].build(), agents=3, local_step="exact", max_rounds=limit)
    assert (info.status, info.rounds) == ("maxIterations", limit)


def test_lossy_links_give_the_same_answer_later():
    reliable, lossy = (solve(CASES["transport"].build(), agents=3, local_step="exact", loss=p) for p in (0, 0.3))
    assert lossy.objective == reliable.objective and lossy.rounds > reliable.rounds and lossy.lost


def test_an_agent_whose_own_problem_is_infeasible_is_named_with_its_rows():
    x = ca.SX.sym("x", 4)
    rows = ca.vertcat(x[0] + x[1], x[0] + 2 * x[1], ca.sum1(x))
    problem = from_casadi(x, ca.sumsqr(x), rows, lbx=0, lbg=[3, -np.inf, 9], ubg=[np.inf, 2, 9])
    solution = dtpd_casadi.solve(problem, Agents.from_labels(["north", "north", "south", "south"]), local_step="exact")
    assert solution.status == "infeasible" and "g[0], g[1]" in solution.message


def test_a_model_that_is_not_convex_takes_exact_steps_by_default():
    default, exact = solve(two_wells()), solve(two_wells(), local_step="exact")
    assert default.status == "locallyOptimal" and 0 < default.rounds == exact.rounds < 100


def test_a_local_step_needs_rounds():
    with pytest.raises(DtpdError, match='local_step needs method="rounds"'):
        solve(two_wells(), local_step="exact", method="cvodes")


def chain(size):
    """The least bent line between two ends that are held level, 1 apart: far too ill-conditioned for gradient steps."""
    x = ca.SX.sym("x", size)
    ends = ca.vertcat(x[0], x[1], x[-2] - 1, x[-1] - 1)
    bend = np.diff(np.eye(size), 2, axis=0)
    middle = np.linalg.lstsq(bend[:, 2:-2], -bend[:, -2:].sum(axis=1), rcond=None)[0]
    return from_casadi(x, ca.sumsqr(x[:-2] - 2 * x[1:-1] + x[2:]), ends, lbg=0, ubg=0), middle


def test_slow_inferred_agents_are_merged_into_four_regions():
    problem, middle = chain(120)
    solution = dtpd_casadi.solve(problem)
    assert solution.status == "optimal" and solution.x[2:-2] == approx(middle, abs=1e-6)
    assert solution.agents == 4 and "120 agents were merged into 4 regions" in solution.notes[-1]


def test_declared_agents_turn_to_exact_steps_and_are_never_merged():
    problem, middle = chain(120)
    solution = dtpd_casadi.solve(problem, Agents.from_labels(np.arange(120) // 20))
    assert solution.status == "optimal" and solution.x[2:-2] == approx(middle, abs=1e-6)
    assert solution.agents == 6 and solution.traffic.rounds < 1000


@pytest.mark.parametrize("options", [{"graph": "path"}, {"local_step": "gradient"}, {"loss": 0.1}])
def test_agents_stay_as_they_are_where_the_user_chose_their_links_or_their_step(options):
    solution = dtpd_casadi.solve(chain(120)[0], max_rounds=3000, **options)
    assert solution.agents == 120 and not any("merged" in note for note in solution.notes)


@pytest.mark.parametrize(("size", "unit_moved"), [(1, 1), (1e4, 1e-4), (1e-4, 1e4)])
def test_each_gain_comes_to_rest_at_the_neighbours_compliance(monkeypatch, size, unit_moved):
    """Also where a few large prices or amounts have carried the unit the other way."""
    monkeypatch.setattr("dtpd_casadi._methods.exact.gains._DAMPING", 1e-12)
    monkeypatch.setattr("dtpd_casadi._methods.exact.gains._SHRINKING", 1.0)
    x = ca.SX.sym("x", 3, 2)
    lifted = lift(from_casadi(ca.vec(x), 0, ca.sum2(x), lbg=1, ubg=1), Agents(range(2), np.arange(6) // 3))
    gains = MatrixGains(Ports(lifted, lifted.edges.ravel(), lifted.edges[:, ::-1].ravel()), np.ones(6))
    roots = np.random.default_rng(0).normal(size=(2, 3, 3))
    compliances = size * (roots @ roots.transpose(0, 2, 1) + np.eye(3))
    for _ in range(3):
        told = gains.compliances(np.linalg.inv(compliances + gains.own.reshape(2, 3, 3)).ravel())
        gains.take(told.reshape(2, 9)[::-1].ravel(), np.full(6, unit_moved))
    assert gains.own.reshape(2, 3, 3) == approx(compliances[::-1])


def test_the_count_of_a_factors_entries_is_exact_and_gives_up_early():
    band = sp.triu(sp.diags_array([np.ones(49), np.ones(48)], offsets=[1, 2], shape=(50, 50))).tocoo()
    assert NewtonMatrix(50, band.row, band.col).work(1e9) == (97, 4 * 48 + 1)
    assert NewtonMatrix(50, *np.triu_indices(50, 1)).work(1000) == (np.inf, np.inf)


@pytest.mark.parametrize("name", [name for name, verdict in VERDICTS.items() if verdict.status != "not convex"])
def test_models_with_no_optimum_get_their_verdict(name):
    build, status, names = VERDICTS[name]
    info = solve(build(), local_step="exact")
    assert info.status == status and all(name in info.message for name in names)
