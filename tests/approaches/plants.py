"""Small plants and simulated logs for the tests of the approaches."""

import drmodels as dr

SPLITTER = dr.model_from_equations(["feed = top + bottom"])
# Two pipes in series, a split, and a heat balance with a coefficient to estimate.
HEATER = dr.model_from_equations(
    ["feed = main", "main = top + bottom", "duty = k * top * rise"], start={"k": 1.5}
)
POINT = {"feed": 100.0, "top": 40.0, "rise": 20.0}


def meters(relative=0.01, **changes):
    tags = ("feed", "main", "top", "bottom", "duty", "rise")
    return [dr.Instrument(t, **{"relative_sigma": relative} | changes.get(t, {})) for t in tags]


def heater_log(instruments, rows=4, trend=0.1, **options):
    return dr.simulate(
        HEATER, instruments, POINT, parameters={"k": 2.0}, rows=rows, trend=trend, **options
    )
