"""The matrix gains. An agent's compliance is the Schur complement that says how its amounts follow the prices.

Each end tells the other its compliance, and takes what it is told as its gain, so it foresees its neighbour's answer.
Both also keep the geometric mean of the two. Neither gain may be far from it, and it measures their mismatch.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._problem import Floats, eigh
from .ports import Ports

_DAMPING = 0.05
"""A gain is within about this factor of the mean. Less would chase the barrier's passing states."""
_SHRINKING = 0.9
"""The power to which a mean above its unit is raised. Around a loop, compliances would else add up for ever."""
_MOST_BALANCING = 10.0
_SPAN = 1e6
"""How far the mean may be from its unit, or from its first one: a few large prices can carry the unit far away.

A wider span suits ill-conditioned agents, and loses digits."""


class MatrixGains:
    """Matrices are kept as the entries of all bundles. The mean is `root @ root.T`, and `_inverse` is that of root."""

    def __init__(self, ports: Ports, unit: Floats) -> None:
        """`unit` is each end's amount over the root of its cost."""
        self._ports, self.unit, is_diagonal = ports, unit, ports.rows == ports.columns
        self._root, self._inverse = is_diagonal * unit[ports.rows], is_diagonal / unit[ports.rows]
        self.own = self._root**2
        self._shares = is_diagonal / 2
        self._use()

    def _use(self) -> None:
        self._ports.use(self.own)
        self._to_amounts, self._from_amounts = map(self._ports.matrix, (self._root, self._inverse))
        self._from_prices, self._to_prices = self._to_amounts.T, self._from_amounts.T

    def scaled(self, gaps: Floats) -> Floats:
        """The gaps in amounts and in prices, in the metric of the mean."""
        return np.array([self._from_amounts @ gaps[0], self._from_prices @ gaps[1]])

    def measured(self, move: Floats, gaps: Floats) -> Floats:
        """In that metric, as one vector: what a move of the ends' state changes for the agents, and then the gaps."""
        return np.append(self._from_amounts @ (move[0] - self._ports.gain @ move[1]), self.scaled(gaps))

    def unscaled(self, scaled: Floats) -> tuple[Floats, Floats]:
        """Both of them as amounts, and both as prices."""
        return (self._to_amounts @ scaled.T).T, (self._to_prices @ scaled.T).T

    def balance(self, scaled: Floats) -> None:
        """Residual balancing, for a steady drift: compliances miss a limit that many agents will meet together."""
        for ends, root, inverse, gain in self._batches(self._root, self._inverse, self.own):
            squares = (scaled[:, ends] ** 2).sum(axis=2)[:, :, None, None]
            amounts, prices = squares + squares.sum(axis=0) / _MOST_BALANCING**2 + 1e-300
            factor = np.sqrt(prices / amounts)
            root[:], inverse[:], gain[:] = root * np.sqrt(factor), inverse / np.sqrt(factor), gain * factor
        self._use()

    def mean(self) -> Floats:
        entries = np.empty(len(self._root))
        for _, root, mean in self._batches(self._root, entries):
            mean[:] = root @ _turned(root)
        return entries

    def _batches(self, *entries: Floats) -> Iterator[tuple[np.ndarray, ...]]:
        """For the bundles of each size: their ends, and views of the entries as matrices."""
        start = 0
        for batch in self._ports.bundles:
            count, size = batch.shape
            yield batch, *(part[start : start + count * size**2].reshape(count, size, size) for part in entries)
            start += count * size**2

    def compliances(self, responses: Floats) -> Floats:
        """What to tell the neighbours. Where the agent's cost curves downwards, that is the absolute value."""
        responses, told = _finite(responses), np.empty(len(responses))
        for _, root, inverse, gain, response, shares, compliance in self._batches(
            self._root, self._inverse, self.own, responses, self._shares, told
        ):
            seen, one = _turned(root) @ response @ root, np.eye(root.shape[1])
            # The mean's share of itself and the compliance: the response, had the gain been the mean.
            seen = _inverted(one + seen @ (one - inverse @ gain @ _turned(inverse))) @ seen
            values, axes = eigh(_finite(seen + _turned(seen)) / 2)
            sizes = ((np.abs(1 - values) + _DAMPING) / (np.abs(values) + _DAMPING))[:, None, :]
            shares[:], axes = (axes / (1 + sizes)) @ _turned(axes), root @ axes
            compliance[:] = (axes * sizes) @ _turned(axes)
        return told

    def take(self, told: Floats, middle: Floats) -> None:
        """The mean takes a step of the arithmetic-harmonic iteration. `middle` says how far the unit has moved."""
        self.own = np.empty(len(told))
        for ends, root, inverse, shares, theirs, gain in self._batches(
            self._root, self._inverse, self._shares, told, self.own
        ):
            one, unit = np.eye(root.shape[1]), (self.unit * np.sqrt(middle))[ends][:, :, None]
            theirs = inverse @ theirs @ _turned(inverse)
            step = 2 * _inverted(shares + _inverted(one + theirs)) - one
            frame = root / unit
            values, axes = eigh(_finite(frame @ step @ _turned(frame)))
            values = np.maximum(values, 1e-14 * values[:, -1:])[:, None, :]
            first = 1 / middle[ends][:, None, :1]
            span = np.minimum(first, 1) / _SPAN, np.maximum(first, 1) * _SPAN
            kept = np.sqrt(np.clip(np.minimum(values, values**_SHRINKING), *span))
            root[:], inverse[:] = unit * axes * kept, _turned(axes / kept / unit)
            change = root @ _turned(axes / np.sqrt(values)) @ frame
            gain[:] = change @ theirs @ _turned(change)
            gain[:] = (gain + _turned(gain)) / 2
        self._use()


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def _inverted(matrices: Floats) -> np.ndarray:
    """A run that has broken down must stall, and not raise."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(_finite(matrices))


def _turned(matrices: np.ndarray) -> np.ndarray:
    return np.swapaxes(matrices, -1, -2)
