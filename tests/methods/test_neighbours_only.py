"""Rounds that no sum steers reach the answer, also where messages are lost or late, and `hops` counts their time."""

import casadi as ca
import networkx as nx
import numpy as np
import pytest
from pytest import approx

import dtpd_casadi
import pyomo_bridge
from dtpd_casadi import DtpdError, from_casadi
from dtpd_casadi._agents import tree_depth
from dtpd_casadi._methods import turns
from dtpd_casadi._methods.links import Links
from pyomo_bridge._cli import main

from ..on_ranks.owners import solve
from ..small import SOURCE, dispatch
from ..solve.test_not_convex import STATIONARY, UNSTEADY
from ..zoo import CASES, VERDICTS, error, example, pglib_case
from ..zoo.random_models import random_case

KINDS = ["paper_example1_limits", "bandwidth", "lasso", "kron_losses", "portfolio_20", "transport"]


def solved(case, **options):
    model = case.build()
    info = solve(model, neighbours_only=True, **options)
    assert info.status == "optimal" and max(error(case, model)) <= 1e-6
    return info


@pytest.mark.parametrize("name", KINDS)
def test_gradient_steps_reach_the_optimum(name):
    assert solved(CASES[name]).method == "rounds"


@pytest.mark.parametrize("name", ["bandwidth", "battery_chain_48", "transport"])
@pytest.mark.parametrize("loss", [0, 0.2])
def test_exact_steps_reach_it_in_a_few_hundred_rounds(name, loss):
    assert solved(CASES[name], agents=3, local_step="exact", loss=loss).rounds <= 400


def test_exact_steps_stop_circling_around_a_loop_of_regions():
    model, reference = (example("dc_opf_regions").build() for _ in range(2))
    info = solve(model, agents="region", neighbours_only=True)
    assert info.status == "optimal" and info.rounds <= 800
    assert info.objective == approx(pyomo_bridge.compare(reference).reference.objective, rel=1e-7)


@pytest.mark.parametrize("neighbours_only", [False, True])
def test_gains_are_found_where_numpy_cannot_diagonalise_them(neighbours_only, monkeypatch):
    def fail(_):
        raise np.linalg.LinAlgError("Eigenvalues did not converge")

    monkeypatch.setattr(np.linalg, "eigh", fail)
    model = CASES["transport"].build()
    info = solve(model, agents=3, local_step="exact", neighbours_only=neighbours_only)
    assert info.status == "optimal" and info.rounds <= 400 and max(error(CASES["transport"], model)) <= 1e-6


def test_regions_that_share_very_many_rows_take_gradient_steps_by_default():
    x = ca.SX.sym("x", 2, 450)
    problem = from_casadi(ca.vec(x), ca.sumsqr(x[0, :] - 2) + ca.sumsqr(x[1, :]), ca.sum1(x).T, lbg=4, ubg=4)
    agents = dtpd_casadi.Agents(["north", "south"], np.arange(900) % 2, declared=True)
    default, gradient = (
        dtpd_casadi.solve(problem, agents, neighbours_only=True, local_step=step) for step in (None, "gradient")
    )
    assert np.array_equal(default.x, gradient.x) and default.x == approx(np.tile([3, 1], 450))


def test_a_warm_start_must_be_an_earlier_state():
    x = ca.SX.sym("x")
    with pytest.raises(DtpdError, match="earlier solution"):
        dtpd_casadi.solve(from_casadi(x, x**2), warm_start=True)


@pytest.mark.parametrize("seed", [3_000_081, 3_000_360, 3_000_436, 2_000_108, 3_100_105, 3_100_195])
def test_a_root_that_a_shared_row_forces_to_0_and_rows_with_no_room_get_their_answer(seed):
    case = random_case(seed)
    model = case.build()
    assert case.judge(solve(model, neighbours_only=True, max_rounds=15_000).status, model) == "right"


def test_declared_regions_take_exact_steps_by_default():
    exact, default = (solved(CASES["battery_chain_48"], agents=3, local_step=step) for step in ("exact", None))
    assert default.rounds == exact.rounds < solved(CASES["battery_chain_48"], agents=3, local_step="gradient").rounds


def test_gradient_steps_take_turns_with_exact_steps_that_have_not_finished(monkeypatch):
    monkeypatch.setattr(turns, "_EXACT_TURN", 10)
    monkeypatch.setattr(turns, "_GRADIENT_TURN", 50)
    assert "took turns" in solved(CASES["transport"], agents=3, local_step="exact").notes[0]


@pytest.mark.parametrize("name", ["case24_ieee_rts", "case118_ieee", "case2000_goc"])
def test_lost_messages_cost_few_rounds_and_no_accuracy(name):
    reliable, lossy = (solved(pglib_case(name), loss=loss) for loss in (0, 0.2))
    assert lossy.lost / lossy.messages == approx(0.2, abs=0.02) and lossy.rounds <= 1.8 * reliable.rounds
    assert solved(pglib_case(name), loss=0.5, delay=5).rounds > lossy.rounds


def test_the_seed_fixes_the_links():
    first, again, other = (solve(dispatch(), neighbours_only=True, loss=0.5, seed=seed).lost for seed in (1, 1, 2))
    assert first == again != other


def test_a_message_arrives_as_late_as_it_was_drawn(monkeypatch):
    """Each edge of a path takes 4 rounds instead of 1."""
    monkeypatch.setattr(Links, "lateness", lambda _, senders, *rest: np.full(len(senders), 3.0))
    x, points = ca.SX.sym("x", 60), []
    for first in (1, 2):
        problem = from_casadi(x, first * x[0] ** 2 + ca.sumsqr(x[1:]), ca.sum1(x), lbg=60, ubg=60)
        points.append(dtpd_casadi.solve(problem, graph="path", neighbours_only=True, delay=3, max_rounds=80).x)
    assert 10 < np.flatnonzero(points[0] != points[1]).max() <= 21


@pytest.mark.parametrize("step", ["gradient", "exact"])
def test_the_others_go_on_while_an_agent_is_silent_and_nothing_leaks_once_it_is_back(step, monkeypatch):
    def lateness(links, senders, receivers, now):
        return np.where(((senders == 1) | (receivers == 1)) & (20 < now < 320), np.inf, 0.0)

    monkeypatch.setattr(Links, "lateness", lateness)
    info = solved(CASES["transport"], agents=4, local_step=step)
    during = [line.objective for line in info.history if 20 < line.work < 120]
    assert info.rounds > 315 and info.lost and len(set(during)) == len(during) > 3


@pytest.mark.parametrize("name", [name for name, verdict in VERDICTS.items() if verdict.status != "not convex"][::2])
def test_a_model_with_no_optimum_gets_its_verdict(name):
    info = solve(VERDICTS[name].build(), neighbours_only=True)
    assert info.status == VERDICTS[name].status and all(part in info.message for part in VERDICTS[name].names)


def test_a_side_problem_does_not_even_delay_the_agents(monkeypatch):
    x = ca.SX.sym("x", 30)
    problem = from_casadi(x, ca.sumsqr(x) + 99 * x[0], ca.sum1(x), lbg=9, ubg=9)
    options = {"neighbours_only": True, "graph": "path", "max_rounds": 260, "tol": 1e-14}
    without = dtpd_casadi.solve(problem, **options)
    for constant in ("_STUCK_WORK", "_EARLIEST_PROOF", "_NEARLY_SOLVED"):
        monkeypatch.setattr(f"dtpd_casadi._solve.loop.{constant}", 0)
    with_search = dtpd_casadi.solve(problem, **options)
    assert with_search.traffic.messages > without.traffic.messages and np.array_equal(with_search.x, without.x)


@pytest.mark.parametrize("name", ["fence", "saddle", "equal economies of scale", "can"])
def test_a_model_that_is_not_convex_ends_at_a_local_optimum(name):
    problem, cost = (STATIONARY | UNSTEADY)[name]
    solution = dtpd_casadi.solve(problem, neighbours_only=True)
    assert solution.status == "locallyOptimal" and solution.objective == approx(cost)


@pytest.mark.parametrize("limit", [0, 1, 33, 290])
def test_a_limit_keeps_the_last_point(limit):
    info = solve(CASES["transport"].build(), neighbours_only=True, max_rounds=limit)
    assert (info.status, info.rounds) == ("maxIterations", limit) and "last point" in info.message
    assert info.objective == approx(info.history[-1].objective)


def test_a_warm_start_and_a_checkpoint_save_rounds(tmp_path):
    model, options = pglib_case("case24_ieee_rts").build(), {"neighbours_only": True, "graph": "ring"}
    cold = solve(model, checkpoint=tmp_path / "run.npz", **options)
    for info in (solve(model, warm_start=True, **options), solve(model, checkpoint=tmp_path / "run.npz", **options)):
        assert info.status == "optimal" and info.rounds < cold.rounds / 4


@pytest.mark.parametrize(("options", "told"), [({"neighbours_only": "maybe"}, "True or False"), ({}, "rounds")])
def test_bad_options_are_refused(options, told):
    with pytest.raises(DtpdError, match=told):
        solve(dispatch(), **{"method": "cvodes", "neighbours_only": True} | options)


@pytest.mark.parametrize("seed", range(8))
def test_the_tree_is_about_as_shallow_as_any(seed):
    for graph in (nx.random_labeled_tree(40, seed=seed), nx.cycle_graph(9 + seed)):
        assert tree_depth(np.array(graph.edges)) == nx.radius(graph)
    graph = nx.connected_watts_strogatz_graph(60, 4, 0.1, seed=seed)
    apart = np.array([(60, 61), *graph.edges])
    assert nx.radius(graph) <= tree_depth(apart) <= nx.diameter(graph)


def test_hops_count_only_what_the_agents_wait_for():
    build = pglib_case("case24_ieee_rts").build  # 32 units run
    for options, trips in (({"neighbours_only": True}, 2), ({"method": "rounds"}, 3)):
        info = solve(build(), graph="ring", **options)
        assert info.sums > 10 and info.hops == info.rounds + info.setup_rounds + trips * 2 * (info.agents // 2)
    info = solve(build(), graph="star", method="rounds")
    assert info.hops == info.rounds + info.setup_rounds + 2 * (info.sums + 1)
    assert solve(build(), method="cvodes").hops == 0


def test_a_sum_is_not_used_before_it_could_have_arrived(monkeypatch):
    """On a path of 161, a sum takes 160 rounds. The first gain's has been waited for."""
    x, points = ca.SX.sym("x", 161), []
    for first in (1, -1):  # The same sizes, so the same first gain.
        problem = from_casadi(x, first * x[0] + ca.sumsqr(x), ca.sum1(x), lbg=99, ubg=99, lbx=-9, ubx=9)
        solutions = (dtpd_casadi.solve(problem, graph="path", max_rounds=rounds) for rounds in (140, 200))
        points.append([solution.x[-1] for solution in solutions])
    assert points[0][0] == points[1][0] and points[0][1] != points[1][1]


def test_the_command_has_the_flag_and_shows_the_hops(tmp_path, capsys):
    (tmp_path / "model.py").write_text(SOURCE)
    assert main(["solve", str(tmp_path / "model.py"), "--neighbours-only"]) == 0
    assert " hops" in capsys.readouterr().out
