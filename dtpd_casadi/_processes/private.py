"""A private model on each rank. A rank is one agent, and checks its own part of the answer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._agents import Agents, Lifted, State, read_graph, tree_depth
from .._errors import DtpdError, PublicError
from .._options import Options
from .._prepare import Prepared
from .._problem import Floats, Mask, Problem, Sparse
from .._solution import Solution, WarmStart
from .channel import Channel
from .directory import AT_LEAST, AT_MOST
from .flood import flooded_depth
from .ranks import SAME, RankAgreement, RankJury, RankTransport, require_same_facts
from .shared import match
from .team import Dealer, Posed, Team

_DECADE = np.log(10.0)


def private_team(channel: Channel, shared: Mapping[str, int]) -> Team:
    agreement, transport = _Agreement(channel, shared), _Transport(channel)
    return Team(agreement, _Dealer(agreement, transport), transport, _Jury(channel, agreement))


def _in_decades(logarithms: Floats) -> Floats:
    return _DECADE * np.round(logarithms / _DECADE)


class _Transport(RankTransport):
    is_private = True

    def blur(self, logarithms: Floats) -> Floats:
        return _in_decades(logarithms)

    def objective_share(self, own: float) -> float:
        return 0.0

    def objective(self, own: float, summed: float) -> float:
        return own


class _Jury(RankJury):
    is_private = True

    def __init__(self, channel: Channel, agreed: _Agreement) -> None:
        super().__init__(channel)
        self._agreed = agreed

    def blur(self, logarithms: Floats) -> Floats:
        return _in_decades(logarithms)

    def pool(self, values: Floats) -> Floats:
        return self._channel.total(values)

    def worst(self, values: Floats) -> Floats:
        return self._channel.largest(values)

    def pool_rows(self, values: Floats) -> Floats:
        return self._agreed.ties.combined(values, np.add, 0.0)[: len(values)]

    def largest_share(self, values: Floats) -> Floats:
        ties = self._agreed.ties
        largest = ties.combined(_in_decades(np.log(values)), np.fmax, -np.inf)
        return np.asarray(np.exp(largest) / ties.sharers)[: ties.n_shared]


class _Agreement(RankAgreement):
    def __init__(self, channel: Channel, shared: Mapping[str, int]) -> None:
        super().__init__(channel)
        self._named = shared

    def pose(self, problem: Problem | None, agents: Any, graph: Any, options: Options) -> Posed:
        assert problem
        self._require_same_options(options, is_private=True)
        try:
            network = None if graph is None else read_graph(graph, range(self.size), options.seed)
        except DtpdError as error:
            raise PublicError(f"{error} With the option shared, the agents are the ranks.") from None
        facts = {
            "the objective's sense": "maximize" if getattr(self._named, "maximises", False) else "minimize",
            "the graph's fingerprint": network.fingerprint if network else "the default",
        }
        require_same_facts(self._channel, facts, SAME)
        self._network, self._n_given = network, problem.n_rows
        matched = match(problem, self._named, self._channel, network, options.seed)
        problem, self.shared, self._signs, self.ties, self._copies = matched
        self._cold = WarmStart(np.full(problem.n_variables, np.nan), np.zeros(problem.n_rows), 0.0)
        agents = Agents([self.rank], np.zeros(problem.n_variables, dtype=np.intp))
        return Posed(problem, agents, None, options)

    def depth(self) -> int:
        if self._network:
            return tree_depth(self._network.edges)
        return flooded_depth(self._channel, self.ties.neighbours.tolist())

    def as_written(self, y: Floats) -> Floats:
        return self._signs * y

    def checkpoint_path(self, path: str) -> str | None:
        return f"{path}.rank{self.rank}" if self._channel.member == "rank" else path

    def adopt(self, warm: WarmStart | None) -> WarmStart | None:
        own = warm or self._cold
        self.is_cold = warm is None
        gain, self.any_is_cold = self._channel.largest(np.array([own.gain, self.is_cold]))
        n_rows, missing = len(self._signs), len(self._signs) - len(own.y)
        y = np.concatenate((own.y, own.added, np.zeros(n_rows)))[:n_rows]
        return replace(own, y=self.as_written(y), added=own.added[missing:], gain=float(gain)) if gain else None

    def announce(self, solution: Solution) -> Solution:
        """The rows of shared variables are not the user's. A warm start keeps their prices among the added ones."""
        if warm := solution.warm_start:
            y, equating = np.split(warm.y, [self._n_given])
            warm = replace(warm, y=y, added=np.append(equating, warm.added))
        if solution.y is None:
            return replace(solution, warm_start=warm)
        prices: dict[str, float] = {}
        for (name, sign), multiplier in zip(self._copies, solution.y[self._n_given :].tolist(), strict=True):
            prices[name] = prices.get(name, 0.0) - sign * multiplier
        return replace(solution, y=solution.y[: self._n_given], warm_start=warm, shared_prices=prices)


class _Dealer(Dealer):
    """Each edge has a ghost of its own, and counts as leaving this rank. Relayed rows follow the problem's own."""

    def __init__(self, agreed: _Agreement, transport: RankTransport) -> None:
        self._agreed, self._transport = agreed, transport

    def deal(self, lifted: Lifted, prepared: Prepared) -> Lifted:
        ties, local = self._agreed.ties, lifted.local
        self._ties, self._shared, self._n_own = ties, prepared.shared_copies, lifted.n_copies
        size, senses = lifted.n_copies + ties.n_relayed, ties.senses[ties.n_shared :]
        near = np.append(self._shared, np.arange(lifted.n_copies, size))[ties.row]
        sent = ties.by_neighbour(near)
        self._transport.connect(ties.neighbours.tolist(), sent, list(map(len, sent)))
        if ties.n_relayed:
            local = replace(
                local,
                matrix=sp.vstack([local.matrix, Sparse((ties.n_relayed, local.n_variables))], format="csr"),
                lo=np.append(local.lo, np.where(senses & AT_LEAST, 0.0, -np.inf)),
                hi=np.append(local.hi, np.where(senses & AT_MOST, 0.0, np.inf)),
            )
        edges, agent = np.column_stack((near, size + np.arange(len(near)))), np.full(size, self._transport.rank)
        return Lifted(local, np.arange(size), agent, edges, ties.weights, ties.far_rank, lambda: ties.in_tree)

    def depth(self, prepared: Prepared) -> int:
        return self._agreed.depth()

    def select(self, whole: State) -> State:
        ties, y = self._ties, whole.y
        if ties.any_relays:
            y = np.append(y, self._prices(y)[ties.n_shared :])
        return State(whole.x, np.zeros(len(ties.row)), y)

    def select_rows(self, chosen: Mask) -> Mask:
        return np.append(chosen, np.zeros(self._ties.n_relayed, dtype=bool))

    def handed(self, z: Floats) -> Mapping[int, Floats]:
        ties = self._ties
        transfers = np.zeros((len(ties.neighbours), ties.n_shared + ties.n_relayed))
        transfers[np.searchsorted(ties.neighbours, ties.far_rank), ties.row] = z
        return dict(zip(ties.neighbours.tolist(), transfers[:, : ties.n_shared], strict=True))

    def resume(self, part: State, handed: Mapping[int, Floats]) -> State:
        ties = self._ties
        z = np.full(len(ties.row), np.nan)
        for neighbour, rows, transfer in zip(ties.neighbours, *map(ties.by_neighbour, (ties.row, z)), strict=True):
            if len(kept := handed.get(neighbour, ())) == ties.n_shared:
                transfer[:] = np.append(kept, np.full(ties.n_relayed, np.nan))[rows]
        y = part.y.copy()
        if self._agreed.any_is_cold:  # It joins at the others' prices, and so do the relays.
            self._transport.starts_midway = True
            known = ties.combined(y[self._shared] + (np.nan if self._agreed.is_cold else 0.0), np.fmax, np.nan)
            y[self._n_own :] = np.nan_to_num(known[ties.n_shared :])
            if self._agreed.is_cold:
                y[self._shared] = np.nan_to_num(known[: ties.n_shared])
        return State(part.x, ties.resumed(z), y)

    def collect(self, part: State) -> tuple[Floats, Floats]:
        y = part.y[: self._n_own].copy()
        y[self._shared] = self._prices(y)[: len(self._shared)]
        return part.x, y

    def _prices(self, y: Floats) -> Floats:
        """For each row that is shared or relayed here, the mean of its sharers' estimates."""
        if self._ties.channel.is_broken:
            return y[self._shared]
        return self._ties.combined(y[self._shared], np.add, 0.0) / self._ties.sharers

    def transfers(self, z: Floats) -> Floats:
        return self._ties.net(self._ties.settled(z))[: self._ties.n_shared]
