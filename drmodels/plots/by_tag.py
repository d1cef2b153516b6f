"""Plots with a row for each tag."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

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
    cut,
    label_rows,
    legend,
    plain,
    rows_height,
    say,
)
from drmodels.plots.contents import adjustment_limit, unpack
from estimators.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def adjustments(result: Any, *, ax: Axes | None = None) -> Axes:
    """Each tag's readings minus the fit, in sigmas: the median, middle half and extremes."""
    result, _ = unpack(result)
    every = result.adjustments.dropna(axis=1, how="all")
    table = every.loc[:, every.columns.isin(every.abs().max().nlargest(MOST_ROWS).index)]
    title = "Adjustments" + cut(table.shape[1], every.shape[1], "tags")
    ax = canvas(ax, title, rows_height(table.shape[1]))
    if table.empty:
        return say(ax, "No reading was reconciled.")
    least, low, median, high, most = table.quantile([0, 0.25, 0.5, 0.75, 1]).to_numpy()
    rows, limit = np.arange(len(median)), adjustment_limit(result)
    scale = compress_beyond(ax, "x", 10, max(-least.min(), most.max()))
    ax.axvspan(-limit, limit, color=PALE, lw=0, label="Reach of noise alone")
    ax.axvline(0, color=GREY, lw=0.8)
    if len(table) == 1:
        ax.barh(rows, median, 0.6, color=np.where(np.abs(median) > limit, RED, BLUE))
    else:
        ax.hlines(rows, least, most, color=GREY, lw=1, label="All rows")
        ax.hlines(rows, low, high, color=BLUE, lw=4, label="Middle half")
        ax.plot(median, rows, "o", ms=4.5, mfc="white", mec=INK, label="Median")
    ends = np.concatenate([least, most])
    if (far := np.abs(ends) > limit).any():
        ax.plot(ends[far], np.tile(rows, 2)[far], "D", ms=5, color=RED, label="Beyond noise")
    label_rows(ax, table.columns)
    ax.set_xlabel(f"Reading minus fit, in sigmas{scale}")
    legend(ax)
    return ax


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
