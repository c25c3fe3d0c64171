"""AC optimal power flow of a PGLib-OPF case, in polar form and per unit, run by regions.

Each region is a Block, and so an agent. It owns its buses, their generators and its ends of the lines. The solver gives
it a copy of the voltage at the far end of each tie line, and nothing else. The model is not convex, so the verdict is
locallyOptimal. The environment variables PGLIB_CASE and REGIONS choose the case and the number of regions.

Run it with: dtpd solve examples/ac_opf_regions.py --agents region --compare
See what is copied with: dtpd explain examples/ac_opf_regions.py --agents region
"""

import cmath
import math
import os
from collections.abc import Hashable

import pyomo.environ as pyo
from dc_opf_regions import draw_borders
from pglib_dispatch import chosen_case, read_case, read_tables


def build(case: str = "case118_ieee", regions: int | dict[int, Hashable] = 4) -> pyo.ConcreteModel:
    """`regions` is their number, or the region of each bus."""
    grid, (base, table) = read_case(case), read_tables(case)
    home = draw_borders(grid, regions) if isinstance(regions, int) else regions
    buses = {int(bus): data for bus, kind, *data in table("bus", 0, 1, 2, 3, 4, 5, 12, 11) if kind != 4}  # 4: isolated
    reactive = dict(enumerate(table("gen", 4, 3), 1))
    branches = dict(enumerate(table("branch", 2, 3, 4, 8, 9, 11, 12), 1))
    flat = {bus: min(max(1, data[4]), data[5]) for bus, data in buses.items()}  # 1, as far as the limits allow
    m = pyo.ConcreteModel(f"{case} in {len(set(home.values()))} regions")

    @m.Block(list(dict.fromkeys(home.values())))
    def region(b, name):
        own = [bus for bus in buses if home[bus] == name]
        units = {g: unit for g, unit in grid.generators.items() if home[unit.bus] == name}
        ends = {(k, bus): line.limit / base for k, line in grid.lines.items() for bus in line[:2] if home[bus] == name}
        b.voltage = pyo.Var(own, bounds=lambda b, bus: tuple(buses[bus][4:]), initialize=lambda b, bus: flat[bus])
        b.angle = pyo.Var(own, initialize=0)
        b.pg = pyo.Var(list(units), bounds=lambda b, g: (units[g].pmin / base, units[g].pmax / base))
        b.qg = pyo.Var(list(units), bounds=lambda b, g: (reactive[g][0] / base, reactive[g][1] / base))
        b.p, b.q = (pyo.Var(list(ends), bounds=lambda b, *end: (-ends[end], ends[end]), initialize=0) for _ in "pq")
        b.thermal = pyo.Constraint(list(ends), rule=lambda b, *end: b.p[end] ** 2 + b.q[end] ** 2 <= ends[end] ** 2)
        b.cost = pyo.Expression(
            expr=sum(u.a * base**2 * b.pg[g] ** 2 + u.b * base * b.pg[g] + u.c for g, u in units.items())
        )

    at = {bus: m.region[home[bus]] for bus in buses}
    voltage, angle = {bus: at[bus].voltage[bus] for bus in buses}, {bus: at[bus].angle[bus] for bus in buses}
    angle[grid.reference_bus].fix(0)
    net = {}  # what is left at each bus, active and reactive
    for bus, (pd, qd, gs, bs, _, _) in buses.items():
        net[bus, "p"], net[bus, "q"] = -(pd + gs * voltage[bus] ** 2) / base, -(qd - bs * voltage[bus] ** 2) / base
    for g, unit in grid.generators.items():
        net[unit.bus, "p"] += at[unit.bus].pg[g]
        net[unit.bus, "q"] += at[unit.bus].qg[g]

    m.ohm, m.angle_limit = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
    for k, (start, end, *_) in grid.lines.items():
        r, x, charging, ratio, shift, least, most = branches[k]
        series, tap = 1 / complex(r, x), cmath.rect(ratio or 1, math.radians(shift))
        m.angle_limit[k] = (math.radians(least), angle[start] - angle[end], math.radians(most))
        for here, there, scale, turn in ((start, end, abs(tap) ** 2, tap.conjugate()), (end, start, 1, tap)):
            # The power into this end is own |V|^2 + mutual V conj(V there).
            own, mutual = ((series + 0.5j * charging) / scale).conjugate(), (-series / turn).conjugate()
            cos, sin = (voltage[here] * voltage[there] * f(angle[here] - angle[there]) for f in (pyo.cos, pyo.sin))
            p, q = at[here].p[k, here], at[here].q[k, here]
            m.ohm[k, here, "p"] = p == own.real * voltage[here] ** 2 + mutual.real * cos - mutual.imag * sin
            m.ohm[k, here, "q"] = q == own.imag * voltage[here] ** 2 + mutual.imag * cos + mutual.real * sin
            net[here, "p"] -= p
            net[here, "q"] -= q

    m.balance = pyo.Constraint(list(net), rule=lambda m, *key: net[key] == 0)
    m.cost = pyo.Objective(expr=sum(b.cost for b in m.region.values()))
    return m


def pyomo_create_model(options: object = None, model_options: object = None) -> pyo.ConcreteModel:
    return build(chosen_case(), int(os.environ.get("REGIONS") or 4))
