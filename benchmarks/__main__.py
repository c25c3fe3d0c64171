"""Measure, and rewrite those sections of docs/performance.md."""

from __future__ import annotations

import argparse
import compileall
import importlib
import os
import platform
import re
import sys
import time
import traceback
from importlib.metadata import version
from pathlib import Path

from ._harness import DOCS, ROOT

SECTIONS = (
    "rounds",
    "warm",
    "regions",
    "neighbours",
    "ac_opf",
    "ac_opf.large",
    "large",
    "sets",
    "nonlinear",
    "timing",
    "scaling",
    "ranks",
    "sites",
    "projection",
    "models",
    "pglib",
    "verdicts",
    "paper",
)
NEED_SETS = {"sets", "nonlinear"}


def hardware() -> str:
    names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (
        f"{names[0] if names else platform.machine()}, {len(os.sched_getaffinity(0))} cores, {memory:.0f} GiB; "
        f"Python {platform.python_version()}, Pyomo {version('pyomo')}, CasADi {version('casadi')}"
    )


def with_section(page: str, name: str, text: str) -> str:
    """The page with this section replaced, or else put in its place in the order. All other text stays."""
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    block = f"{start}\n{text.strip()}\n{end}"
    if start in page and end in page:
        return page[: page.index(start)] + block + page[page.index(end) + len(end) :]
    for later in SECTIONS[SECTIONS.index(name) + 1 :]:
        if (mark := f"<!-- {later} -->") in page:
            return page.replace(mark, f"{block}\n\n{mark}", 1)
    return f"{page.rstrip()}\n\n{block}\n"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--sets", metavar="FOLDER", help="the public test sets, without which two are left out")
    args = parser.parse_args()
    names = args.sections or [name for name in SECTIONS if name not in NEED_SETS or args.sets]
    if NEED_SETS.intersection(names) and not args.sets:
        parser.error("The sections sets and nonlinear need --sets FOLDER.")
    if unknown := [name for name in names if name not in SECTIONS]:
        parser.error(f"There is no section {unknown[0]!r}. The sections are: {', '.join(SECTIONS)}.")

    for package in ("dtpd_casadi", "pyomo_bridge"):  # As pip did for the peers.
        compileall.compile_dir(ROOT / package, quiet=1)
    path, failed = DOCS / "performance.md", []
    for name in names:
        started = time.perf_counter()
        try:
            module, _, part = name.partition(".")
            write = getattr(importlib.import_module(f"benchmarks.{module}"), f"{part}_section".lstrip("_"))
            text = write(*[args.sets] * (name in NEED_SETS))
        except Exception:  # One failure should not cost the other sections their run.
            traceback.print_exc()
            failed.append(name)
            continue
        page = with_section(path.read_text(encoding="utf-8"), "machine", f"The machine: {hardware()}.")
        text = f"{text.strip()}\n\n*Section `{name}`.*"
        path.write_text(with_section(page, name, text), encoding="utf-8")
        print(f"{text}\n\n{name} took {time.perf_counter() - started:.0f} s.\n", flush=True)
    if failed:
        print(f"These sections failed, and keep their old text: {', '.join(failed)}.", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
