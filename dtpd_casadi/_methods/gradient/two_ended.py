"""The step where no agent waits for another: each end of an edge has its own amount and price."""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

import numpy as np

from ..._agents import State
from ..._flow import Gains
from ..._problem import Floats, sum_by
from ..ends import Ends, Inbox
from ..links import Links
from ..protocol import Host
from .stepper import Stepper, mix


class TwoEndedStepper:
    """A point is x, the ends' amounts, y, and the ends' prices. To the agents' own stepper, this is the links."""

    is_local = False

    def __init__(self, ends: Ends, start: State, own_stepper: Callable[[Host], Stepper]) -> None:
        amounts, prices = ends.sign * start.z[ends.edge], start.y[ends.copy]
        self.start = np.concatenate((start.x, amounts, start.y, prices))
        self._ends, self._image, self._size = ends, self.start.copy(), len(self.start) - len(prices)
        self._own = own_stepper(ends.host._replace(links=cast(Links, self)))
        self._sent = np.array([-amounts, prices, prices])
        self._inbox: Inbox | None = None

    def exchange(self, padded: Floats) -> None:
        """A step reads each end's own price where it would read the neighbour's."""
        padded[self._ends.cut.n_copies :] = self._image[self._size :]

    @property
    def leaf_values(self) -> Floats:
        return self._own.leaf_values

    @property
    def gains(self) -> Gains:
        return self._own.gains

    @gains.setter
    def gains(self, gains: Gains) -> None:
        self._sent[2], self._own_load, self._own.gains = gains.tau_edge, 1 / gains.sigma, gains
        if not self._inbox:
            self._inbox, self._proposed = Inbox(self._ends, self._sent.copy()), self._sent[2].copy()
        self._agree()

    def _agree(self) -> None:
        """An edge's gain is the geometric mean of what its ends propose."""
        gains = self.gains
        gains.tau_edge[:] = np.sqrt(self._sent[2] * self._proposed)
        self._gain = 2 * gains.tau_edge
        gains.sigma[:] = 1 / (self._own_load + sum_by(self._ends.copy, self._gain, len(gains.sigma)))

    def run(self, point: Floats, anchor: Floats, reach: float, pulls: Floats) -> None:
        ends, image, sent, size, no_pull = self._ends, self._image, self._sent, self._size, np.zeros(1)
        amount, price, (_, next_amount, y) = ends.cut.parts(point)[1], point[size:], ends.cut.parts(image)
        assert self._inbox
        for pull in pulls:
            ends.next_round()
            image[:] = point
            self._own.run(image[:size], anchor[:size], 1.0, no_pull)
            sent[1] = y[ends.copy]
            sent[0] = amount + self._gain * (sent[1] - price)
            their_amount, their_price, proposed = self._inbox.exchange(sent)
            ends.host.links.record(1, len(price), 0 if ends.lateness is None else int(np.isinf(ends.lateness).sum()))
            next_amount[:], image[size:] = (amount - their_amount) / 2, (price + their_price) / 2
            mix(point, image, anchor, reach, pull)
            if (proposed != self._proposed).any():
                self._proposed = proposed
                self._agree()
