"""Private areas that share only their tie lines, on the first 2 to 5 ranks of a job of 5."""

import time
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from mpi4py import MPI
from pytest import approx

from dtpd_casadi import DtpdError
from dtpd_casadi._processes import conversation, directory, private
from dtpd_casadi._processes.ties import Ties

from .owners import compromise, highs_verdict, random_ties, shared_path, solve, wish
from .recording import Recorder

rank = MPI.COMM_WORLD.rank
SHAPES = {
    "chain": lambda size: list(pairwise(range(size))),
    "ring": lambda size: [*pairwise(range(size)), (0, size - 1)],
    "star": lambda size: [(other, size - 1) for other in range(size - 1)],
}
STEPS = [None, "gradient"]


def first(size):
    """The first ranks. The others sleep, since MPI's own wait would take a core from these."""
    world = MPI.COMM_WORLD
    arrived = world.Ibarrier()
    while not arrived.Test():
        time.sleep(0.01)
    return world.Split(0 if rank < size else MPI.UNDEFINED) or pytest.skip("not on this rank")


def areas(ties, ranks, limit=4, load=6, is_lossy=False, unit=1):
    """Area r makes up to 20 at a cost of `(r + 1) * p**2`. What arrives over a lossy tie may be less than was sent."""
    m = pyo.ConcreteModel()
    ends = [(r, *tie) for tie in ties for r in tie if r in ranks]
    m.p, m.export = pyo.Var(ranks, bounds=(0, 20)), pyo.Var(ends, bounds=(-limit, limit))
    m.cost = pyo.Objective(expr=sum((r + 1) * m.p[r] ** 2 for r in ranks))
    m.own = pyo.Constraint(ranks, rule=lambda m, r: m.p[r] - sum(m.export[e] for e in ends if e[0] == r) == load)

    @m.Constraint([tie for tie in ties if set(tie) & set(ranks)])
    def tie(m, *tie):
        return 0, unit * sum(m.export[e] for e in ends if e[1:] == tie), None if is_lossy else 0

    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def solved(comm, ties, traits=(), **options):
    """The record of a private solve, once its answer has been compared with that of HiGHS for all areas."""
    size, traits = comm.size, dict(traits)
    mine, whole = areas(ties, [rank], **traits), areas(ties, list(range(size)), **traits | {"unit": 1})
    info = solve(mine, comm=comm, shared=list(mine.tie.values()), **options)
    pyo.SolverFactory("highs").solve(whole)
    assert info.status == "optimal"
    assert mine.p[rank].value == approx(whole.p[rank].value, rel=1e-5)
    for tie, row in mine.tie.items():
        if all(abs(whole.export[(r, *tie)].value) < 3.99 for r in tie):  # A full tie has a range of prices.
            assert mine.dual[row] * traits.get("unit", 1) == approx(whole.dual[whole.tie[tie]], rel=1e-5)
    return info


@pytest.mark.parametrize(
    ("shape", "size", "is_lossy", "step"),
    [
        ("chain", 2, True, None),
        ("chain", 5, False, None),
        ("chain", 3, True, "gradient"),
        ("ring", 3, False, "gradient"),
        ("ring", 5, True, None),
        ("star", 4, True, None),
        ("star", 5, False, "gradient"),
    ],
)
def test_a_rank_talks_only_to_those_with_which_it_has_a_tie(shape, size, is_lossy, step):
    comm, ties = Recorder(first(size)), SHAPES[shape](size)
    solved(comm, ties, {"is_lossy": is_lossy}, local_step=step)
    partners = {r for tie in ties if rank in tie for r in tie} - {rank}
    assert {call.to for call in comm.calls if call.name == "Isend"} == partners
    # One tie: a price, or a gain with an amount and a price.
    assert max(map(len, comm.sent("Isend"))) <= 3
    assert not any(b"tie[" in call.data.tobytes() for call in comm.calls)  # Floats spell three letters by chance.
    for to, letter in comm.letters():
        if isinstance(letter, tuple):  # The directory's answer.
            assert all((to, n) in ties or (n, to) in ties for n in letter[0].view(directory.EDGE)["neighbour"])


def test_the_sums_do_not_grow_with_the_ties_of_others():
    comm = first(5)
    lengths = []
    for ties in (SHAPES["chain"](3), [(a, b) for a in range(1, 5) for b in range(a + 1, 5)] + [(0, 1)]):
        recorder, mine = Recorder(comm), areas(ties, [rank])
        solve(mine, comm=recorder, shared=list(mine.tie.values()), local_step="gradient", max_rounds=20)
        lengths.append(set(map(len, recorder.sent("Iallreduce"))))
    assert lengths[0] == lengths[1]


@pytest.mark.parametrize("step", STEPS)
def test_a_tie_is_relayed_where_the_graph_has_no_edge_for_it(step):
    comm, ties = Recorder(first(5)), [(0, 3), (3, 4)]
    solved(comm, ties, {"is_lossy": True}, graph="path", local_step=step)
    assert {call.to for call in comm.calls if call.name == "Isend"} == {rank - 1, rank + 1} & set(range(5))
    assert max(map(len, comm.sent("Isend"))) <= 3


def test_a_relay_does_not_judge_a_row_by_its_own_units():
    solved(first(3), [(0, 2)], {"unit": 1e-9}, graph="path")


@pytest.mark.parametrize(("step", "graph"), [(None, None), ("gradient", "path")])
def test_a_warm_start_and_a_checkpoint_save_rounds(step, graph):
    comm, ties, path = first(4), SHAPES["ring"](4), shared_path(f"ties-{step}.npz")
    options = {"graph": graph, "local_step": step}
    cold, resumed = (solved(comm, ties, checkpoint=path, **options) for _ in range(2))
    # Exact steps walk the last part of their barrier's path again, so they save less.
    assert resumed.rounds < cold.rounds / (2 if step else 1) and f"{path}.rank{rank}" in " ".join(resumed.notes)
    solved(comm, ties, checkpoint=path, graph="star")
    solver = pyo.SolverFactory("dtpd")
    for load in (6, 6.001):
        mine = areas(ties, [rank], load=load)
        warm = solver.solve(mine, comm=comm, shared=[mine.tie], warm_start=True, **options).dtpd
    assert warm.status == "optimal" and warm.rounds < cold.rounds


@pytest.mark.parametrize(("step", "graph"), [(None, None), ("gradient", "star")])
def test_a_tie_whose_ends_cannot_agree_is_infeasible(step, graph):
    comm, mine = first(4), areas(SHAPES["chain"](4), [rank])
    if rank in (2, 3):
        mine.export[rank, 2, 3].setlb(1)
    info = solve(mine, comm=comm, shared=[mine.tie], local_step=step, graph=graph)
    assert info.status == "infeasible"
    assert ("tie[2,3]" in info.message) == (rank in (2, 3))


@pytest.mark.parametrize("seed", [1, 2])
def test_random_ties_get_the_verdict_of_highs_on_their_sum(seed):
    comm, mine = first(4), random_ties(seed, 4, [rank])
    status, cost = highs_verdict(random_ties(seed, 4, range(4)))
    info = solve(mine, comm=comm, shared=list(mine.balance.values()), graph="path")
    assert (info.status, comm.allreduce(info.objective)) == (status, approx(cost))


def test_transfers_that_do_not_cancel_never_pass_the_check(monkeypatch):
    """One end alone believes that it has been handed something, so the flow rests where a row lacks that much."""
    comm, mine, resume = first(3), areas(SHAPES["chain"](3), [rank]), private._Dealer.resume
    options = {"comm": comm, "shared": [mine.tie], "local_step": "gradient"}
    solve(mine, **options)

    def leaking(dealer, part, handed):
        part = resume(dealer, part, handed)
        return part._replace(z=part.z - 0.1 * (rank == 0))

    monkeypatch.setattr(private._Dealer, "resume", leaking)
    info = solve(mine, warm_start=True, max_rounds=200, **options)
    assert info.status == "maxIterations" and info.residuals.primal > 1e-3


def test_a_name_that_one_rank_alone_has_is_refused_with_the_nearest():
    comm = first(3)
    mine = areas([(0, 1), (2, 1)] if rank == 2 else [(0, 1), (1, 2)], [rank])
    with pytest.raises(DtpdError, match=r"tie\[1,2\] is shared on rank 1 but not on rank 0, rank 2.*are: tie\[2,1\]"):
        solve(mine, comm=comm, shared=[mine.tie])


def test_ends_that_differ_in_the_sense_of_their_tie_are_refused_on_all():
    comm, mine = first(3), areas(SHAPES["chain"](3), [rank], is_lossy=rank == 0)
    with pytest.raises(DtpdError, match=r"tie\[0,1\]: >= on rank 0; == or a range on rank 1"):
        solve(mine, comm=comm, shared=[mine.tie])


def test_a_large_circulation_does_not_round_away_a_net_amount():
    with conversation(first(4), is_private=True) as channel:
        ties = Ties(channel, directory.look_up(channel, ["row"], np.array([3]), None, 0), 1)
        channel.connect(ties.neighbours.tolist())
        transfers = np.zeros((4, 4))
        transfers[0, 2] = transfers[2, 3] = transfers[3, 0] = 1e17
        transfers[0, 1] = 1.0
        assert ties.net(ties.settled((transfers - transfers.T)[rank, ties.far_rank])) == [[1, -1, 0, 0][rank]]


@pytest.mark.parametrize(("graph", "sharers"), [(None, range(5)), ("path", [0, 2, 4]), ("star", [1, 2, 4])])
def test_a_shared_variable_has_one_value_and_starts_warm(graph, sharers):
    mine, comm = wish(rank), first(5)
    options = {"comm": comm, "graph": graph, "shared": [mine.x] if rank in sharers else []}
    cold = solve(mine, **options)
    level = compromise(sharers) if rank in sharers else rank
    assert (cold.status, mine.x[0].value, mine.x[1].value) == ("optimal", approx(level), approx(10 + level))
    assert solve(mine, warm_start=True, **options).rounds < cold.rounds


def test_a_shared_variable_may_be_fixed_or_unused_and_have_an_agreed_name():
    mine, comm = wish(rank), first(3)
    mine.spare = pyo.Var(bounds=(None, 5))
    mine.x[0].fix(7) if rank == 1 else None
    shared = {"fixed": mine.x[0], "capped": mine.spare if rank == 2 else mine.x[1]}
    assert solve(mine, comm=comm, shared=shared).status == "optimal"
    assert [variable.value for variable in shared.values()] == approx([7, 5])


def test_one_name_for_a_variable_and_a_constraint_is_refused():
    mine, comm = areas([(0, 1)], [rank]), first(2)
    with pytest.raises(DtpdError, match="a range on rank 0; a variable on rank 1"):
        solve(mine, comm=comm, shared={"tie": mine.p[1] if rank else mine.tie[0, 1]})
