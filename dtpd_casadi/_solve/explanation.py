"""What the solver sees in a problem, without solving it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._agents import NOBODY, Agents, adopted, as_agents
from .._convexity import Convexity
from .._prepare import prepare
from .._problem import Ints, Problem, Sparse


@dataclass(frozen=True, eq=False)
class Explanation:
    """The agents own the problem's own variables. The rows are those of its own that presolve leaves, by name."""

    agents: Agents
    shared_rows: tuple[str, ...]
    local_rows: tuple[str, ...]
    row_counts: Ints
    """A line for each agent: its local rows, and its shared ones."""
    links: Sparse
    """For each pair of agents that talk, once: the number of rows that they talk about."""
    removed: tuple[str, ...]
    convexity: Convexity
    notes: tuple[str, ...]


def explain(problem: Problem, agents: Agents | int | None = None, graph: Any = None) -> Explanation:
    with np.errstate(all="ignore"):
        prepared = prepare(problem, given := as_agents(problem, agents), graph)
    lifted, name, size = prepared.lifted, prepared.reduced.names.row, len(prepared.agents)
    is_shared, is_own = np.bincount(lifted.copy_row) > 1, prepared.row_origin >= 0
    shared, local = (tuple(name(int(i)) for i in np.flatnonzero(is_own & each)) for each in (is_shared, ~is_shared))
    places = (2 * lifted.copy_agent + is_shared[lifted.copy_row])[is_own[lifted.copy_row]]
    counts = np.bincount(places, minlength=2 * size).reshape(-1, 2)
    links = Sparse((np.ones(len(lifted.edges)), tuple(np.sort(lifted.copy_agent[lifted.edges]).T)), shape=(size, size))
    if size < len(given):  # merged
        origin, owner = np.arange(problem.n_variables), np.full(problem.n_variables, NOBODY)
        for step in (prepared.smoothing, *prepared.reductions):
            origin = origin[step.variable_origin]
        kept, places = np.unique(origin, return_index=True)
        owner[kept] = prepared.agents.owner[places]
        given = replace(given, labels=prepared.agents.labels, owner=adopted(problem, owner))
    notes = prepared.notes
    if len(added := is_shared[~is_own]):
        notes += (f"Rows that dtpd adds are not listed: {added.sum():,} shared, and {(~added).sum():,} local.",)
    if len(open_rows := np.flatnonzero(prepared.convexity.conditional)) and not prepared.convexity.warnings:
        more = f" and {len(open_rows) - 1:,} more" if len(open_rows) > 1 else ""
        first = problem.names.row(int(open_rows[0]))
        notes += (f"Convexity also rests on the sign of the price of {first}{more}, which only a solve can tell.",)
    return Explanation(given, shared, local, counts, links, prepared.removed, prepared.convexity, notes)
