"""What plots and files alike need to know of a result. Matplotlib is not imported here."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from estimators.errors import InputError
from estimators.results.result import Result


def unpack(outcome: Any) -> tuple[Result, Any]:
    """The result, and the diagnosis if that is what was given."""
    if isinstance(outcome, Result):
        return outcome, None
    if isinstance(getattr(outcome, "result", None), Result) and hasattr(outcome, "faults"):
        return outcome.result, outcome
    raise InputError(
        f"Expected a result, not a {type(outcome).__name__}. "
        "Give first what reconcile or find_gross_errors returned."
    )


def critical(confidence: float, tests: int = 1) -> float:
    """The size in sigmas that all of so many tests stay within, by Bonferroni's bound."""
    return float(-special.ndtri((1 - confidence) / max(tests, 1) / 2))


def score_limit(result: Result) -> float:
    """The critical score for one window, allowing for the number of tags tested."""
    return critical(result.confidence, int(result.scores.notna().any().sum()))


def adjustment_limit(result: Result) -> float:
    """The size in sigmas that noise gives to any reading in only one log of a hundred."""
    return critical(max(result.confidence, 0.99), int(result.adjustments.count().sum()))


def beyond_limit(result: Result) -> np.ndarray:
    """By window and tag, whether the measurement test fails."""
    return np.abs(result.scores.to_numpy(dtype=float)) > score_limit(result)


def set_aside(outcome: Any) -> pd.DataFrame:
    """By row and tag, whether the objective discounted the reading, or a search left it out."""
    result, diagnosis = unpack(outcome)
    return (
        result.discounted
        if diagnosis is None
        else result.discounted | diagnosis.excluded.to_numpy()
    )


def without_fault_biases(outcome: Any) -> Result:
    """A search fits one of several equal explanations, which is not to be shown as a finding."""
    result, diagnosis = unpack(outcome)
    if diagnosis is None:
        return result
    named = {tag for name in diagnosis.faults["name"] for tag in tags_of(result, name)}
    kept = [named.isdisjoint(tags_of(result, key[0])) for key in result.biases.index]
    return dataclasses.replace(result, biases=result.biases[np.array(kept, dtype=bool)])


def suspect_readings(outcome: Any) -> np.ndarray:
    """By row and tag: discounted, far from the fit, or in a window where the tag fails its test."""
    result, _ = unpack(outcome)
    adjustments = result.adjustments.to_numpy(dtype=float)
    far = np.abs(adjustments) > adjustment_limit(result)
    failing = beyond_limit(result)[result.row_windows.to_numpy()] & ~np.isnan(adjustments)
    return set_aside(outcome).to_numpy(dtype=bool) | far | failing


def quantity_units(result: Result) -> dict[str, str]:
    """The unit of each quantity that an instrument reads without conversion."""
    table = result.instruments
    same = table[(table["unit"] != "") & (table["unit_factor"] == 1) & (table["unit_shift"] == 0)]
    return dict(zip(same["variable"], same["unit"], strict=True))


def true_values(result: Result, tag: str) -> tuple[np.ndarray, np.ndarray]:
    """By window, the reconciled value of what `tag` measures and its sigma, in the tag's unit."""
    row = result.instruments.loc[tag]
    value, sigma = (t[row["variable"]].to_numpy(float) for t in (result.values, result.sigmas))
    return row["unit_factor"] * value + row["unit_shift"], abs(row["unit_factor"]) * sigma


def tags_of(result: Result, name: Any) -> list[str]:
    """The tag itself, or the tags of a device."""
    devices = result.instruments["device"]
    return devices.index[(devices == name) | (devices.index == name)].tolist()


def mean(numbers: np.ndarray) -> float:
    """Of those that are not NaN, and NaN without a warning if none is."""
    return float(pd.Series(numbers, dtype=float).mean())


def number(value: float, sigma: float = np.nan, sign: str = "") -> str:
    """A value to the second digit of its sigma, or else to five digits."""
    if not np.isfinite(value):
        return "–" if np.isnan(value) else str(value)
    size = int(np.floor(np.log10(abs(value)))) if value else 0
    last = size - 4
    if sigma > 0 and np.isfinite(sigma):
        last = max(int(np.floor(np.log10(sigma))) - 1, size - 9)
    elif value == round(value) and size < 9:
        last = 0
    if last < -8 or size > 9:
        text = f"{value:{sign}.{max(size - last, 0) if value else 0}e}"
    else:
        text = f"{value:{sign}z,.{max(-last, 0)}f}"
    return text.replace("-", "−")


def changing_biases(result: Result) -> set[str]:
    """The devices with a drift or calibration dates. Their row of the biases is the latest."""
    if result.window_biases.empty or result.options.get("approach") != "sequential":
        return set()
    values = result.window_biases.xs("value", axis=1, level=2)
    return {device for device, _ in values.columns[values.nunique() > 1]}


def bias_errors(result: Result) -> pd.DataFrame:
    """The biases as errors around zero, with what is needed to compare and judge them.

    `error` is in the instrument's unit, or in per cent for a gain. `effect` is what one unit of
    it adds to the mean reading, and `noise` is the sigma of that reading.
    """
    rows = []
    for (device, kind), bias in result.biases.iterrows():
        tags = tags_of(result, device)
        meter = result.instruments.loc[tags[0]] if tags else {}
        level = mean(true_values(result, tags[0])[0]) if tags else np.nan
        is_gain = kind == "gain"
        scale = 100.0 if is_gain else 1.0
        rows.append(
            {
                "device": device,
                "kind": kind,
                "is_gain": is_gain,
                "error": scale * (bias["value"] - is_gain),
                "sigma": scale * bias["sigma"],
                "half": scale * (bias["high"] - bias["low"]) / 2,
                "unit": "%" if is_gain else meter.get("unit", ""),
                "effect": level / 100 if is_gain else 1.0,
                "noise": np.hypot(meter.get("sigma", 0), meter.get("relative_sigma", 0) * level),
                "tolerance": meter.get("tolerance", np.nan),
                "significant": bool(bias["significant"]),
            }
        )
    return pd.DataFrame(rows)


def with_interval(bias: Any) -> str:
    """A row of `bias_errors`, as "+1.2 ± 0.3 %"."""
    error, half = number(bias.error, bias.half, "+"), number(bias.half, bias.half)
    return f"{error} ± {half} {bias.unit}".rstrip()
