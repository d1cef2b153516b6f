from pathlib import Path

import pandas as pd
import pytest

import drmodels as dr
from drmodels.plants import paste_mixer
from tests.blocks.scipy_solver import solve, unknowns

ROOT = Path(__file__).parents[2]


@pytest.fixture
def batches():
    for folder in (ROOT / "cases", ROOT.parent / "shared" / "data"):
        if (path := folder / "paste_mixer" / "batches.csv").exists():
            return pd.read_csv(path, index_col="batch")
    return pytest.skip("the batches are absent")


def test_default_sigmas_are_those_of_the_batches(batches):
    sigmas = {meter.tag: meter.sigma for meter in paste_mixer.instruments()}
    assert list(sigmas) == list(batches.columns)
    assert sigmas == pytest.approx(batches.std().to_dict(), abs=1e-6)


def test_imbalance_is_paste_minus_ingredients(batches):
    model, mean = paste_mixer.build(), batches.mean()
    dr.blocks.check_connections(model)
    solve(model, {meter.variable: mean[meter.tag] for meter in paste_mixer.instruments()})
    assert len(unknowns(model)) == 11
    assert model.imbalance.flow.value == pytest.approx(mean["paste"] - mean.drop("paste").sum())


def test_sigmas_can_be_replaced():
    sigmas = {m.tag: m.sigma for m in paste_mixer.instruments(pd.Series({"paste": 3.0}))}
    assert sigmas == paste_mixer.SIGMAS | {"paste": 3.0}
    with pytest.raises(dr.InputError, match="'watter'.*Did you mean 'water'"):
        paste_mixer.instruments({"watter": 1})


def test_plants_are_found_by_name():
    assert dr.plants.PLANTS["paste_mixer"] is dr.plants.paste_mixer
