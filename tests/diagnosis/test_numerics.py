"""The critical levels and the set search, against brute force."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.diagnosis.critical import chain_level, joint_level, sidak_level
from estimators.diagnosis.search import _completions


@pytest.mark.parametrize("alpha", [0.2, 0.05, 1e-6])
def test_repeated_tests_count_once(alpha):
    thrice = np.kron(np.eye(7), np.ones((3, 3)))
    assert joint_level(alpha, thrice) == pytest.approx(sidak_level(alpha, 7), abs=0.01)


def test_levels_for_correlated_tests():
    """The statistics are those for a step at each of 30 times."""
    count = np.arange(1, 31)
    correlations = np.minimum.outer(count, count) / np.sqrt(np.outer(count, count))
    sums = np.random.default_rng(0).normal(size=(100_000, 30)).cumsum(axis=1)
    largest = np.abs(sums / np.sqrt(count)).max(axis=1)
    assert np.mean(largest > joint_level(0.05, correlations)) == pytest.approx(0.05, abs=0.004)
    assert 0.02 < np.mean(largest > chain_level(0.05, 1, np.diagonal(correlations, 1))) < 0.05


@settings(max_examples=20, deadline=None)
@given(st.integers(0, 10_000), st.integers(1, 8))
def test_every_set_of_up_to_three_is_costed(seed, count):
    random = np.random.default_rng(seed)
    columns, target = random.integers(-1, 2, (4, count)).astype(float), random.normal(0, 3, 4)
    columns /= np.linalg.norm(columns, axis=0).clip(1)
    penalties, expected = random.uniform(1, 9, count), {}
    for some in (s for size in range(4) for s in combinations(range(count), size)):
        weights, _, rank, _ = np.linalg.lstsq(columns[:, some], target, rcond=1e-9)
        if rank == len(some):
            expected[some] = penalties[list(some)].sum() - target @ columns[:, some] @ weights
    with np.errstate(all="ignore"):
        found = list(_completions(columns.T @ columns, target @ columns, penalties, 3, 1e3))
    costs = {
        tuple(s): c for sets, costs in found for s, c in zip(sets.tolist(), costs, strict=True)
    }
    assert costs == pytest.approx(expected)
