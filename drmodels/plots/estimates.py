"""Estimates of biases and parameters: with their intervals, by approach, and over time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from drmodels.plots import contents
from drmodels.plots.canvas import (
    BLUE,
    FONT,
    GREY,
    INK,
    MOST_ROWS,
    PALE,
    RED,
    SERIES,
    canvas,
    chosen,
    cut,
    label_rows,
    legend,
    plain,
    rows_height,
    say,
)
from drmodels.plots.contents import unpack
from drmodels.plots.timeline import timeline
from estimators.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def biases(result: Any, *, ax: Axes | None = None) -> Axes:
    """The estimated biases with their intervals, as a forest plot. Withheld ones get no point.

    Gains alone are drawn in per cent, and like offsets in their own unit. A mixture is drawn in
    multiples of each meter's noise. The figures on the right are always in the meter's terms.
    """
    result, _ = unpack(result)
    every = table = contents.bias_errors(result)
    if len(every) > MOST_ROWS:
        size = (every["error"] / every["sigma"]).abs().fillna(-1)
        table = every.loc[size.nlargest(MOST_ROWS).index.sort_values()]
    when = " at the end of the log" * bool(contents.changing_biases(result))
    title = f"Biases{when}, with {100 * result.confidence:g} % intervals"
    ax = canvas(ax, title + cut(len(table), len(every), "biases"), rows_height(len(table)))
    if table.empty:
        return say(ax, "No bias was estimated.")
    scale, label = _common_scale(table)
    x, half = (scale * table["error"]).to_numpy(), (abs(scale) * table["half"]).to_numpy()
    rows, significant = np.arange(len(table)), table["significant"].to_numpy()
    ax.axvline(0, color=GREY, lw=0.8)
    for part, colour, marker, name in (
        (significant, RED, "D", "Significant"),
        (~significant, BLUE, "o", "Not significant"),
    ):
        if (part := part & np.isfinite(half)).any():
            ax.hlines(rows[part], (x - half)[part], (x + half)[part], color=colour, lw=1.6)
            ax.plot(x[part], rows[part], marker, ms=4.5, color=colour, label=name)
    beside: Any = {"va": "center", "size": FONT - 1, "transform": ax.get_yaxis_transform()}
    for row, bias in enumerate(table.itertuples()):
        if np.isnan(bias.half):
            ax.axhspan(row - 0.42, row + 0.42, color=PALE, lw=0, zorder=2.5)
            ax.text(0.5, row, "cannot be determined", ha="center", color=INK, **beside)
        text = "withheld" if np.isnan(bias.half) else contents.with_interval(bias)
        ax.text(1.02, row, plain(text), color=INK, **beside)
    label_rows(ax, [f"{bias.device} {bias.kind}" for bias in table.itertuples()])
    ax.grid(color=PALE)
    ax.set_xlabel(label)
    if np.isnan(half).all():
        ax.set_xticks([])
    legend(ax)
    return ax


def _common_scale(table: pd.DataFrame) -> tuple[Any, str]:
    if table["is_gain"].all():
        return 1.0, "Gain error, in per cent"
    noise, unit = table["noise"], table["unit"].iloc[0]
    alike = table["unit"].nunique() == 1 and noise.max() <= 10 * noise.min()
    if alike or not (noise > 0).all():
        shared = plain(unit) if alike and unit else "each instrument's own terms"
        return 1.0, f"Reading minus truth, in {shared}"
    return table["effect"] / noise, "Effect on the mean reading, in multiples of the meter's noise"


def approaches(
    comparison: Any, *, truth: Mapping[Any, float] | None = None, ax: Axes | None = None
) -> Axes:
    """What each approach makes of each bias and parameter. A withheld estimate gets no point.

    Args:
        comparison: What `compare_approaches` returned.
        truth: True values to mark, as in a simulation, by name or by (name, kind).
        ax: Where to draw.
    """
    if not hasattr(comparison, "table") or not hasattr(comparison, "results"):
        raise InputError("Give what compare_approaches returned.")
    table = comparison.table.head(MOST_ROWS)
    confidence = next(iter(comparison.results.values())).confidence
    title = f"The approaches, with {100 * confidence:g} % intervals"
    title += f": the first {len(table)}" * (len(table) < len(comparison.table))
    ax = canvas(ax, title, rows_height(2 * len(table)))
    if table.empty:
        return say(ax, "No bias or parameter was estimated.")
    origin, scale, label = _approach_scale(table)
    rows, names = np.arange(len(table)), list(comparison.results)
    shifts = np.linspace(-0.26, 0.26, len(names))
    for name, shift, (colour, _, marker) in zip(names, shifts, SERIES, strict=False):
        value, low, high = (scale * (table[name, f] - origin) for f in ("value", "low", "high"))
        ax.hlines(rows + shift, low, high, color=colour, lw=1.4)
        ax.plot(value.where(low.notna()), rows + shift, marker, ms=4, color=colour, label=name)
    for row, (_, sigmas) in enumerate(table.xs("sigma", axis=1, level=1).iterrows()):
        if withheld := sigmas.index[sigmas.isna()].tolist():
            text = "withheld by " + ("all" if sigmas.isna().all() else ",\n".join(withheld))
            ax.text(1.02, row, text, va="center", size=FONT - 1, transform=ax.get_yaxis_transform())
    if truth is not None:
        true = np.array([truth.get(key, truth.get(key[0], np.nan)) for key in table.index])
        ax.vlines(scale * (true - origin), rows - 0.42, rows + 0.42, color=INK, label="truth")
    for row in rows[1:]:
        ax.axhline(row - 0.5, color=PALE, lw=0.8)
    if len(table) > 1 or table.index[0][1] != "parameter":
        ax.axvline(0, color=GREY, lw=0.8, zorder=0)
    label_rows(
        ax, [name if kind == "parameter" else f"{name} {kind}" for name, kind in table.index]
    )
    ax.set_xlabel(label)
    legend(ax)
    return ax


def _approach_scale(table: pd.DataFrame) -> tuple[Any, Any, str]:
    kinds = set(table.index.get_level_values(1))
    if kinds == {"gain"}:
        return 1.0, 100.0, "Gain error, in per cent"
    if kinds == {"offset"} or len(table) == 1:
        return 0.0, 1.0, "Estimate, in its own unit"
    first = table.columns[0][0]
    label = f"Distance from the {first} estimate, in its sigmas"
    return table[first, "value"], 1 / table[first, "sigma"], label


def bias_history(
    result: Any, device: str, kind: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """One bias over time, with its interval. Where that is withheld, the line has a gap.

    Args:
        result: One with `window_biases`, or what `rolling_biases` returned.
        device: Whose bias.
        kind: "offset" or "gain", if it has both.
        ax: Where to draw.
    """
    table, confidence, unit = result, 0.95, ""
    if not isinstance(result, pd.DataFrame):
        result, _ = unpack(result)
        table, confidence = result.window_biases, result.confidence
        unit = "".join(result.instruments["unit"][contents.tags_of(result, device)[:1]])
    if table.columns.nlevels != 3 or table.empty:
        raise InputError(
            "There are no biases for each window here. "
            "Use rolling_biases, or reconcile with approach='instantaneous'."
        )
    table = table[chosen(device, table.columns.unique(0), "bias of")]
    kinds = table.columns.unique(0)
    if kind is None and len(kinds) > 1:
        raise InputError(f"{device!r} has an offset and a gain. Say which, with kind=.")
    kind = chosen(kind or kinds[0], kinds, f"bias of {device!r} of the kind")
    ax = canvas(ax, f"{plain(device)}: {kind} over time")
    value, sigma = (table[kind, field].to_numpy(float) for field in ("value", "sigma"))
    if np.isnan(sigma).all():
        return say(ax, "It cannot be determined in any window.")
    if (kind, "high") in table:  # a bare table tells its level only by its bounds
        reach = ((table[kind, "high"] - table[kind, "value"]) / sigma).median()
        confidence = round(2 * float(special.ndtr(reach)) - 1, 5)
    if kind == "gain":
        value, sigma, unit = 100 * (value - 1), 100 * sigma, "%"
    ax.axhline(0, color=GREY, lw=0.8)
    value = np.where(np.isnan(sigma), np.nan, value)
    timeline(ax, table.index, "Window").interval(value, sigma, confidence, "Estimate")
    ax.set_ylabel(
        ("Gain error" if kind == "gain" else "Offset") + f", in {plain(unit)}" * bool(unit)
    )
    legend(ax)
    return ax
