"""`dtpd solve --ranks N`: start the ranks with mpiexec, or join those that mpiexec or srun has started.

The launcher takes the result and the exit code from files that rank 0 writes, since mpiexec mixes its own messages
into stdout. It stops the ranks by closing rank 0's stdin, which also happens if the launcher is killed.
"""

from __future__ import annotations

import argparse
import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dtpd_casadi import DtpdError
from dtpd_casadi._options import usable_cores

from .output import Exit, fail

MOST_RANKS = 256
"""On one machine. A job that mpiexec or srun starts has no limit."""
_GRACE = 30.0
"""Seconds that the ranks get to stop by themselves."""
LAUNCHED = "DTPD_LAUNCHED"
_RANK_VARIABLES = (LAUNCHED, "PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
# Open MPI 4 and 5 would refuse more ranks than cores, and tie each rank with all its threads to one core.
_OPEN_MPI = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}


def run_on_ranks(args: argparse.Namespace, solve: Callable[[argparse.Namespace, Any], int]) -> int:
    """Call `solve(args, comm)` on rank 0, while the others assist. With no job to start or join, `comm` is None."""
    with sigterm_as_ctrl_c():
        if not any(name in os.environ for name in _RANK_VARIABLES):
            return solve(args, None) if args.ranks is None else _launch(args)
        is_one_of_many = any(os.environ.get(name, "1") != "1" for name in _SIZE_VARIABLES)
        if args.ranks is None:
            joins = is_one_of_many and not _is_run_by_a_program(args) and _all_run_this_command(args)
        else:
            joins = args.ranks != 1 or not is_one_of_many
        return _take_part(args, solve) if joins else solve(args, None)


def follow_launcher(comm: Any) -> None:
    """From now on, interrupt rank 0 when the launcher lets go of it."""
    if comm is not None and LAUNCHED in os.environ:
        lifeline = os.dup(0)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        threading.Thread(target=_stop_at_end_of, args=(lifeline,), daemon=True).start()


def _stop_at_end_of(lifeline: int) -> None:
    os.read(lifeline, 1)
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(_GRACE)
    os._exit(Exit.INTERRUPTED)  # mpiexec then ends the other ranks


@contextmanager
def sigterm_as_ctrl_c() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _is_run_by_a_program(args: argparse.Namespace) -> bool:
    """Then the job's other ranks are busy with that program, and would never join."""
    with suppress(OSError):
        if b"/libmpi" in Path(f"/proc/{os.getppid()}/maps").read_bytes():
            return True
    return args.words != sys.argv[1:] or "mpi4py.MPI" in sys.modules


def _all_run_this_command(args: argparse.Namespace) -> bool:
    """A job may also give each rank a model of its own to solve."""
    from dtpd_casadi._processes import conversation, require_mpi

    with suppress(DtpdError):
        if (comm := require_mpi().COMM_WORLD).size > 1:
            with conversation(comm, is_private=False) as channel:
                return len(set(channel.poll(repr((os.getcwd(), args.words))))) == 1
    remedy = "Install mpi4py, and use the mpiexec of the MPI library that it loads."
    print(f"dtpd: This process cannot join its MPI job, so it solves alone. {remedy}", file=sys.stderr)
    return False


def _take_part(args: argparse.Namespace, solve: Callable[[argparse.Namespace, Any], int]) -> int:
    from dtpd_casadi._processes import require_mpi
    from dtpd_casadi._solve import assist

    comm = require_mpi().COMM_WORLD
    fits = args.ranks in (None, comm.size)
    if comm.rank > 0:  # Rank 0 reports for all.
        if fits:
            assist(comm)
        return Exit.OK
    if not fits:
        raise DtpdError(
            f"--ranks is {args.ranks}, but this MPI job has {comm.size}. Give the same number, and use the mpiexec of "
            "the MPI library that mpi4py loads."
        )
    return solve(args, comm)


def _find_mpiexec() -> str:
    found = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if not found or not importlib.util.find_spec("mpi4py"):
        missing = "mpi4py" if found else "mpiexec"
        raise DtpdError(f"--ranks needs MPI, and {missing} is not installed. Install it with: pip install 'dtpd[mpi]'")
    return found


def _launch(args: argparse.Namespace) -> int:
    if not 1 <= args.ranks <= MOST_RANKS:
        raise DtpdError(f"--ranks is {args.ranks}. Give 1 to {MOST_RANKS}, or start a larger job with mpiexec or srun.")
    defaults = {**_OPEN_MPI, "OMP_NUM_THREADS": str(max(usable_cores() // args.ranks, 1)), "PYTHONHASHSEED": "0"}
    with tempfile.TemporaryDirectory(prefix="dtpd-") as folder:
        command = [_find_mpiexec(), "-n", "1", sys.executable, "-m", f"{__package__}.launched"]
        if args.ranks > 1:
            command += [":", "-n", str(args.ranks - 1), sys.executable, "-m", "dtpd_casadi._solve"]
        # mpiexec would read a ":" among the arguments as its own.
        Path(folder, "words").write_bytes(b"\0".join(map(os.fsencode, args.words)))
        environment = {**defaults, **os.environ, LAUNCHED: folder}
        job = subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=2, start_new_session=True)
        was_interrupted = _wait(job)
        with suppress(FileNotFoundError, ValueError):
            code = int(Path(folder, "code").read_text())
            sys.stdout.write(Path(folder, "stdout").read_text(sys.stdout.encoding or "utf-8", "replace"))
            sys.stdout.flush()
            return code
    if was_interrupted:
        raise KeyboardInterrupt
    resume = " Run the same command again to resume from the checkpoint." if args.checkpoint else ""
    message = f"A rank was killed or could not start, so the job has ended (mpiexec: {job.returncode}).{resume}"
    return fail("error", message, Exit.FAILED, args.json)


def _wait(job: subprocess.Popen[bytes]) -> bool:
    """Wait for the job, and say whether Ctrl-C came. The first asks the ranks to stop, and the second kills them."""
    assert job.stdin is not None
    try:
        with job.stdin, suppress(KeyboardInterrupt):
            job.wait()
            return False
        with suppress(KeyboardInterrupt, subprocess.TimeoutExpired):
            job.wait(_GRACE)
        return True
    finally:
        job.kill()
        job.wait()
