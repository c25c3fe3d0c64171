"""From the user's problem to the one that the agents solve, and back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ._agents import Agents, Copies, Graph, Lifted, State, as_agents, lift, merge_agents, merge_if_large, read_graph
from ._convexity import Convexity
from ._presolve import Privacy, fenced, fix_steep_variables, presolve, shared_rows, starting_point, with_settled_bounds
from ._problem import Floats, Ints, Mask, Problem, digest, nonlinear_rows
from ._rewriting import Chain
from ._smoothing import Smoothed, smooth
from ._solution import WarmStart


@dataclass(frozen=True, eq=False)
class Prepared:
    """original -> smoothed -> reductions -> lifted. Answers are checked on the smoothed problem and the original."""

    original: Problem
    convexity: Convexity
    smoothing: Smoothed
    reductions: tuple[Chain, Copies]
    lifted: Lifted
    agents: Agents
    shared: Ints
    """The rows of the original that add up over MPI ranks."""
    removed: tuple[str, ...]
    notes: tuple[str, ...]
    graph: Graph | None
    as_given: Agents
    """The owners of the original's variables."""
    neighbours_only: bool
    """Whether what an agent starts with may depend only on its own data and its neighbours'."""
    is_relayed: bool
    """Whether such agents had to pass bounds along shared rows, which force a variable to an infinite slope."""

    @property
    def smoothed(self) -> Problem:
        return self.smoothing.problem

    @property
    def reduced(self) -> Problem:
        return self.reductions[-1].problem

    @property
    def is_convex(self) -> bool:
        return _is_convex(self.reduced, self.convexity)

    @cached_property
    def row_origin(self) -> Ints:
        """For each row of the reduced problem, its row in the original, or -1 if it was added."""
        origin = np.arange(self.original.n_rows)
        for step in (self.smoothing, *self.reductions):
            origin = np.append(origin, -1)[step.row_origin]
        return origin

    @property
    def keys(self) -> Ints | None:
        """With neighbours_only, the origin of each variable of the reduced problem. It seeds its random draws."""
        return _origins(self.smoothing, *self.reductions) if self.neighbours_only else None

    @property
    def pooling_rounds(self) -> int:
        """With neighbours_only, the agents that a nonlinear term spans first pool it, along a row added for it."""
        if not self.neighbours_only:
            return 0
        is_added = self.row_origin[self.lifted.copy_row] < 0
        relay = 2 * len(self.lifted.edges) * self.is_relayed  # At worst, over every edge and back.
        return int(np.bincount(self.lifted.copy_row[is_added]).max(initial=1)) - 1 + relay

    @property
    def shared_copies(self) -> Ints:
        """Where the shared rows are in the lifted problem. A private problem is one agent's, so each has one copy."""
        place = np.full(self.original.n_rows + 1, -1)
        place[self.row_origin] = np.arange(len(self.row_origin))
        return place[self.shared]

    @property
    def is_definition(self) -> Mask:
        """The rows of the reduced problem that only define a variable of the solver's own."""
        return (self.row_origin < 0) & (self.reduced.lo == self.reduced.hi)

    def added_prices(self, copies: Floats) -> Floats:
        return self.lifted.prices(copies, self.reduced.n_rows)[self.row_origin < 0]

    def restore(self, x: Floats, copies: Floats, cost_weight: float = 1.0) -> tuple[Floats, Floats]:
        """The agents' variables and multiplier copies, on the smoothed problem."""
        y = self.lifted.prices(copies, self.reduced.n_rows)
        for step in reversed(self.reductions):
            x, y = step.invert(x, y, cost_weight)
        return x, y

    def cold_start(self) -> State:
        x = starting_point(self.reduced, self.reduced.start, self.keys)
        return State(x, np.zeros(len(self.lifted.edges)), np.zeros(self.lifted.n_copies))

    def warm_start(self, last: WarmStart, cold: State) -> tuple[Lifted, State]:
        """Start from an earlier state, whatever agents and graph it had.

        Each agent's share of a row is what it now supplies, plus an equal part of what the row lacks, which takes
        a network-wide sum. With neighbours_only, the shares are the earlier answer's, if the same agents have them.
        """
        fresh = self.restore(cold.x, cold.y)[0][: self.original.n_variables]
        x, y = self._forward(np.where(np.isfinite(last.x), last.x, fresh), last.y)
        if len(last.added) == np.count_nonzero(self.row_origin < 0) and not self.neighbours_only:
            y = y.copy()
            y[self.row_origin < 0] = last.added
        lifted, offset = self.lifted, self._surplus(x)
        for key, copies in self._shared_by_name() if self.neighbours_only else ():
            offset[copies] = (last.shares or {}).get(key, 0.0)
        state = State(x, np.zeros(len(lifted.edges)), np.nan_to_num(y, posinf=0.0, neginf=0.0)[lifted.copy_row])
        return lifted.with_limits(lifted.local.lo + offset, lifted.local.hi + offset), state

    def shares(self, answer: WarmStart) -> dict[str, Floats] | None:
        if not self.neighbours_only:
            return None
        surplus = self._surplus(self._forward(answer.x, answer.y)[0])
        return {key: surplus[copies] for key, copies in self._shared_by_name()}

    def _forward(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        x, y = np.clip(x, self.original.lb, self.original.ub), np.nan_to_num(y, posinf=0.0, neginf=0.0)
        for step in (self.smoothing, *self.reductions):
            x, y = step.forward(x, y)
        return starting_point(self.reduced, x, self.keys), y

    def _surplus(self, x: Floats) -> Floats:
        """What each copy supplies beyond the mean of its row's."""
        supply = self.lifted.local.values(x)[1]
        return supply - self.lifted.prices(supply, self.reduced.n_rows)[self.lifted.copy_row]

    def _shared_by_name(self) -> Iterator[tuple[str, slice]]:
        """Each shared row of the user's: its name with a digest of its agents, and its copies."""
        starts = np.searchsorted(self.lifted.copy_row, np.arange(self.reduced.n_rows + 1))
        for row in np.flatnonzero((np.diff(starts) > 1) & (self.row_origin >= 0)):
            copies = slice(starts[row], starts[row + 1])
            name, agents = self.original.names.row(int(self.row_origin[row])), self.lifted.copy_agent[copies]
            yield name + digest(agents).hex()[:16], copies


def _is_convex(problem: Problem, convexity: Convexity) -> bool:
    """As the agents meet it: a curved row with two limits is not, whatever its price may prove in the end."""
    is_bent = nonlinear_rows(problem) & np.isfinite(problem.lo) & np.isfinite(problem.hi)
    return not (convexity.warnings or is_bent.any())


def _in_shape_order(problem: Problem) -> Problem:
    """Otherwise the first agent's terms set the order, and so the rounding, in which every agent adds up its own."""
    return replace(problem, terms=tuple(sorted(problem.terms, key=lambda group: group.shape.serialize())))


def _origins(*steps: Chain | Copies) -> Ints:
    return reduce(np.take, (step.variable_origin for step in steps))


def prepare(
    problem: Problem,
    agents: Any,
    graph: Any,
    seed: int = 0,
    shared: Ints | None = None,
    neighbours_only: bool = False,
    is_default: bool = True,
) -> Prepared:
    agents = as_agents(problem, agents)
    network = None if graph is None else read_graph(graph, agents.labels, seed)
    shared = np.empty(0, dtype=np.intp) if shared is None else shared
    problem, as_given = with_settled_bounds(problem), agents
    problem = _in_shape_order(problem) if neighbours_only else problem
    unheeded = neighbours_only and shared_rows(problem, agents.owner) & ~nonlinear_rows(problem)
    smoothing = smooth(problem, np.isin(np.arange(problem.n_rows), shared), unheeded)
    convexity = smoothing.convexity()
    owner = agents.owner[smoothing.variable_origin]
    spanning = neighbours_only and shared_rows(smoothing.problem, owner)
    smoothing.apply(lambda smoothed, protected: fix_steep_variables(smoothed, protected | spanning))
    between_ranks = np.isin(smoothing.row_origin, shared)
    is_relayed = neighbours_only and smoothing.apply(lambda smoothed, _: fix_steep_variables(smoothed, between_ranks))
    may_merge = not agents.declared and network is None and not neighbours_only
    privacy = Privacy.NEIGHBOURS if neighbours_only else Privacy.NONE if may_merge else Privacy.DECLARED
    presolved = presolve(smoothing.problem, np.isin(np.arange(smoothing.problem.n_rows), shared), owner, privacy)
    owner = owner[presolved.variable_origin]
    agents, notes = Agents(agents.labels, owner, agents.declared), tuple[str, ...]()
    if may_merge:
        agents, notes = merge_agents(presolved.problem, agents, is_convex := _is_convex(presolved.problem, convexity))
        if is_default and is_convex and not notes:
            agents, notes = merge_if_large(presolved.problem, agents, problem.n_variables)
    ignored = np.isin(presolved.row_origin, shared)
    if neighbours_only:
        ignored |= shared_rows(presolved.problem, agents.owner)
    keys = _origins(smoothing, presolved) if neighbours_only else None
    reduced = _in_shape_order(presolved.problem) if neighbours_only else presolved.problem
    copies = Copies.of(fenced(reduced, ignored, keys), agents.owner, keep_convex=not convexity.warnings)
    if len(copies.copied):
        count = len(np.unique(copies.copied))
        notes += (f"Nonlinear terms span agents, so {count:,} variables have a copy at another agent.",)
    agents = Agents(agents.labels, agents.owner[copies.variable_origin], agents.declared)
    if agents.declared and len(agents) == 1 and not len(shared):
        notes += ("There is a single agent, so nothing was distributed.",)
    lifted = lift(copies.problem, agents, network, seed)
    return Prepared(
        problem,
        convexity,
        smoothing,
        (presolved, copies),
        lifted,
        agents,
        shared,
        presolved.removed,
        notes,
        network,
        as_given,
        neighbours_only,
        is_relayed,
    )
