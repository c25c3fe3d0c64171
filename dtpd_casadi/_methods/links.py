"""The links over which neighbours exchange their messages, reliable or simulated as unreliable, and their time."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._agents import Lifted
from .._options import Options
from .._problem import Floats, Ints
from .._processes import Transport

ROUNDS_PER_SUM = 20
"""Fewer would stop and restart more promptly, but a network-wide sum takes far longer than a round."""
_SPLITMIX = np.array([(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)], dtype=np.uint64)
"""The shifts and factors of the SplitMix64 hash."""
Result = TypeVar("Result")


def open_links(lifted: Lifted, transport: Transport, options: Options, depth: int) -> Links:
    waits = (options.loss or options.delay) and not options.neighbours_only
    return (UnreliableLinks if waits else Links)(lifted, transport, options, depth)


class Links:
    """A step takes one round. A sum or a check takes a `trip` up and down a tree of this depth."""

    def __init__(self, lifted: Lifted, transport: Transport, options: Options, depth: int = 0) -> None:
        self._transport, self._max_rounds = transport, options.max_rounds
        self._per_step = 2 * lifted.edge_share.sum()
        self._loss, self.delay, self._seed = options.loss, options.delay, options.seed
        self.steps, self._spared, self._dropped = 0, 0.0, 0
        self.trip, self._waited, self._sums_counted, self._deferred = 2 * depth, 0, 0, -1

    @property
    def is_local(self) -> bool:
        """Whether steps may be taken without `exchange`, and booked afterwards with `count`."""
        return self._transport.size == 1

    @property
    def rounds(self) -> int:
        return self.steps

    def exchange(self, padded: Floats) -> None:
        """Send each copy to its neighbours, and fill in the ghosts that follow the copies."""
        self.count(1)
        self._transport.fill_ghosts(padded)

    def record(self, rounds: int, messages: float, lost: int = 0) -> None:
        self.count(rounds)
        self._spared, self._dropped = self._spared + rounds * self._per_step - messages, self._dropped + lost

    def count(self, rounds: int) -> None:
        self.steps += rounds

    def alongside(self, advance: Callable[[], Result], step: int) -> tuple[Result, int]:
        """Advance a second run from this step to the one returned. It travels in the first one's rounds and sums."""
        own, self.steps, waited_for = self.steps, step, self._transport.sums - self._sums_counted
        result = advance()
        reached, self.steps, self._sums_counted = self.steps, own, self._transport.sums - waited_for
        self._spared -= (reached - step) * self._per_step
        return result, reached

    def steps_left(self) -> int | None:
        """How many steps surely end within `max_rounds`; None if there is no limit. The same on every rank."""
        return None if self._max_rounds is None else max(self._max_rounds - self.steps, 0)

    def counts(self) -> Floats:
        """Messages to this process's agents so far: those sent, and those lost."""
        return np.array([self._per_step * self.steps - self._spared, self._dropped])

    def lateness(self, senders: Ints, receivers: Ints, now: int) -> Floats | None:
        """For agents that do not wait: by how many rounds each message is late, and infinity if it is lost.

        What one agent tells another in a round is one packet. Its fate is a hash of the two, the round and the seed.
        """
        if not (self._loss or self.delay):
            return None
        bits = (senders << 32 | receivers).astype(np.uint64)
        bits += np.random.SeedSequence([self._seed, now]).generate_state(1, np.uint64)
        for shift, factor in _SPLITMIX:
            bits = (bits ^ bits >> shift) * factor
        draws = (bits / 2.0**64 - self._loss) / (1 - self._loss)
        return np.where(draws < 0, np.inf, np.minimum(np.floor(draws * (self.delay + 1.0)), self.delay))

    @property
    def hops(self) -> int:
        """The time so far. The agents wait for every sum that was not deferred."""
        sums = self._transport.sums - self._sums_counted
        return self.rounds + self._transport.setup_rounds + self._waited + self.trip * sums

    def defer_sum(self) -> None:
        """The last sum travels while the rounds go on."""
        self._sums_counted, self._deferred = self._sums_counted + 1, self.hops - self.trip

    def wait_until(self, hops: int) -> None:
        self._waited += max(hops - self.hops, 0)

    def wait_for_check(self) -> None:
        """For one that changes what the agents do next. It sets out when the last sum has arrived."""
        self.wait_until(self._deferred + self.trip if self._deferred >= 0 else 0)
        self._waited += self.trip

    def regroup(self, depth: int) -> None:
        """The agents were merged, and have another tree."""
        now, self.trip = self.hops, 2 * depth
        self._waited += now - self.hops


class UnreliableLinks(Links):
    """A synchroniser over links that lose and delay messages.

    Messages are numbered by step, and a lost one is sent again in the next round. An agent takes a step once it has
    that step's message from every neighbour, and all wait for each other at a network-wide sum. So the agents compute
    what they would on reliable links, only later, and it is enough to simulate each agent's clock. The clocks do not
    depend on what is sent, so they run ahead, to the next sum.
    """

    def __init__(self, lifted: Lifted, transport: Transport, options: Options, depth: int = 0) -> None:
        super().__init__(lifted, transport, options, depth)
        self._random = np.random.default_rng([options.seed, transport.rank])
        agents, self._agent = np.unique(lifted.copy_agent, return_inverse=True)
        self._n_agents = len(agents)
        senders, receivers = np.concatenate((lifted.edges, lifted.edges[:, ::-1])).T
        is_here = receivers < lifted.n_copies
        self._senders, self._receivers = senders[is_here], self._agent[receivers[is_here]]
        # After each step, from step 0 on: the round in which the last agent took it, and the messages lost so far.
        self._ends, self._lost = [0], [0.0]

    @property
    def is_local(self) -> bool:
        return False

    @property
    def rounds(self) -> int:
        return self._ends[self.steps]

    def count(self, rounds: int) -> None:
        super().count(rounds)
        self._simulate_to(self.steps)

    def steps_left(self) -> int | None:
        if self._max_rounds is None:
            return None
        self._simulate_to(self.steps + ROUNDS_PER_SUM)
        return sum(end <= self._max_rounds for end in self._ends[self.steps + 1 :])

    def counts(self) -> Floats:
        sent = super().counts()
        return sent + np.floor(self._lost[self.steps] * sent[0] / max(sent[0] + self._spared, 1.0))

    def _simulate_to(self, step: int) -> None:
        while len(self._ends) <= step:
            clocks, latest = np.zeros(self._n_agents), np.empty(ROUNDS_PER_SUM)
            for k in range(ROUNDS_PER_SUM):
                losses, delays = self._mishaps()
                arrivals = self._transport.exchange(clocks[self._agent])[self._senders] + losses + delays
                np.maximum.at(clocks, self._receivers, arrivals)
                clocks += 1
                latest[k] = clocks.max(initial=k + 1)
                self._lost.append(self._lost[-1] + losses.sum())
            self._ends += [self._ends[-1] + int(end) for end in self._transport.latest(latest)]

    def _mishaps(self) -> tuple[Floats, Floats]:
        """For each message of a step: how often it is lost, and by how many rounds it is then delayed."""
        count = len(self._senders)
        losses = self._random.geometric(1 - self._loss, count).astype(float) - 1
        return losses, np.floor(self._random.random(count) * (self.delay + 1.0))
