"""Plots with a row for each tag or device."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from drmodels.plots import contents
from drmodels.plots.canvas import (
    BLUE,
    FONT,
    GREY,
    INK,
    MOST_ROWS,
    PALE,
    RED,
    canvas,
    compress_beyond,
    label_rows,
    legend,
    plain,
    rows_height,
    say,
)
from drmodels.plots.contents import critical, unpack
from estimators.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def adjustments(result: Any, *, ax: Axes | None = None) -> Axes:
    """Each tag's readings minus the fit, in sigmas: the median, middle 90 % and extremes."""
    result, _ = unpack(result)
    every = result.adjustments.dropna(axis=1, how="all")
    table = every.loc[:, every.columns.isin(every.abs().max().nlargest(MOST_ROWS).index)]
    title = "Adjustments" + _cut(table.shape[1], every.shape[1], "tags")
    ax = canvas(ax, title, rows_height(table.shape[1]))
    if table.empty:
        return say(ax, "No reading was reconciled.")
    least, low, median, high, most = table.quantile([0, 0.05, 0.5, 0.95, 1]).to_numpy()
    rows, limit = np.arange(len(median)), critical(result.confidence, int(every.count().sum()))
    scale = compress_beyond(ax, "x", 10, max(-least.min(), most.max()))
    ax.axvspan(-limit, limit, color=PALE, lw=0, label="Reach of noise alone")
    ax.axvline(0, color=GREY, lw=0.8)
    if len(table) == 1:
        ax.barh(rows, median, 0.6, color=np.where(np.abs(median) > limit, RED, BLUE))
    else:
        ax.hlines(rows, least, most, color=GREY, lw=1, label="All rows")
        ax.hlines(rows, low, high, color=BLUE, lw=4, label="Middle 90 %")
        ax.plot(median, rows, "o", ms=4.5, mfc="white", mec=INK, label="Median")
    ends = np.concatenate([least, most])
    if (far := np.abs(ends) > limit).any():
        ax.plot(ends[far], np.tile(rows, 2)[far], "D", ms=5, color=RED, label="Beyond it")
    label_rows(ax, table.columns)
    ax.set_xlabel(f"Reading minus fit, in sigmas{scale}")
    legend(ax)
    return ax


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
    title = f"Biases, with {100 * result.confidence:g} % intervals"
    ax = canvas(ax, title + _cut(len(table), len(every), "biases"), rows_height(len(table)))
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


def correlations(result: Any, *, ax: Axes | None = None) -> Axes:
    """The correlation of each pair of tags over the rows, of a result or a table of readings."""
    readings = result if isinstance(result, pd.DataFrame) else unpack(result)[0].readings
    readings = readings.select_dtypes("number")
    count = readings.shape[1]
    if count > 2 * MOST_ROWS:
        raise InputError(
            f"{count:,} tags are too many to draw in pairs. "
            f"Give a table of at most {2 * MOST_ROWS}, as in result.readings[tags]."
        )
    side = rows_height(count) + 1
    ax = canvas(ax, "Correlation of the readings", side, side + 1.2)
    if len(readings) < 3 or not count:
        return say(ax, "It takes at least three rows of numbers.")
    matrix = readings.corr(min_periods=3).to_numpy()
    ax.set_facecolor("#C9CED3")  # shows where a tag never moves
    picture = ax.imshow(matrix, cmap="PuOr_r", vmin=-1, vmax=1, interpolation="nearest")
    label_rows(ax, readings.columns)
    ax.set_xticks(range(count), [plain(tag) for tag in readings], rotation=90, fontsize=FONT - 1)
    for (i, j), value in np.ndenumerate(matrix if count <= 12 else []):
        if np.isfinite(value):
            colour = "white" if abs(value) > 0.6 else INK
            ax.text(j, i, f"{value:z.1f}", ha="center", va="center", color=colour, size=FONT - 2)
    bar = ax.figure.colorbar(picture, cax=ax.inset_axes((1.03, 0, 0.035, 1)))
    bar.ax.tick_params(labelsize=FONT - 1)
    return ax


def _cut(shown: int, total: int, noun: str) -> str:
    return f": the {shown} largest of {total:,} {noun}" * (shown < total)
