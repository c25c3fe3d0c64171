"""Every MPI call of a solve, made so that a fault on one rank leaves no other waiting.

Each network-wide operation starts with a roll call. A rank that fails sends its neighbours a stop in place of its next
message, and answers the next roll call with its failure; a rank that receives a stop does the same. So all ranks meet
in one roll call with no operation half done, and the caller's communicator stays usable.
"""

from __future__ import annotations

import signal
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._errors import DtpdError, PublicError
from .._problem import Floats
from .._watch import Watch
from .channel import Channel, describe
from .packing import pack, unpack

_DATA, _STOP, _LETTER = range(3)
_SUM, _LARGEST, _POST, _BROADCAST, _MEET = range(5)
_INTERRUPTED = ""


class _FailedElsewhere(Exception):
    """Another rank has failed."""


def require_mpi() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # the second, if mpi4py finds no MPI library
        raise DtpdError(
            f"MPI is not installed ({str(error).splitlines()[0]}). Install it with: pip install 'dtpd[mpi]'"
        ) from None
    return MPI


def _wait_until(is_done: Callable[[], bool], n_bytes: int = 0) -> None:
    """Poll, and soon sleep between polls: MPI's own waits spin, which starves ranks that share a core."""
    started, spin = time.perf_counter(), 5e-5 + 2e-9 * n_bytes
    while not is_done():
        waited = time.perf_counter() - started
        if waited > spin:
            time.sleep(min(waited / 20, 0.01))


class MpiChannel(Channel):
    """A duplicate of the caller's communicator, so that no message is mistaken for one of the caller's."""

    def __init__(self, comm: Any) -> None:
        self._mpi = require_mpi()
        self.collectives = 1  # The closing roll call comes after the count is reported.
        self._comm, request = comm.Idup()
        self._finish(request)
        self.rank, self.size = int(comm.Get_rank()), int(comm.Get_size())
        self._neighbours: Sequence[int] = ()
        self._sends: list[Any] = []
        self._stopped: set[int] = set()
        self._all_know = False

    def total(self, values: Floats) -> Floats:
        self._roll_call(_SUM, len(values))
        return self._reduce(values, self._mpi.SUM)

    def largest(self, values: Floats) -> Floats:
        self._roll_call(_LARGEST, len(values))
        return self._reduce(np.where(np.isnan(values), np.inf, values), self._mpi.MAX)

    def post(self, letters: Mapping[int, Any]) -> dict[int, Any]:
        """No rank knows who writes to it. So each joins a barrier once its own are taken, and listens until all do."""
        comm, status, barrier = self._comm, self._mpi.Status(), None
        packed, arrived = {rank: pack(letter) for rank, letter in letters.items() if rank != self.rank}, {}
        self._roll_call(_POST, 0)
        sends = [comm.Issend(words, rank, _LETTER) for rank, words in packed.items()]

        def is_over() -> bool:
            nonlocal barrier
            while comm.Iprobe(self._mpi.ANY_SOURCE, _LETTER, status):
                arrived[status.source] = np.empty(status.Get_count(self._mpi.DOUBLE))
                comm.Recv(arrived[status.source], status.source, _LETTER)
            if barrier is None and self._mpi.Request.Testall(sends):
                barrier = comm.Ibarrier()
            return barrier is not None and barrier.Test()

        self.collectives += 1
        _wait_until(is_over, sum(words.nbytes for words in packed.values()))
        senders = sorted({*arrived, *({self.rank} & {*letters})})
        return {rank: letters[rank] if rank == self.rank else unpack(arrived[rank]) for rank in senders}

    def tell(self, value: Any) -> Any:
        """Rank 0's value, which may be anything that `pack` takes."""
        words = np.empty(0) if self.rank else pack(value)
        (length,) = self.from_first(np.array([len(words)]))
        words = self.from_first(np.zeros(int(length)) if self.rank else words)
        return unpack(words) if self.rank else value

    def from_first(self, values: Floats) -> Floats:
        """Rank 0's values. The others give as many."""
        self._roll_call(_BROADCAST, len(values))
        values = np.array(values, dtype=float)
        self._finish(self._comm.Ibcast(values, root=0), values.nbytes)
        return values

    def poll(self, own: Any) -> list[Any]:
        return list(self.tell(list(self.post({0: own}).values())))

    def meet(self) -> None:
        self._roll_call(_MEET, 0)

    def connect(self, neighbours: Sequence[int]) -> None:
        self.meet()  # Either all ranks know their neighbours or none does.
        self._neighbours = neighbours

    def swap(self, outgoing: Sequence[Floats], incoming: Sequence[Floats]) -> None:
        comm, neighbours = self._comm, self._neighbours
        receives = [comm.Irecv(into, rank, self._mpi.ANY_TAG) for rank, into in zip(neighbours, incoming, strict=True)]
        self._sends = [comm.Isend(values, rank, _DATA) for rank, values in zip(neighbours, outgoing, strict=True)]
        statuses, n_bytes = [self._mpi.Status() for _ in receives], sum(into.nbytes for into in incoming)
        _wait_until(lambda: self._mpi.Request.Testall(receives, statuses), n_bytes)
        self._stopped = {rank for rank, status in zip(neighbours, statuses, strict=True) if status.tag == _STOP}
        if self._stopped:
            raise _FailedElsewhere
        _wait_until(lambda: self._mpi.Request.Testall(self._sends), n_bytes)

    def fail(self, text: str | None) -> list[str | None]:
        """End the conversation, and return each rank's fault: None where there was none."""
        self._sends += [self._comm.Isend(np.empty(0), rank, _STOP) for rank in self._neighbours]
        if not self._all_know:
            self._reduce(np.ones(3), self._mpi.MAX)
        for rank in set(self._neighbours) - self._stopped:
            while self._discard_next(rank) != _STOP:
                pass
        _wait_until(lambda: self._mpi.Request.Testall(self._sends))
        return self.poll(text)

    def close(self) -> None:
        self._comm.Free()

    def _discard_next(self, rank: int) -> int:
        status = self._mpi.Status()
        _wait_until(lambda: self._comm.Iprobe(rank, self._mpi.ANY_TAG, status))
        self._comm.Recv(np.empty(status.Get_count(self._mpi.DOUBLE)), rank, status.tag)
        return int(status.tag)

    def _roll_call(self, operation: int, length: int) -> None:
        code = 8 * length + operation
        failed, highest, minus_lowest = self._reduce(np.array([0.0, code, -code]), self._mpi.MAX)
        if failed or highest != -minus_lowest:
            self._all_know = True
            raise _FailedElsewhere if failed else PublicError("The ranks are out of step. This is a fault of dtpd.")

    def _reduce(self, values: Floats, operation: Any) -> Floats:
        own, result = np.ascontiguousarray(values, dtype=float), np.empty(len(values))
        self._finish(self._comm.Iallreduce(own, result, operation))
        return result

    def _finish(self, request: Any, n_bytes: int = 0) -> None:
        self.collectives += 1
        _wait_until(request.Test, n_bytes)


@contextmanager
def conversation(comm: Any, is_private: bool) -> Iterator[MpiChannel]:
    """A channel. If the block fails on any rank, it raises on all."""
    _require_communicator(comm)
    channel = MpiChannel(comm)
    try:
        yield channel
        channel.meet()
    except BaseException as error:
        faults = channel.fail(None if isinstance(error, _FailedElsewhere) else _describe(error, is_private))
        if isinstance(error, _FailedElsewhere):
            raise _common_error(channel, faults) from None
        if isinstance(error, SystemExit):
            raise
        faults[channel.rank] = _describe(error, is_private=False)
        raise _common_error(channel, faults) from error
    finally:
        channel.close()


def report_failure(comm: Any, error: BaseException, is_private: bool) -> None:
    """Meet the other ranks' `solve` with an error that came before this rank's, and raise what they raise."""
    if _is_communicator(comm):
        with Watch(None).catching(signal.SIGINT), conversation(comm, is_private):
            raise error


def _is_communicator(comm: Any) -> bool:
    return hasattr(comm, "Idup") and bool(comm) and not comm.Is_inter()


def _require_communicator(comm: Any) -> None:
    if not _is_communicator(comm):
        require_mpi()
        raise DtpdError(f"The option comm is {comm!r}. Give an mpi4py intracommunicator, such as MPI.COMM_WORLD.")


def _describe(error: BaseException, is_private: bool) -> str:
    return _INTERRUPTED if isinstance(error, KeyboardInterrupt) else describe(error, is_private)


def _common_error(channel: Channel, faults: list[str | None]) -> BaseException:
    ranks: dict[str, list[int]] = {}
    for rank, text in enumerate(faults):
        if text:
            ranks.setdefault(text, []).append(rank)
    if not ranks:
        return KeyboardInterrupt()
    return DtpdError(" ".join(f"On {channel.names(which)}: {text}" for text, which in ranks.items()))
