"""The EO study, against the truth that its readings were simulated from."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import drmodels as dr
from drmodels.plants import eo_loop

CASE = Path(__file__).parents[2] / "cases" / "eo_loop"
LARGE = ["F1", "F13", "F16"]
RUNS = 100
THREE_ERRORS = 3 * np.sqrt(0.95 * 0.05 / RUNS)


@pytest.fixture(scope="module")
def findings():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(CASE)
        return importlib.import_module("findings")


@pytest.fixture(scope="module")
def study():
    return dr.load_study(CASE / "study.toml")


def test_the_stored_readings_are_the_scripts_and_show_the_large_errors(study, findings):
    log = findings.simulated()
    np.testing.assert_allclose(study.readings, log.readings, rtol=5.1e-4)
    assert log.jumps.strftime("%H:%M").to_list() == ["15:00", "17:00"]
    result = study.reconcile()
    assert result.converged
    assert result.p_value > 0.001
    assert ((result.biases["value"] - log.biases).abs() < 3.5 * result.biases["sigma"]).all()
    assert result.biases.loc[LARGE, "significant"].all()
    assert "simulated" in result.notes[0]


def rates(instruments, log, **planted):
    prepared, held = dr.prepare(eo_loop.build(), instruments), []
    for seed in range(RUNS):
        drawn = log.redraw(seed, **planted)
        result = prepared.reconcile(drawn.readings)
        assert result.converged
        assert result.biases["identifiable"].all()
        true = drawn.biases[result.biases.index]
        held.append(true.between(result.biases["low"], result.biases["high"]))
    return pd.DataFrame(held).mean()


@pytest.mark.slow
def test_every_planted_gain_of_the_study_is_recovered(study, findings):
    """The planted errors are mostly far inside their priors, so the rate may exceed 95 %."""
    held = rates(study.instruments, findings.simulated(240))
    assert held.min() > 0.95 - THREE_ERRORS


@pytest.mark.slow
def test_without_priors_the_rate_is_95_per_cent(findings):
    analysers = [f"analyser_{name}" for name in ("C2H4", "O2", "EO", "CO2", "CH4")]
    free = [*LARGE, "F3", "A1_O2", "A7_H2O", *analysers]
    gains = {device: eo_loop.published_gains()[device] for device in free}
    held = rates(eo_loop.instruments(free), findings.simulated(240), gains=gains)
    assert held.min() > 0.95 - THREE_ERRORS
    assert held.mean() == pytest.approx(0.95, abs=0.03)


@pytest.mark.slow
def test_the_findings_on_a_short_log(findings):
    tables, figures = findings.run(240)
    assert tables["runs"]["windows solved"].eq(240).all()
    assert len(figures) == 7

    free = tables["biases_separate_free"]
    flow_meters = free[free.index.str.startswith("F")]
    assert flow_meters["low"].isna().all()
    assert not flow_meters["significant"].any()
    assert free["value"].abs().max() < 25
    assert tables["runs"].loc["separate_free", "flows with a sigma"] == 0

    large = tables["approaches_four_gains"].loc[LARGE]
    assert (large["residual"] / large["planted"]).between(0.2, 0.9).all()
    np.testing.assert_allclose(large["sequential"], large["planted"], atol=0.5)

    days = tables["recalibration"].loc[["F1", "F13"]]
    assert days["before", "significant"].all()
    assert (days["after", "value"].abs() < 3).all()
    assert tables["closure"].loc["corrected instead", "% passed"] > 85
