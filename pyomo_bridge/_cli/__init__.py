"""The `dtpd` command. A subcommand is a module with `add_arguments(parser)` and `run(args) -> int`."""

from __future__ import annotations

import argparse
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import NoReturn

from dtpd_casadi import DtpdError

from .._interfaces import version
from .output import Exit, OneLine, close_stdout, fail

SUBCOMMANDS = {
    "solve": "solve a model, and print the allocation, the prices and the verdict",
    "explain": "show what the solver sees in a model, without solving it",
    "study": "run the paper's flows on a model, and measure each against IPOPT's answer",
    "paper": "reproduce the paper: draw its figures, and test each of its claims",
    "keygen": "write a party's secret key to NAME.key, and print its public key",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise DtpdError(f"{message}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code. With no `argv`, this is the whole process."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with _warnings_on_stderr():
            if words == ["-v"]:  # Pyomo waits only a few seconds for this, and the parser's imports are slow.
                print(_version())
                return Exit.OK
            if "-AMPL" in words:
                return int(import_module(".ampl", __name__).run(words))
            args = _parse(words)
            return int(args.run(args))
    except DtpdError as error:
        return fail("error", str(error), Exit.BAD_INPUT, "--json" in words)
    except KeyboardInterrupt:
        return fail("userInterrupt", "Interrupted.", Exit.INTERRUPTED, "--json" in words)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python reports it again as it exits
        return Exit.BROKEN_PIPE
    except Exception as error:
        if os.environ.get("DTPD_TRACEBACK"):
            raise
        message = f"Unexpected {type(error).__name__}: {error}. Set DTPD_TRACEBACK=1 to see where."
        return fail("error", message, Exit.FAILED, "--json" in words)
    finally:
        if argv is None:
            close_stdout()


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="dtpd",
        description="Solve a Pyomo model with agents that talk only to neighbours.",
        epilog="As a solver for AMPL, JuMP or any Pyomo: dtpd STUB.nl -AMPL [OPTION=VALUE ...]",
    )
    parser.add_argument("-v", "--version", action="version", version=_version())
    subparsers = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for name, summary in SUBCOMMANDS.items():
        command, description = import_module(f".{name}", __name__), f"{summary[0].upper()}{summary[1:]}."
        # With abbreviations, every later flag could break a script.
        subparser = subparsers.add_parser(name, help=summary, description=description, allow_abbrev=False)
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    return parser


def _version() -> str:
    return "dtpd " + ".".join(map(str, version()))


def _parse(words: list[str]) -> argparse.Namespace:
    is_model = words and (words[0].endswith((".nl", ".py")) or os.path.exists(f"{words[0]}.nl"))
    if is_model and words[0] not in SUBCOMMANDS:
        raise DtpdError(f"Give a command first, as in `dtpd solve {words[0]}`, or add -AMPL to get a .sol file.")
    args, rest = build_parser().parse_known_args(words)
    unknown = [word for word in rest if word.startswith("-") or not hasattr(args, "data")]
    if unknown:
        raise DtpdError(f"Unknown option {unknown[0]}. `dtpd {args.command} --help` lists the options.")
    if rest:  # argparse leaves over the data files that follow a flag
        args.data = [*args.data, *rest]
    args.words = words
    return args


@contextmanager
def _warnings_on_stderr() -> Iterator[None]:
    """Pyomo logs to stdout, unless the root logger has a handler."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(OneLine())
    logging.getLogger().addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
