"""What is the same in every window is stored once, and nothing shared can be written to."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import drmodels as dr
from estimators.problem.build import pose, set_up
from estimators.problem.views import compact, take_rows
from estimators.solvers.survey import survey

MODEL = dr.model_from_equations(["a = b + c"])
METERS = [dr.Instrument(tag, sigma=0.1) for tag in "abc"]


def log(rows=50):
    noise = np.random.default_rng(0).normal(0, 0.1, (rows, 3))
    return pd.DataFrame(np.array([3.0, 2.0, 1.0]) + noise, columns=list("abc"))


@given(st.lists(st.integers(-4, 3), max_size=6), st.booleans())
def test_taking_rows_is_indexing(rows, equal):
    array = np.arange(8.0).reshape(4, 2) % (2 if equal else 8)
    taken = take_rows(compact(array), np.array(rows, dtype=int))
    np.testing.assert_array_equal(taken, array[rows], strict=True)
    assert not taken.flags.writeable


def test_a_plain_log_is_held_once():
    frame = log()
    posed = pose(set_up(MODEL, METERS), frame)
    problem, part = posed.problem, posed.problem.take(np.arange(10, 20))
    assert not np.shares_memory(problem.readings.values, frame.to_numpy())
    assert np.shares_memory(part.readings.values, posed.readings.to_numpy())
    for each in problem, part, problem.take(np.array([7, 3])):
        for array in each.readings.sigma, each.readings.exact, each.in_force, each.exact_variables:
            assert array.strides[0] == 0
    assert survey(problem).reference.strides[0] == 0


def test_changing_either_table_afterwards_leaves_the_fit_alone():
    frame = log()
    result = dr.reconcile(MODEL, frame, METERS, objective=dr.Hampel())
    before = result.covariance(["a", "b"], 0)
    frame.iloc[0, 0] = 1e3
    assert result.readings.iloc[0, 0] == pytest.approx(3, abs=0.5)
    result.readings.iloc[0, 0] = np.nan
    pd.testing.assert_frame_equal(result.covariance(["a", "b"], 0), before)


def test_renaming_a_results_index_leaves_the_users_alone():
    frame = log()
    dr.reconcile(MODEL, frame, METERS).values.index.name = "window"
    assert frame.index.name is None
