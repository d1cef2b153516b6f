import numpy as np
import pandas as pd
import pytest

import drmodels as dr
from tests.calibration.logs import SPLIT, meters, simulated

LOG = simulated(offset=np.linspace(0, 4, 240))
GAP = LOG["feed"] - LOG["top"] - LOG["bottom"]


@pytest.mark.parametrize(("span", "step"), [("4D", "2D"), (96, 48)])
def test_an_offset_is_the_rolling_mean_of_the_imbalance(span, step):
    shuffled = LOG.sample(frac=1, random_state=0)
    chart = dr.rolling_biases(SPLIT, shuffled, meters(bias="offset"), span=span, step=step)
    expected = GAP.rolling(96).mean().iloc[95::48]
    assert chart.index.tolist() == expected.index.tolist()
    assert chart["feed", "offset", "value"].to_numpy() == pytest.approx(expected)
    assert (chart["feed", "offset", "sigma"] >= 0.999 * 0.5 * np.sqrt(3 / 96)).all()


def test_gaps_and_values_by_row():
    readings = LOG.drop(LOG.index[48:96])
    readings.iloc[:48, 0] = np.nan
    instruments = [dr.Instrument("feed", sigma=[0.5] * 192, bias="offset"), *meters()[1:]]
    chart = dr.rolling_biases(SPLIT, readings, instruments, span="2D", window=list(range(192)))
    assert chart.index.tolist() == LOG.index[[47, 143, 191, 239]].tolist()
    assert chart.isna().all(axis=1).tolist() == [True, False, False, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"span": "1000D"}, "longer than the log"),
        ({"span": 0}, "span is 0"),
        ({"span": "1D", "step": 3}, "both"),
        ({"span": "1D", "step": pd.Timedelta("1s")}, "10,000 spans"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(dr.InputError, match=message):
        dr.rolling_biases(SPLIT, LOG, meters(bias="offset"), **options)
    with pytest.raises(dr.InputError, match="No instrument has a bias"):
        dr.rolling_biases(SPLIT, LOG, meters(), span=24)
