"""The sparse factors of a large window, forced on problems small enough to check."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse
from scipy.sparse.linalg import splu

import drmodels as dr
from benchmarks.network import site_network
from estimators.linear import local, selected
from tests.core.plants import meters
from tests.core.test_invariance import assert_same, network, text
from tests.reference import test_published
from tests.reference.problems import names


def sparsely(**arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local, "_LARGE", -1)
        patch.setattr(selected, "_DENSE_TAIL", 3)
        return dr.reconcile(**arguments)


@pytest.mark.parametrize("name", names("reconciliation"))
def test_the_published_problems(name, monkeypatch):
    monkeypatch.setattr(local, "_LARGE", -1)
    test_published.test_reconciliation(name, "auto")


@settings(max_examples=20)
@given(
    st.integers(0, 10**6),
    st.sampled_from([None, "offset"]),
    st.sampled_from([dr.LeastSquares(), dr.Fair()]),
)
def test_networks_with_gaps_and_a_bias_match_the_dense_factors(seed, bias, objective):
    balances, readings, sigmas = network(seed)
    arguments = {
        "model": dr.model_from_equations(text(balances)),
        "readings": readings,
        "instruments": meters(sigmas, f0={"bias": bias}),
        "objective": objective,
    }
    result, dense = sparsely(**arguments), dr.reconcile(**arguments)
    assert_same(result, dense)
    pd.testing.assert_frame_equal(result.biases, dense.biases, atol=1e-6)


def test_quadratic_forms_match_the_inverse(monkeypatch):
    monkeypatch.setattr(selected, "_DENSE_TAIL", 10)
    monkeypatch.setattr(selected, "_BLOCK", 7)
    random = np.random.default_rng(0)
    matrix = random.normal(size=(80, 80)) * (random.random((80, 80)) < 0.05) + 0.3 * np.eye(80)
    rows = random.normal(size=(20, 60)) * (random.random((20, 60)) < 0.1)
    expected = np.diag(rows @ np.linalg.inv(matrix)[:60, :60] @ rows.T)
    found = selected.quadratic_forms(splu(sparse.csc_array(matrix)), sparse.csr_array(rows))
    assert found == approx(expected)


def test_a_site_of_two_thousand_streams():
    site = site_network(2000)
    result, streams = site.reconcile(), np.arange(0, 2000, 50)
    values, sigmas = site.exact(streams)
    assert result.values.iloc[0, streams].to_numpy() == approx(values)
    assert result.sigmas.iloc[0, streams].to_numpy() == approx(sigmas)
