"""Inferred agents that nonlinear terms span: merge them, or draw a few regions in their place."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from .._problem import Ints, Problem, Sparse
from .agents import Agents
from .copies import Copies
from .partitioning import regions

_REGIONS = 4
_LARGE, _LEAST_SIZE = 50_000, 5
"""The variables of a model, and of its average agent, above which merging saves seconds."""
_MOST_COPIES = 0.12
"""For each variable, or row if those are more. Terms that need more tie the model too closely for regions to pay."""


def blocks(problem: Problem) -> Ints:
    """For each variable, the first variable of its block: those that terms tie together. Arguments must be bare."""
    ties = [group.arguments.indices.reshape(-1, group.arity) for group in problem.terms if group.arity > 1]
    if not ties:
        return np.arange(problem.n_variables)
    first = np.concatenate([np.repeat(tie[:, 0], tie.shape[1]) for tie in ties])
    return _first_of_component(first, np.concatenate([tie.ravel() for tie in ties]), problem.n_variables)


def _first_of_component(first: Ints, second: Ints, size: int) -> Ints:
    links = Sparse((np.ones(len(first)), (first, second)), shape=(size, size))
    component = csgraph.connected_components(links, directed=False)[1]
    return np.unique(component, return_index=True)[1][component]


def merge_if_large(problem: Problem, agents: Agents, size: int) -> tuple[Agents, tuple[str, ...]]:
    """Regions have fewer copies to keep in agreement. `size` counts the variables as given."""
    sizes = np.bincount(agents.owner)
    count = np.count_nonzero(sizes)
    if size <= max(_LARGE, _LEAST_SIZE * len(agents)) or count <= _REGIONS or 2 * sizes.max() > problem.n_variables:
        return agents, ()
    note = f"The model is large, so its {len(agents):,} agents were merged into {_REGIONS} regions."
    parts = replace(regions(problem, _REGIONS, agents, _REGIONS / 2), declared=False)
    return parts, (f'{note} Give `agents` or method="rounds" to keep them apart.',)


def merge_agents(problem: Problem, agents: Agents, is_convex: bool = True) -> tuple[Agents, tuple[str, ...]]:
    """Merge the agents that a block spans, and say so.

    In a network's physics or a chain of states, one block spans nearly all. Regions then copy their boundaries instead.
    """
    hosts = agents.owner[blocks(problem)]
    if np.array_equal(hosts, agents.owner):
        return agents, ()
    if not is_convex and problem.n_variables > _REGIONS:
        parts = regions(problem, _REGIONS) if len(agents) > _REGIONS else agents
        size = np.clip(problem.n_rows, problem.n_variables, 2 * problem.n_variables)
        if len(Copies.of(problem, parts.owner, False).copied) <= _MOST_COPIES * size:
            note = (
                f"Nonlinear terms tie the {len(agents):,} agents together, so they were merged into {_REGIONS} regions."
            )
            return replace(parts, declared=False), () if parts is agents else (
                f"{note} Give `agents` to choose others.",
            )
    leader = _first_of_component(hosts, agents.owner, len(agents))
    leaders, number = np.unique(leader, return_inverse=True)
    j = int(np.argmax(hosts != agents.owner))
    note = (
        f"Nonlinear terms tie variables of different agents, such as {problem.names.variable(int(blocks(problem)[j]))} "
        f"and {problem.names.variable(j)}, so {len(agents)} agents were merged into {len(leaders)}"
        f"{' and nothing was distributed' if len(leaders) == 1 else ''}. Give `agents` to keep them apart."
    )
    return Agents([agents.labels[k] for k in leaders], number[agents.owner], declared=False), (note,)
