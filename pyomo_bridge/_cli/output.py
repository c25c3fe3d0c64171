"""What the command writes, and where. Stdout holds the result and nothing else."""

from __future__ import annotations

import ctypes
import json
import logging
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from enum import IntEnum
from pathlib import Path
from typing import Any

from dtpd_casadi import DtpdError


class Exit(IntEnum):
    OK = 0
    NO_OPTIMUM = 1
    BAD_INPUT = 2
    REFUTED = 3
    FAILED = 4
    INTERRUPTED = 130
    BROKEN_PIPE = 141


class OneLine(logging.Formatter):
    """A log record without the traceback that Pyomo attaches to some."""

    def format(self, record: logging.LogRecord) -> str:
        return f"{record.levelname}: {' '.join(record.getMessage().split())}"


def print_text(text: str) -> None:
    """Print, with an escape for each letter that stdout's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def print_json(content: dict[str, Any]) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    print(json.dumps(json.loads(json.dumps(content), parse_constant=lambda _: None)), flush=True)


def fail(status: str, message: str, code: Exit, as_json: bool) -> int:
    print(f"dtpd: {message}", file=sys.stderr)
    if as_json:
        print_json({"status": status, "message": message, "objective": None, "variables": {}, "duals": {}})
    return code


def check_plot(path: str | None, inputs: Iterable[str | Path | None]) -> None:
    if path:
        from .._plots import plot_format

        check_output(path, inputs)
        plot_format(path)


def check_output(path: str | Path, inputs: Iterable[str | Path | None]) -> Path:
    """Refuse, before any work, a file that cannot be written or that is one of the inputs."""
    target = Path(path).absolute()
    try:
        is_folder = target.is_dir()
    except OSError as error:
        raise DtpdError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    if is_folder:
        raise DtpdError(f"{path} is a folder. Give the name of a file.")
    if target.exists() and any(given and os.path.exists(given) and target.samefile(given) for given in inputs):
        raise DtpdError(f"{path} is an input of this command, and would be overwritten. Choose another name.")
    nearest = next(place for place in (target, *target.parents) if place.exists())
    if not os.access(nearest, os.W_OK) or (nearest != target and not nearest.is_dir()):
        raise DtpdError(f"Cannot write {path}, because of {nearest}. Choose another place.")
    return target


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Send to stderr all that Python, C libraries and child processes print."""
    _flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    # Not sys.stderr itself: a script that wraps sys.stdout to change its encoding closes it in the end.
    stand_in = open(2, "w", buffering=1, encoding=sys.stderr.encoding, errors="backslashreplace", closefd=False)  # noqa: SIM115
    with redirect_stdout(stand_in):
        try:
            yield
        finally:
            _flush()
            os.dup2(saved, 1)
            os.close(saved)


def close_stdout() -> None:
    """Keep what a model file prints as the process exits out of the result."""
    _flush()
    os.dup2(2, 1)


def _flush() -> None:
    for stream in (sys.stdout, sys.__stdout__):
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()  # type: ignore[union-attr]
    with suppress(OSError):
        (ctypes.CDLL("ucrtbase") if os.name == "nt" else ctypes.CDLL(None)).fflush(None)
