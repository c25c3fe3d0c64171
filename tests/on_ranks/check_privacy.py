"""What crosses between private ranks, against the list in docs/distributed.md."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from mpi4py import MPI

from .owners import shared_path, solve
from .recording import TO_ONE, Recorder

world = MPI.COMM_WORLD
PAGE = (Path(__file__).parents[2] / "docs" / "distributed.md").read_text(encoding="utf-8")
LISTED = PAGE.partition("### What is sent")[2].partition("###")[0]
HOURS = 2


VERDICTS = {
    "quadratic": "optimal",
    "curved": "optimal",
    "resumed": "optimal",
    "exact": "optimal",
    "default": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
}
STEPS = {"exact": "exact", "default": None}
each_case = pytest.mark.parametrize("case", VERDICTS)


def private_model(case, units, fixed_cost):
    """The rank's model, and its secrets."""
    random = np.random.default_rng(world.rank)
    a, b, low, high = (random.uniform(start, 2 * start, units) for start in (0.1, 10, 3, 40))
    loads = random.uniform(15, 25, HOURS) * units * (10 if case == "infeasible" else 1)
    m = pyo.ConcreteModel()
    m.p = pyo.Var(range(units), range(HOURS), bounds=lambda m, g, t: (low[g], high[g]))
    m.ramp = pyo.Constraint(range(units), rule=lambda m, g: (-7.25, 1.5 * m.p[g, 1] - m.p[g, 0], 17.25))
    m.cost = pyo.Objective(expr=fixed_cost + sum(a[g] * p**2 + b[g] * p for (g, _), p in m.p.items()))
    m.trade = pyo.Var(bounds=(None, None) if case == "unbounded" else (0, 0))
    m.cost.expr += b[0] * m.trade + (pyo.exp(m.p[0, 0] / 9) if case == "curved" else 0)
    m.balance = pyo.Constraint(range(HOURS), rule=lambda m, t: sum(m.p[:, t]) + m.trade == loads[t])
    return m, [*a, *(2 * a), *b, *low, *high, *loads, 7.25, 17.25]


@cache
def record(case, units=3, fixed_cost=0.0):
    """The calls of a solve, its record, and the rank's secrets."""
    m, secrets = private_model(case, units, fixed_cost)
    calls, options = (
        Recorder(world),
        {"shared": [m.balance], "graph": "path", "local_step": STEPS.get(case, "gradient")},
    )
    if case == "resumed":
        options["checkpoint"] = shared_path("privacy.npz")
        solve(m, comm=world, max_rounds=20, **options)
    info = solve(m, comm=calls, **options)
    assert info.status == VERDICTS[case]
    if info.status == "optimal":
        secrets += [info.objective, *(p.value for p in m.p.values())]
    return calls, info, secrets


@each_case
def test_only_the_listed_calls_are_made_and_all_are_counted(case):
    recorder, info, _ = record(case)
    listed = set(re.findall(r"\| `(I\w+)` \|", LISTED.partition("After a fault")[0]))
    assert {call.name for call in recorder.calls} | {"Issend"} == listed
    assert info.collectives == sum(call.name not in TO_ONE for call in recorder.calls)


@each_case
def test_only_neighbours_get_messages_of_the_listed_sizes_and_all_are_counted(case):
    recorder, info, _ = record(case)
    neighbours = {world.rank - 1, world.rank + 1} & set(range(world.size))
    assert {call.to for call in recorder.calls if call.name == "Isend"} == neighbours
    sizes = [data.size for data in recorder.sent("Isend") if data.size]
    matrices = {HOURS**2, HOURS**2 + 2 * HOURS} if case in STEPS else set()
    assert set(sizes) <= {HOURS} | matrices | ({4 * HOURS} if case == "unbounded" else set())
    assert info.messages == 2 * (world.size - 1) * HOURS * info.rounds
    if case in STEPS:
        assert matrices & set(sizes)
    elif case in ("quadratic", "curved"):  # A check sends the transfers, the prices and the orders of magnitude.
        assert len(sizes) <= len(neighbours) * (info.setup_rounds + info.rounds + 3 * info.checks)


@each_case
def test_sums_are_as_rare_and_as_short_as_listed(case):
    recorder, info, _ = record(case)
    runs = {"infeasible": 2, "unbounded": 3}.get(case, 1)
    rare = info.setup_rounds / 20 + info.rounds / (10 if case == "resumed" else 20) + 2 * runs + (case == "resumed")
    assert info.sums <= rare + (1.25 * info.rounds + 4 if case in STEPS else 0)
    most = re.search(r"%s \|.*At most (\d+) numbers" % ("exact step" if case in STEPS else "gradient steps"), LISTED)
    assert max(map(len, recorder.sent("Iallreduce"))) <= int(most[1])


def test_a_keeper_gets_only_hashes_numbers_and_senses():
    entries = [letter for _, letter in record("quadratic")[0].letters() if not isinstance(letter, tuple)]
    assert any(world.allgather(bool(entries)))
    assert all(line[2] < HOURS and line[3:] == [3] for letter in entries for line in letter.tolist())


@each_case
def test_no_name_cost_bound_load_or_value_is_sent(case):
    recorder, _, secrets = record(case)
    numbers = np.abs(np.concatenate([data.ravel() for data in recorder.sent("Isend") + recorder.sent("Iallreduce")]))
    assert not np.isclose(numbers[:, None], secrets, rtol=1e-9, atol=0).any()
    assert not any(b"balance" in call.data.tobytes() for call in recorder.calls)


@pytest.mark.parametrize("case", ["quadratic", "exact", "infeasible", "unbounded"])
def test_nothing_that_is_sent_depends_on_the_value_of_the_objective(case):
    for before, after in zip(record(case)[0].calls, record(case, fixed_cost=1e-7)[0].calls, strict=True):
        if len(before.data) in (3, 4) and before.name == "Iallreduce":  # The relative residuals: over the objective.
            np.testing.assert_allclose(before.data, after.data, rtol=1e-9)
        else:
            np.testing.assert_array_equal(before.data, after.data)


def test_no_message_grows_with_the_model():
    small, large = (max(map(len, record("quadratic", units)[0].sent("Iallreduce"))) for units in (3, 80))
    assert small == large
