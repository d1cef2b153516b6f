import importlib.util
from dataclasses import replace

import numpy as np
import pytest
from pyomo.contrib.pynumero.asl import AmplInterface

from benchmarks.__main__ import main
from benchmarks.baselines import asl, by_casadi, by_pyomo
from benchmarks.baselines.task import Unavailable, task_for
from benchmarks.cases import CASES
from benchmarks.checks import Check, against_baseline, against_exact, against_truth
from benchmarks.loops import ethylene_oxide, methanol
from benchmarks.measure import in_new_process
from benchmarks.network import site_network
from benchmarks.table import Row, Target, line


@pytest.fixture(scope="module", params=[ethylene_oxide, methanol])
def solved(request):
    loop = request.param()
    log = loop.simulate(20)
    result = loop.reconcile(log.readings)
    return loop, task_for(loop, log, result), result


def test_casadi_agrees_and_a_hundredth_of_a_sigma_would_show(solved):
    loop, task, result = solved
    answer = by_casadi.solve(task)
    assert (len(loop.instruments), len(answer.gains)) == (42, 8)
    assert against_baseline(loop, result, answer).passed

    states = answer.states.copy()
    states[7, 5] += 0.01 * result.sigmas[loop.columns[5]].iloc[7]
    gains = answer.gains + 0.01 * result.biases["sigma"].min()
    for wrong in {"states": states}, {"gains": gains}, {"gains": gains * np.nan}:
        assert not against_baseline(loop, result, answer._replace(**wrong)).passed


def test_gains_far_from_the_truth_or_unsolved_windows_would_show(solved):
    loop, _, result = solved
    assert against_truth(loop, result).passed
    assert not against_truth(replace(loop, gains=dict.fromkeys(loop.gains, 1.0)), result).passed
    unsolved = replace(result, windows=result.windows.assign(converged=False))
    assert not against_truth(loop, unsolved).passed


@pytest.mark.slow
@pytest.mark.parametrize("expert", [True, False])
def test_pyomo_agrees(solved, expert):
    loop, task, result = solved
    try:
        answer = by_pyomo.solve(task, expert=expert)
    except Unavailable as reason:
        pytest.skip(str(reason))
    assert against_baseline(loop, result, answer).passed


def test_network_agrees_with_scipy_and_a_wrong_sigma_would_show():
    site = site_network(100)
    result = site.reconcile()
    assert site.incidence.shape == (40, 100)
    assert len(site.instruments) == 90
    assert result.redundancy == 40 - 10
    assert result.p_value > 0.001  # so the simulated flows obey the balances
    assert against_exact(site, result).passed
    assert not against_exact(site, replace(result, sigmas=1.01 * result.sigmas)).passed


@pytest.mark.slow
def test_every_case_gives_the_right_answer(capsys):
    status = main(["--quick", *CASES])
    table = capsys.readouterr().out
    assert status == 0, table
    assert table.count("σ from") + table.count("| skipped |") == 17


def test_a_missing_library_skips_its_row_and_names_the_remedy(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(AmplInterface, "libname", None)
    monkeypatch.setattr(asl, "_CACHE", tmp_path)
    monkeypatch.setattr(asl, "_HEADERS", tmp_path)
    assert main(["--quick", "plain"]) == 0
    lines = capsys.readouterr().out.splitlines()
    remedy = "libamplsolver-dev" if importlib.util.find_spec("cyipopt") else "cyipopt"
    assert [remedy in text for text in lines if "| skipped |" in text] == [True, True]
    assert sum("σ from the baseline" in text for text in lines) == 2


def test_a_wrong_answer_fails_the_run_however_fast(monkeypatch, capsys):
    row = Row("loop", "1 s", Target(8, at_least=True), 100.0, Check(False, "3 σ"))
    monkeypatch.setitem(CASES, "eo", lambda sizes: [row])
    assert main(["eo"]) == 1
    assert "| 100 × | ≥ 8 × | **no** | **wrong**: 3 σ |" in capsys.readouterr().out


@pytest.mark.parametrize(("at_least", "met"), [(True, "| yes |"), (False, "| **no** |")])
def test_targets_are_judged_in_their_direction(at_least, met):
    assert met in line(Row("loop", "", Target(8, at_least=at_least), 9.0, Check(True, "")))


@pytest.mark.parametrize("arguments", [["ethylene"], ["--repeats", "0"]])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)


@pytest.mark.slow
def test_peak_memory_is_the_new_process_s_own():
    held_here = np.ones(50_000_000)
    _, peak = in_new_process(exec, "b'x' * 100_000_000")
    assert 0.1 < peak < held_here.nbytes / 1e9
