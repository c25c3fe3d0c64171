"""`dtpd explain`."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from typing import Any

from .flags import add_network_flags
from .model_file import add_model_arguments, load_from_arguments
from .output import Exit, check_plot, print_json, print_text, stdout_to_stderr

LONGEST_LIST = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add_network_flags(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--all", action="store_true", help="print every entry of a long list")
    parser.add_argument("--plot", metavar="FILE", help="draw the agents and their links")


def run(args: argparse.Namespace) -> int:
    check_plot(args.plot, [args.model, *args.data, args.graph])
    model = load_from_arguments(args)
    with stdout_to_stderr():
        facts, links = _facts(model, args.agents, args.graph)
    if args.plot:  # first, since a pipe into `head` ends the command
        from .._plots import draw_agents, save

        save(draw_agents(facts["agents"], [size["variables"] for size in facts["sizes"]], links), args.plot)
        print(f"Wrote {args.plot}", file=sys.stderr)
    if args.json:
        print_json(facts)
    else:
        print_text(_as_text(facts, args.all))
    return Exit.OK


def _facts(model: Any, given_agents: str | None, graph: str | None) -> tuple[dict[str, Any], Any]:
    import numpy as np

    from dtpd_casadi._solve import explain

    from .._reading import convert, read_agents_and_graph
    from .._solving import require_objective

    converted = convert(model)
    require_objective(converted)
    agents, graph = read_agents_and_graph(converted, given_agents, graph)
    seen = explain(converted.problem, agents, graph)
    owned = np.bincount(seen.agents.owner[: len(converted.variables)], minlength=len(seen.agents))
    sizes = np.column_stack([owned, seen.row_counts]).tolist()
    return {
        "objective": converted.problem.names.objective,
        "sense": "minimise" if converted.sign > 0 else "maximise",
        "variables": len(converted.variables),
        "constraints": len(converted.constraints),
        "agents": [str(label) for label in seen.agents.labels],
        "declared": seen.agents.declared,
        "reason": seen.agents.reason,
        "sizes": [dict(zip(("variables", "local_rows", "shared_rows"), size, strict=True)) for size in sizes],
        "edges": seen.links.nnz,
        "shared_rows": seen.shared_rows,
        "local_rows": seen.local_rows,
        "removed": seen.removed,
        "convexity": seen.convexity.verdict,
        "warnings": seen.convexity.warnings,
        "notes": seen.notes,
    }, seen.links


def _as_text(facts: dict[str, Any], every_entry: bool) -> str:
    from .._tables import counted, wrapped

    def listing(title: str, entries: Sequence[str], remark: str = "") -> list[str]:
        shown = entries if every_entry or len(entries) <= LONGEST_LIST else entries[: LONGEST_LIST - 2]
        more = [f"  and {len(entries) - len(shown):,} more (--all)"] if len(shown) < len(entries) else []
        return [f"{title}: {len(entries):,}{remark}", *(f"  {entry}" for entry in shown), *more]

    agents = [
        f"{label}: " + ", ".join(counted(count, kind[:-1].replace("_", " ")) for kind, count in size.items())
        for label, size in zip(facts["agents"], facts["sizes"], strict=True)
    ]
    owned = [size["variables"] for size in facts["sizes"]] or [0]
    lines = [
        "Model: {sense} {objective}; variables: {variables:,}; constraints: {constraints:,}".format_map(facts),
        *listing("Agents", agents, ", declared" if facts["declared"] else ", inferred"),
        f"Why these: {facts['reason']}",
        f"Variables of an agent: from {min(owned):,} to {max(owned):,}",
        f"Pairs of agents that talk: {facts['edges']:,}",
        *listing("Shared rows", facts["shared_rows"]),
        *listing("Local rows", facts["local_rows"]),
        "Removed by presolve:" + ("" if facts["removed"] else " nothing"),
        *(f"  {kind}" for kind in facts["removed"]),
        f"Convexity: {facts['convexity']}",
        *(f"  {warning}" for warning in facts["warnings"]),
        *(f"Note: {note}" for note in facts["notes"]),
    ]
    return wrapped(lines)
