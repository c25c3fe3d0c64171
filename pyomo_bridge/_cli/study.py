"""`dtpd study`."""

from __future__ import annotations

import argparse
import re

from dtpd_casadi import DtpdError

from .flags import add_network_flags
from .model_file import add_model_arguments, load_from_arguments
from .output import Exit, check_output, check_plot, print_text, stdout_to_stderr

# A share holds no comma or =, so a label may hold either.
_SHARE = re.compile(r"(.+?)=([^=,]*)(?:,|$)")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add_network_flags(parser)
    add = parser.add_argument
    add(
        "--algorithms",
        metavar="NAME,...",
        action="append",
        help="of dtpd, saddle, augmented, tpd, pd, proj, dac and pd-al; by default, all that suit the model",
    )
    add("--until", metavar="TIME", type=float, help="the last time; by default, chosen from the first flow")
    add("--gain", metavar="FLOW.GAIN=VALUE", action="append", default=[], help="as in pd-al.rho=0.9; may be repeated")
    add("--demand", metavar="WHO", help="equal, the agent that holds it all, or shares such as north=0.7,south=0.3")
    add("--bounds", choices=("exact", "penalty"), default="exact", help="the penalty lets every flow take bounds")
    add("--cost-tol", metavar="TOL", type=float, help="the relative cost error that counts as settled; 1e-6")
    add("--constraint-tol", metavar="TOL", type=float, help="the relative violation that counts as settled; 1e-3")
    add("--plot", metavar="FILE", help="plot the trajectories, the errors and the input size")
    add("--csv", metavar="FILE", help="save the table")
    add("--series", metavar="FILE", help="save every plotted value as CSV")


def run(args: argparse.Namespace) -> int:
    from .._tools import study

    _check_outputs(args)
    algorithms = args.algorithms and " ".join(args.algorithms).replace(",", " ").split()
    settings = {name: getattr(args, name) for name in ("graph", "agents", "bounds", "cost_tol", "constraint_tol")}
    settings |= {"gains": _gains(args.gain), "demand": _demand(args.demand)}
    model = load_from_arguments(args)
    with stdout_to_stderr():
        result = study(model, args.until, algorithms, **{k: v for k, v in settings.items() if v is not None})
    print_text(str(result))
    if args.csv:
        result.to_csv(args.csv)
    if args.series:
        result.to_csv(args.series, series=True)
    if args.plot:
        result.plot(args.plot)
    return Exit.OK


def _check_outputs(args: argparse.Namespace) -> None:
    inputs = [args.model, *args.data, args.graph]
    outputs = [check_output(path, inputs) for path in (args.plot, args.csv, args.series) if path is not None]
    if len({output.resolve() for output in outputs}) < len(outputs):
        raise DtpdError("Two of --plot, --csv and --series name the same file. Give each its own.")
    check_plot(args.plot, inputs)


def _gains(settings: list[str]) -> dict[str, dict[str, str]]:
    gains: dict[str, dict[str, str]] = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        algorithm, dot, gain = name.strip().partition(".")
        if not (equals and dot):
            raise DtpdError(f"--gain is {setting!r}. Write it as FLOW.GAIN=VALUE, as in pd-al.rho=0.9.")
        gains.setdefault(algorithm, {})[gain] = value
    return gains


def _demand(text: str | None) -> str | dict[str, str] | None:
    if text is None or "=" not in text:
        return text
    pairs = _SHARE.findall(text)
    shares = {label.strip(): share for label, share in pairs}
    if _SHARE.sub("", text).strip() or len(shares) < len(pairs):
        raise DtpdError(f"--demand is {text!r}. Name each agent once, as in north=0.7,south=0.3.")
    return shares
