"""`dtpd keygen`."""

from __future__ import annotations

import argparse

from .output import Exit, print_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the party's name, after any folder")


def run(args: argparse.Namespace) -> int:
    from dtpd_casadi._processes import write_key

    print_text(write_key(args.name.removesuffix(".key") + ".key"))
    return Exit.OK
