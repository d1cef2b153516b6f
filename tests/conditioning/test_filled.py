import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

import drmodels as dr
from drmodels.conditioning import fill_gaps, mark_filled, without_filled
from estimators.errors import InputError


@pytest.fixture(params=["times", "numbers", "repeated labels"])
def gappy(request):
    frame = pd.DataFrame({"a": [1, nan, 3, 2, nan, 2], "b": [nan, 2, nan, 4, 5, 6]})
    if request.param == "times":
        frame.index = pd.date_range("2024-03-13", periods=6, freq="h")
    elif request.param == "repeated labels":
        frame.index = list("xxyyzz")
    return frame


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.copy(),
        lambda frame: frame.iloc[2:5],
        lambda frame: frame[["b"]],
        lambda frame: frame.iloc[::-1],
        lambda frame: frame.iloc[::-1].reset_index(drop=True),
        lambda frame: frame.rename(columns=str.upper),
        lambda frame: pd.concat([frame.iloc[3:], frame.iloc[:3], frame]),
        lambda frame: pd.concat([frame[["b"]], frame[["a"]]], axis=1),
        lambda frame: pickle.loads(pickle.dumps(frame)),
    ],
)
def test_the_mark_follows_the_cells(gappy, change):
    assert_array_equal(without_filled(change(fill_gaps(gappy))), change(gappy))


def test_the_mark_survives_a_change_of_unit(gappy):
    filled = fill_gaps(gappy)
    filled["a"] *= 3.6
    assert without_filled(filled).a[gappy.a.isna().to_numpy()].isna().all()


def test_the_mark_survives_parquet(gappy, tmp_path):
    pytest.importorskip("pyarrow")
    fill_gaps(gappy).to_parquet(tmp_path / "log.parquet")
    assert_array_equal(without_filled(pd.read_parquet(tmp_path / "log.parquet")), gappy)


def test_filled_values_in_parquet_are_not_read_as_readings(tmp_path):
    pytest.importorskip("pyarrow")
    times = pd.date_range("2024-03-13", periods=6, freq="h")
    log = pd.DataFrame({"a": [1, nan, 3, 2, nan, 4], "b": 1.5}, times)
    paths = [tmp_path / "first.parquet", tmp_path / "second.parquet"]
    for path, part in zip(paths, (log[:3], log[3:]), strict=True):
        fill_gaps(part).to_parquet(path)
    readings = dr.read_readings(paths)
    assert_array_equal(readings, log)
    assert "marked as filled" in readings.attrs["notes"][0]


@pytest.mark.parametrize("estimate", [dr.estimate_noise, dr.estimate_noise_parts])
def test_noise_is_estimated_from_measured_values_alone(estimate):
    random = np.random.default_rng(0)
    log = pd.DataFrame({"a": random.normal(100, 1, 400)}).mask(random.random((400, 1)) < 0.6)
    assert_array_equal(estimate(fill_gaps(log)), estimate(log))


def test_frames_with_different_marks_concatenate(gappy):
    parts = [fill_gaps(gappy), fill_gaps(gappy * 2), gappy]
    assert len(pd.concat(parts)) == 18
    assert_array_equal(pd.concat(map(without_filled, parts)), pd.concat([gappy, gappy * 2, gappy]))


def test_marks_add_up(gappy):
    once = mark_filled(gappy.fillna({"a": 0}), gappy.isna())
    assert_array_equal(without_filled(mark_filled(once.fillna(7), once.isna())), gappy)
    with pytest.raises(InputError, match="shape"):
        mark_filled(gappy, np.ones(6))


def test_version_1_of_the_mark_is_read():
    # One cell: the label 2024-03-13 01:00 in microseconds and the value 2.0, little-endian.
    frame = pd.DataFrame({"a": [1.0, 2.0]}, pd.date_range("2024-03-13", periods=2, freq="h"))
    frame.attrs["filled"] = {
        "a": (Path(__file__).parent / "samples" / "mark_1.txt").read_text("ascii")
    }
    assert_array_equal(without_filled(frame).a, [1, nan])
