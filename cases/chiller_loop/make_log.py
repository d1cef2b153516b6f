"""Simulate the loop's 10-second log, into plant.db: python make_log.py [--seed N] [--out FILE]

The paper publishes no readings. Its offsets are planted here; all else is our assumption.
"""

import argparse
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd

import drmodels as dr

LOOP = dr.plants.chiller_loop
TIMES = pd.date_range("2024-03-13 07:04", periods=21 * 360, freq="10s", name="time")
HOURS = pd.Series((TIMES - TIMES[0].normalize()) / pd.Timedelta("1h"), TIMES)  # since midnight
# The chillers change over at noon and at midnight, and the set point steps about every 2 hours.
RUNNING = (1 + HOURS // 12 % 2).astype(int)
SET_POINT = 16 + 2 * ((HOURS - 6.7) // 2.2 % 3)
# Minutes that the water takes to reach a sensor from the chiller's outlet. Meanwhile the loop
# stores or gives up heat, and the steady balances do not hold.
DELAYS = {"Tin": 1, "Tout": 2, "TT1": 3, "TT2": 3, "TrC": 3}
OUTAGES = [("FT3", 9.6, 10.3), ("TT2", 16.1, 16.6), ("PT6", 21.0, 22.0), ("Tout1", 25.2, 25.7)]
LOGGER_DOWN = (19.2, 19.4)
DECIMALS = {"T": 2, "F": 2, "P": 3}


def lagged(series: pd.Series, minutes: float) -> pd.Series:
    """The response of a first-order lag."""
    return series.ewm(alpha=1 - np.exp(-1 / (6 * minutes)), adjust=False).mean()


def true_log() -> pd.DataFrame:
    """What faultless sensors would read: steady states, joined by transients."""
    point = pd.DataFrame([LOOP.operating_point(k) for k in (1, 2)], index=[1, 2])
    point = point.loc[RUNNING].set_axis(TIMES)
    for k in (1, 2):
        point.loc[RUNNING.eq(k), f"branch[{k}].cold.temperature"] = SET_POINT
    point["from_chillers.flow"] -= 0.8 * (RUNNING == 2)  # its pump is a little weaker
    for rack in (1, 2):  # the computing load changes with the hour
        point[f"rack[{rack}].cooler.duty"] *= 1 + 0.1 * np.sin(HOURS // 1 / 4 + rack)
    meters = LOOP.instruments()
    status = {f"RUN{k}": RUNNING.eq(k) for k in (1, 2)}
    run = dr.simulate(LOOP.build(), meters, point, switches=LOOP.switches(), status=status)
    log = pd.DataFrame({meter.tag: run.truth[meter.variable] for meter in meters})
    for tag in log.filter(regex="^T"):
        delay = next((minutes for start, minutes in DELAYS.items() if tag.startswith(start)), 0)
        log[tag] = lagged(log[tag].shift(6 * delay).bfill(), 2)
    return log


def logged(truth: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Add the paper's offsets, noise, gaps and the status columns."""
    random = np.random.default_rng(seed)
    sigmas = [meter.sigma for meter in LOOP.instruments()]
    log = truth + random.normal(0, sigmas, truth.shape)
    log = log + pd.Series(LOOP.OFFSETS).reindex(log.columns, fill_value=0)
    log = log.round({tag: DECIMALS[tag[0]] for tag in log})
    for tag in log.filter(like="FT"):  # the flow meters miss a reading now and then
        log[tag] = log[tag].mask(random.random(len(log)) < 0.005)
    for tag, start, end in OUTAGES:
        log.loc[HOURS.between(start, end), tag] = np.nan
    log = log.assign(RUN1=1 * (RUNNING == 1), RUN2=1 * (RUNNING == 2), SP=SET_POINT)
    return log[~HOURS.between(*LOGGER_DOWN)]


def store(log: pd.DataFrame, path: Path) -> None:
    draft = path.with_suffix(".draft")
    draft.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft)) as database:
        log.reset_index().to_sql("log", database, index=False)
        database.commit()
    draft.replace(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("plant.db"))
    given = parser.parse_args()
    store(logged(true_log(), given.seed), given.out)
    print(f"Wrote the simulated log to {given.out}.")
