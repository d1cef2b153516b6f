"""The estimates of memory on their own, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import signal

from estimators.inference.autocorrelation import inflation, long_run_root, mean_inflation

READINGS = st.floats(-1e6, 1e6)


def first_order(memory, shape, seed=0):
    white = np.random.default_rng(seed).normal(size=shape)
    white[..., 1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], white)


@pytest.mark.parametrize("memory", [0, 0.3, 0.8, 0.95])
def test_first_order_noise(memory):
    theory = (1 + memory) / (1 - memory)
    assert inflation(first_order(memory, 50_000)) == pytest.approx(theory, rel=0.1)


def test_a_slow_part_under_white_noise():
    series = first_order(0.8, 50_000) + np.sqrt(3) * first_order(0, 50_000, seed=1)
    assert inflation(series) == pytest.approx((9 + 3) / 4, rel=0.1)


def test_filtered_noise_is_worth_what_it_was():
    white = first_order(0, 50_000)
    smooth = signal.sosfiltfilt(signal.butter(4, 0.2, output="sos"), white)
    assert inflation(smooth) * smooth.var() == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("rows", [60, 120, 600])
@pytest.mark.parametrize("understated", [1, 2])
def test_the_interval_of_a_mean_holds(rows, understated):
    """Differencing finds less than half of this noise, so a sigma may be that much too small."""
    pulls = understated * first_order(0.8, (400, rows)) / np.sqrt(rows)
    sigmas = np.array([long_run_root(series[:, None]).item() for series in pulls])
    assert 0.9 <= np.mean(np.abs(pulls.sum(axis=1)) < 1.96 * sigmas) <= 0.985


@pytest.mark.parametrize("every", [2, 6, 30, 360])
@pytest.mark.parametrize("beside", [0, 0.8], ids=["white", "correlated"])
def test_a_tag_that_is_read_only_now_and_then(every, beside):
    sparse = np.zeros(2000 * every)
    sparse[::every] = first_order(0.8, 2000) / np.sqrt(2000)
    dense = first_order(beside, len(sparse), seed=1) / np.sqrt(len(sparse))
    root = long_run_root(np.column_stack([sparse, dense]))
    assert np.diag(root) == pytest.approx([3, np.sqrt((1 + beside) / (1 - beside))], rel=0.2)


def test_large_scatter_without_memory_is_not_rescaled():
    pulls = 10 * first_order(0, (200, 2, 300)) / np.sqrt(300)
    widest = np.array([long_run_root(each.T).max() for each in pulls])
    assert np.mean(widest > 1) <= 0.03 and widest.max() < 1.6


@pytest.mark.parametrize("rows", [3, 5, 20, 100])
def test_means_of_windows(rows):
    noise = first_order(0.8, 30_000).reshape(-1, rows)
    errors = (noise - np.median(noise, axis=1, keepdims=True)).reshape(-1, 1)
    lags = np.abs(np.subtract.outer(range(rows), range(rows)))
    found = mean_inflation(errors, np.full((len(noise), 1), rows))
    assert (found / (np.sum(0.8**lags) / rows) > 0.85).all()
    assert (found / (np.sum(0.8**lags) / rows) < 1.7).all()


@given(arrays(float, st.tuples(st.integers(0, 80), st.integers(0, 3)), elements=READINGS))
def test_any_pulls_only_widen(pulls):
    root = long_run_root(pulls)
    assert np.allclose(root, root.T)
    assert (np.linalg.eigvalsh(root) > 1 - 1e-6).all()


@given(st.lists(st.integers(0, 40), min_size=1, max_size=12), st.data())
def test_a_mean_lies_between_independent_rows_and_one_row(sizes, data):
    steps = data.draw(arrays(float, (sum(sizes), 1), elements=st.floats(-1, 1)))
    counts = np.array(sizes)[:, None]
    factors = mean_inflation(steps.cumsum(axis=0), counts)
    assert ((factors >= 1) & (factors <= np.maximum(counts, 1))).all()
