"""`dtpd solve` and `dtpd explain`."""

import json
import os
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from pyomo_bridge._cli import main
from pyomo_bridge._solving import outcome as _run

from ..small import ABSTRACT, COST, DATA, PRICE, SOURCE

COMMAND = [sys.executable, "-m", "pyomo_bridge._cli"]
MANY_UNITS = SOURCE.replace('{"coal": 1, "gas": 2, "oil": 4}', "{g: 1 + g % 7 for g in range(60)}")


def strict_json(text):
    return json.loads(text, parse_constant=lambda constant: pytest.fail(f"{constant} is not JSON"))


@pytest.fixture
def dtpd(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def run(command, *flags, source=SOURCE):
        (tmp_path / "mine.py").write_text(source, encoding="utf-8")
        return main([command, "mine.py", *flags]), *capfd.readouterr()

    return run


def test_it_prints_the_allocation_the_prices_and_the_verdict(dtpd):
    code, out, err = dtpd("solve", "--compare")
    lines = {line.split()[0]: line.split()[1:] for line in out.splitlines() if line}
    assert (code, err) == (0, "")
    assert [float(cell) for cell in lines["p[coal]"] + lines["balance"]] == approx([4, 4, PRICE])
    assert lines["Status:"] == ["optimal"] and "agree" in out


def test_stdout_is_one_json_object_whatever_the_model_file_prints(tmp_path):
    noise = (
        "import atexit, ctypes, io, os, sys\nsys.stdout = io.TextIOWrapper(sys.stdout.buffer, encoding='utf-8')\n"
        "print('python')\nos.write(1, b'raw')\nos.system('echo child')\n"
        "ctypes.CDLL(None).printf(b'buffered in C')\natexit.register(print, 'at exit')\n"
    )
    (tmp_path / "mine.py").write_text(ABSTRACT + noise)
    (tmp_path / "mine.dat").write_text(DATA, encoding="utf-8")
    flags = ["solve", "mine.py", "--json", "mine.dat", "--compare", "--tee"]
    done = subprocess.run([*COMMAND, *flags], cwd=tmp_path, capture_output=True, text=True, check=True)
    answer = strict_json(done.stdout)
    assert (answer["status"], answer["objective"], answer["comparison"]["ok"]) == ("optimal", approx(COST), True)
    assert answer["variables"] == approx({"p[coal]": 4, "p[gas]": 2, "p[oil]": 1})
    assert answer["duals"] == approx({"balance": PRICE})
    assert all(word in done.stderr for word in ("python", "raw", "child", "buffered in C", "at exit", "residual"))


def test_json_lists_fixed_variables_too(dtpd):
    _, out, _ = dtpd("solve", "--json", source=SOURCE + "model.p['oil'].fix(1)")
    assert strict_json(out)["variables"] == approx({"p[coal]": 4, "p[gas]": 2, "p[oil]": 1})


@pytest.mark.parametrize(
    ("change", "flags", "status"),
    [
        ("model.balance.set_value(sum(model.p.values()) == 31)", [], "infeasible"),
        ("", ["--time-limit", "0", "--tol", "1e-15"], "maxTimeLimit"),
        ("", ["--max-rounds", "20", "--tol", "1e-15"], "maxIterations"),
        ("model.cost.expr -= 2 * model.p['coal'] ** 2", [], "locallyOptimal"),
    ],
)
def test_any_other_verdict_exits_with_1(dtpd, change, flags, status):
    code, out, _ = dtpd("solve", "--json", "--compare", *flags, source=SOURCE + change)
    assert (code, strict_json(out)["status"]) == (1, status)
    code, out, _ = dtpd("solve", *flags, source=SOURCE + change)
    assert code == 1 and f"Status: {status}" in out


def test_an_optimum_that_the_comparison_refutes_exits_with_3(dtpd, monkeypatch):
    solve = _run.solve
    monkeypatch.setattr(_run, "solve", lambda *args, **kw: replace(solve(*args, **kw), x=np.array([7.0, 0, 0])))
    assert dtpd("solve", "--compare")[0] == 3


def test_an_unexpected_error_has_no_traceback(dtpd, monkeypatch):
    monkeypatch.setattr(_run, "solve", lambda *args, **kwargs: 1 / 0)
    code, _, err = dtpd("solve")
    assert code == 4 and err.count("\n") == 1 and "ZeroDivisionError" in err


def test_graph_and_agents_flags_reach_the_solver(dtpd, tmp_path):
    (tmp_path / "links.csv").write_text("from;to\ncoal;gas\ngas;oil\n")
    for graph, edges in (("links.csv", 2), ("ring", 3)):
        _, out, _ = dtpd("solve", "--json", "--method", "rounds", "--agents", "units", "--graph", graph)
        solver = strict_json(out)["solver"]
        assert solver["messages"] == 2 * edges * solver["rounds"]


def test_a_long_table_is_cut_unless_all_is_asked_for(dtpd):
    assert dtpd("solve", source=MANY_UNITS)[1].count("p[") == 20
    assert dtpd("solve", "--all", source=MANY_UNITS)[1].count("p[") == 60


def test_a_long_table_leaves_out_the_zeros(dtpd):
    _, out, _ = dtpd("solve", source=MANY_UNITS + "model.cost.expr += sum(100 * model.p[g] for g in range(3, 60))")
    assert out.count("p[") == 3 and "And 57 more, at 0." in out


def test_a_long_table_shows_equal_prices_once(dtpd):
    # Each x is held at its floor, where its price is its slope: 2 for fifty of them, -2 for eight, and 6 and 0.
    source = """
import pyomo.environ as pyo
floors = [1] * 50 + [-1] * 8 + [3, 0]
m = pyo.ConcreteModel()
m.x = pyo.Var(range(60))
m.cost = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
m.held = pyo.Constraint(range(60), rule=lambda m, k: m.x[k] == floors[k])
"""
    lines = [line.split() for line in dtpd("solve", source=source)[1].splitlines() if line.startswith("held")]
    assert [" ".join(line) for line in lines] == ["held[0] and 49 more 2", "held[50] and 7 more -2", "held[58] 6"]


def test_long_names_stay_whole_and_lines_fit_80_columns(dtpd):
    name = "the_coal_plant_on_the_northern_bank_of_the_river_beside_the_old_harbour"
    source = SOURCE.replace('"coal"', repr(name))
    for flags in (["--compare"], ["--max-rounds", "1"]):
        out = dtpd("solve", *flags, source=source)[1]
        assert f"p[{name}]" in out and max(map(len, out.splitlines())) <= 80


def test_names_stay_text_in_tables_and_plots(dtpd, tmp_path):
    source = SOURCE.replace('"coal"', r'"$\\bad{ $"').replace('"gas"', '"[/red]"') + "model.name = '$a^$'"
    code, out, _ = dtpd("solve", "--plot", "out/plot.svg", source=source)
    assert code == 0 and "[/red]" in out
    assert all(text in (tmp_path / "out/plot.svg").read_text() for text in ("[/red]", "bad{", "IPOPT", "Convergence"))


def test_a_large_model_is_plotted_as_a_curve(dtpd, tmp_path):
    assert dtpd("solve", "--plot", "plot.svg", source=MANY_UNITS)[0] == 0
    assert "60 variables" in (tmp_path / "plot.svg").read_text()


def test_a_model_that_presolve_settles_is_plotted_too(dtpd, tmp_path):
    source = SOURCE + "model.p['coal'].fix(4)\nmodel.p['gas'].fix(2)"
    assert dtpd("solve", "--plot", "plot.svg", source=source)[0] == 0
    assert "The flow did not have to run" in (tmp_path / "plot.svg").read_text()


def test_a_terminal_shows_progress_and_ctrl_c_keeps_the_best_point(tmp_path):
    pty = pytest.importorskip("pty")
    (tmp_path / "mine.py").write_text(MANY_UNITS.replace("60", "3000"))
    screen, terminal = pty.openpty()
    flags = ["solve", "mine.py", "--json", "--method=rounds", "--graph=path", "--tol=1e-15", "--time-limit=40"]
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(
        [*COMMAND, *flags], cwd=tmp_path, env=environment, stdout=subprocess.PIPE, stderr=terminal
    ) as job:
        os.close(terminal)
        shown = b""
        while b"residual" not in shown:
            shown += os.read(screen, 4096)
        job.send_signal(signal.SIGINT)
        answer = strict_json(job.communicate()[0])
    os.close(screen)
    assert (job.returncode, answer["status"], len(answer["variables"])) == (130, "userInterrupt", 3000)


def test_explain_shows_what_the_solver_sees_without_solving(dtpd, monkeypatch):
    monkeypatch.delattr(_run, "solve")
    source = SOURCE + "model.cap = pyo.Constraint(expr=model.p['gas'] <= 5)\n"
    source += "model.q = pyo.Var(['oil'], bounds=(0, 1))\nmodel.cost.expr += (model.q['oil'] - 1) ** 2\n"
    source += "model.site = pyo.Constraint(expr=model.p['oil'] + model.q['oil'] <= 5)\n"
    code, out, _ = dtpd("explain", "--json", "--graph", "path", source=source)
    facts = strict_json(out)
    assert (code, facts["agents"], facts["edges"], facts["convexity"]) == (0, ["coal", "gas", "oil"], 2, "proved")
    assert (facts["shared_rows"], facts["local_rows"]) == (["balance"], ["site"])
    assert "cap" in " ".join(facts["removed"])
    assert "Shared rows: 1\n  balance" in dtpd("explain", source=source)[1]


def test_explain_lists_only_the_models_own_rows(dtpd):
    facts = strict_json(dtpd("explain", "--json", source=SOURCE + "model.cost.expr += abs(model.p['gas'] - 3)\n")[1])
    assert (facts["shared_rows"], facts["local_rows"]) == (["balance"], [])
    assert "Rows that dtpd adds are not listed: 0 shared, and 1 local." in facts["notes"]
