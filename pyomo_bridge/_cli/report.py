"""The result of `dtpd solve`, for people and for programs."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dtpd_casadi import DtpdError

from .._components import names
from .._interfaces import Loader
from .._solving import SolveOutcome
from .._tables import counted, number, table, wrapped
from .._tools import Answer, Comparison

LONGEST_TABLE = 40


def as_json(outcome: SolveOutcome, comparison: Comparison | None) -> dict[str, Any]:
    info, loader = outcome.info(), Loader(outcome)
    content = {key: info.pop(key) for key in ("status", "message", "objective")}
    content.update(variables={}, duals={}, reduced_costs={}, solver=info)
    if outcome.solution.x is not None:
        labels = names(loader.variables)
        content["variables"] = dict(zip(labels, loader.values(), strict=True)) | _fixed(outcome)
        if outcome.solution.reduced_costs is not None:
            content["reduced_costs"] = dict(zip(labels, loader.reduced_costs(), strict=True))
    if outcome.solution.y is not None:
        content["duals"] = dict(zip(names(loader.constraints), loader.duals(), strict=True))
    if prices := _shared_prices(outcome):
        content["shared_prices"] = prices
    if comparison:
        answers = {key: _without_point(getattr(comparison, key)) for key in ("dtpd", "reference")}
        content["comparison"] = vars(comparison) | answers
    return content


def as_text(outcome: SolveOutcome, comparison: Comparison | None, every_line: bool) -> str:
    solution, loader = outcome.solution, Loader(outcome)
    parts = []
    if solution.x is not None:
        columns = {"Value" if outcome.solved else "Best so far": loader.values()}
        if comparison and comparison.reference.x is not None:
            columns["IPOPT"] = list(comparison.reference.x)
        parts.append(_listing("Variable", loader.variables, columns, every_line))
    if solution.y is not None and outcome.solved:
        parts.append(_listing("Constraint", loader.constraints, {"Price": loader.duals()}, every_line))
        if prices := _shared_prices(outcome):
            parts.append(_listing("Shared variable", [*prices], {"Price": [*prices.values()]}, every_line, list))
    if comparison:
        parts.append(str(comparison))
    verdict = [f"Note: {note}" for note in solution.notes]
    verdict += [solution.message, f"Status: {solution.status.value}"]
    if outcome.objective is not None:
        where = "" if outcome.solved else " at the best point"
        verdict.append(f"Objective{where}: {number(outcome.objective, '.10g')}")
    if solution.agents:
        traffic = solution.traffic
        rounds = f", {traffic.rounds:,} rounds, {traffic.messages:,} messages, {traffic.hops:,} hops"
        rounds = rounds if traffic.rounds else ""
        agents = counted(solution.agents, "agent")
        verdict.append(f"Method: {solution.method}, {agents}{rounds}, {solution.seconds:.2f} s")
    parts.append(wrapped(verdict))
    return "\n\n".join(part for part in parts if part)


def plot(outcome: SolveOutcome, comparison: Comparison | None, path: str) -> bool:
    """Write the plot if there is anything to show. The result is out by now, so a failure only says so."""
    from .._plots import save
    from .solve_plot import draw

    if outcome.solution.x is None and not (outcome.solution.history or outcome.solution.conflict):
        print(f"There is nothing to plot, so {path} was not written.", file=sys.stderr)
        return False
    try:
        save(draw(outcome, comparison), path)
    except DtpdError as error:
        print(f"dtpd: {error}", file=sys.stderr)
        return False
    print(f"Wrote {path}", file=sys.stderr)
    return True


def _shared_prices(outcome: SolveOutcome) -> dict[str, float]:
    return {name: outcome.sign * price for name, price in (outcome.solution.shared_prices or {}).items()}


def _fixed(outcome: SolveOutcome) -> dict[str, float]:
    fixed = [each for each in outcome.converted.fixed if each.value is not None] if outcome.converted else []
    return {name: float(variable.value) for name, variable in zip(names(fixed), fixed, strict=True)}


def _without_point(answer: Answer) -> dict[str, Any]:
    return {name: value for name, value in vars(answer).items() if name != "x"}


def _listing(
    kind: str, components: Sequence[Any], columns: dict[str, list[float]], every_line: bool, named: Callable = names
) -> str:
    """A table. A long one shows its largest entries in the model's order, and equal prices on one line."""
    first, shown = np.array(next(iter(columns.values()))), dict.fromkeys(range(len(components)), 0)
    left = np.argsort(-np.abs(first), kind="stable")[: np.count_nonzero(first)]
    if not every_line and len(shown) > LONGEST_TABLE:
        shown = {}
        while len(left) and len(shown) < LONGEST_TABLE // 2:
            same = (left == left[0]) | (np.isclose(first[left], first[left[0]], 1e-6, 0) & ("Price" in columns))
            shown[int(left[same].min())], left = int(same.sum()) - 1, left[~same]
    rows = [
        (label + f" and {more:,} more" * bool(more), *(number(column[k]) for column in columns.values()))
        for label, (k, more) in zip(named([components[k] for k in sorted(shown)]), sorted(shown.items()), strict=True)
    ]
    lines = [table((kind, *columns), rows)] if components else []
    if hidden := len(components) - len(shown) - sum(shown.values()):
        size = "no larger than these" if len(left) else "at 0"
        lines.append(f"And {hidden:,} more, {size}. --all or --json prints every one.")
    return "\n".join(lines)
