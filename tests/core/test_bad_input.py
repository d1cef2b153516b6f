import numpy as np
import pandas as pd
import pytest

import drmodels as dr
from tests.core.plants import SPLIT, meters

SIGMAS = {"feed": 1.0, "top": 1.0, "bottom": 1.0}
LOG = pd.DataFrame({"feed": [101.0, 99], "top": [40.0, 41], "bottom": [60.0, 59]})


def reconcile(equations=SPLIT, readings=LOG, instruments=None, **options):
    model = dr.model_from_equations(equations)
    return dr.reconcile(model, readings, instruments or meters(SIGMAS), **options)


@pytest.mark.parametrize(
    ("arguments", "culprit"),
    [
        ({"readings": LOG.rename(columns={"top": "tops"})}, "'top' is not a column.*'tops'"),
        ({"readings": LOG.assign(top=["40", "Bad"])}, "'top' holds 'Bad' in row 1"),
        ({"readings": LOG.assign(top=[40, np.inf])}, "'top' is infinite in row 1"),
        ({"readings": LOG[["feed", "top", "top", "bottom"]]}, "'top' matches the columns"),
        ({"readings": LOG[:0]}, "no rows"),
        ({"readings": "log.csv"}, "read_readings"),
        ({"instruments": [dr.Instrument("feed", "fead", sigma=1)]}, "'fead'.*'feed'"),
        ({"instruments": meters(SIGMAS) * 2}, "'feed' has 2 instruments"),
        ({"instruments": meters({"feed": pd.Series([1.0])})}, "'feed' has no entry for row 1"),
        ({"instruments": meters({"feed": pd.Series([1, np.nan])})}, "'feed' is missing in row 1"),
        ({"instruments": meters({"feed": 0}), "window": "all"}, "'feed' is exact"),
        ({"correlations": {("feed", "tpo"): 0.1}}, "'tpo'"),
        ({"correlations": {("feed", "top"): 1.5}}, "feed and top"),
        (
            {
                "correlations": {
                    ("feed", "top"): 0.9,
                    ("top", "bottom"): 0.9,
                    ("feed", "bottom"): -0.9,
                }
            },
            "feed, top and bottom.*not positive definite",
        ),
        ({"window": 0}, "window is 0"),
        ({"window": 2.5}, "window is 2.5"),
        ({"window": "hourly"}, "window is 'hourly'"),
        ({"window": "1h"}, "needs readings with a time"),
        ({"window": [1, 2, 3]}, "3 entries for 2 rows"),
        ({"solver": "ipop"}, "Did you mean 'ipopt'"),
        ({"approach": "sequental"}, "Did you mean 'sequential'"),
        ({"confidence": 95}, "confidence is 95"),
        ({"parameters": ["k"]}, "'k'"),
        ({"switches": [dr.Switch("feed", on="pump")]}, "'pump'"),
    ],
)
def test_the_message_names_the_culprit(arguments, culprit):
    with pytest.raises(dr.InputError, match=culprit):
        reconcile(**arguments)


@pytest.mark.parametrize(
    "options",
    [
        {"sigma": -1},
        {"sigma": np.nan},
        {"sigma": "1"},
        {"sigma": pd.Series([1, -1])},
        {"bias": "x"},
        {"relative_sigma": 1.5},
    ],
)
def test_a_wrong_instrument_is_named(options):
    with pytest.raises(dr.InputError, match="'FT1'"):
        dr.Instrument("FT1", **options)


@pytest.mark.parametrize(
    "guilty",
    [
        {"a": "feed = top + bottom", "b": "feed = top + bottom + 1"},
        {"a": "feed = top + u", "b": "u = bottom", "c": "feed - top - bottom = 0.001"},
        {"a": "feed * top = bottom", "b": "feed * top = bottom + 5"},
        {"a": "u * u + 1 = 0", "_": "feed = top + bottom"},
        {"a": "u = 1", "b": "u = 2", "_": "feed = top + bottom"},
        {"a": "u >= 5", "b": "u = 2", "_": "feed = top + bottom"},
    ],
)
def test_a_contradiction_names_all_who_take_part_and_no_other(guilty):
    with pytest.raises(dr.InputError) as raised:
        reconcile({**guilty, "innocent": "v = 2 * feed"})
    assert {name for name in [*guilty, "innocent"] if repr(name) in str(raised.value)} == set(
        guilty
    ) - {"_"}


def test_a_tag_may_differ_in_case_and_spaces():
    loose = reconcile(readings=LOG.rename(columns={"top": " TOP "}))
    pd.testing.assert_frame_equal(loose.values, reconcile().values)
