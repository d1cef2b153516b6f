"""Plots that run along the rows or windows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from drmodels.plots import contents
from drmodels.plots.canvas import (
    BLUE,
    FONT,
    GREY,
    INK,
    MOST_ROWS,
    ORANGE,
    RED,
    canvas,
    chosen,
    compress_beyond,
    label_rows,
    legend,
    plain,
    rows_height,
    say,
)
from drmodels.plots.contents import critical, unpack
from drmodels.plots.timeline import Timeline, timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = 360  # of the heat map: each stays wider than a pixel


def measured(result: Any, tag: str, *, ax: Axes | None = None) -> Axes:
    """A tag's readings against the reconciled value and its interval, in the tag's unit.

    Discounted readings are crossed. For a meter with a bias, a dashed line adds that to the value.
    """
    discounted, (result, _) = contents.set_aside(result), unpack(result)
    meters = result.instruments["variable"]
    if isinstance(tag, str) and tag not in meters.index and (meters == tag).sum() == 1:
        tag = meters.index[meters == tag][0]  # a variable stands for its only meter
    tag = chosen(tag, meters.index, "tag")
    meter, owner = result.instruments.loc[tag], result.row_windows.to_numpy()
    ax = canvas(ax, f"{plain(tag)}: measured and reconciled")
    line = timeline(ax, result.readings.index, "Row")
    readings, aside = result.readings[tag].to_numpy(float), discounted[tag].to_numpy(bool)
    size = _marker_size(len(readings))
    line.points(readings, ~aside, marker="o", ms=size, mew=0, color=GREY, label="Reading")
    line.points(readings, aside, marker="x", ms=5, color=RED, zorder=4, label="Discounted")
    value, sigma = contents.true_values(result, tag)
    line.interval(value[owner], sigma[owner], result.confidence, "Reconciled")
    if meter["bias"]:
        fitted = result.fitted[tag].to_numpy(float)[owner]
        line.line(fitted, color=ORANGE, ls="--", lw=1, zorder=1.8, label="With its bias")
    ax.set_ylabel(plain(meter["unit"] or meter["variable"], 30))
    legend(ax)
    return ax


def quantity(result: Any, name: Any, *, ax: Axes | None = None) -> Axes:
    """A variable or named expression over the windows, with its interval."""
    result, _ = unpack(result)
    name = chosen(name, result.values.columns, "variable or named expression")
    ax = canvas(ax, plain(name, 70))
    value, sigma = result.values[name].to_numpy(float), result.sigmas[name].to_numpy(float)
    if np.isnan(value).all():
        return say(ax, "The readings do not determine it.")
    timeline(ax, result.values.index, "Window").interval(
        value, sigma, result.confidence, "Reconciled"
    )
    ax.set_ylabel(plain(contents.quantity_units(result).get(name, "")))
    legend(ax)
    return ax


def _marker_size(count: int) -> float:
    return 5.0 if count <= 100 else 3.0 if count <= 2000 else 2.0


def global_test(result: Any, *, ax: Axes | None = None) -> Axes:
    """Each window's chi-square against its critical value, with unsolved windows marked."""
    result, _ = unpack(result)
    windows = result.windows
    tested, solved = windows["p_value"].notna().to_numpy(), windows["converged"].to_numpy(bool)
    tally = f": {windows['passed'][tested].sum():,} of {tested.sum():,} pass"
    ax = canvas(ax, "Global test of each window" + tally * bool(tested.any()))
    if not tested.any():
        return say(ax, "No window has redundancy." if solved.any() else "No window was solved.")
    line = timeline(ax, windows.index, "Window")
    chi2, passed = windows["chi2"].to_numpy(float), windows["passed"].to_numpy(bool)
    levels, which = np.unique(windows["redundancy"], return_inverse=True)
    limit = np.where(tested, special.chdtri(levels, 1 - result.confidence)[which], np.nan)
    usual = np.max(limit, initial=1.0, where=np.isfinite(limit))
    scale = compress_beyond(ax, "y", 10 ** np.ceil(np.log10(usual)), chi2[tested].max())
    size = _marker_size(len(chi2))
    line.points(chi2, tested & passed, marker="o", ms=size, mew=0, color=BLUE, label="Passes")
    line.points(chi2, tested & ~passed, marker="^", ms=size + 1.5, mew=0, color=RED, label="Fails")
    # The test itself may allow for autocorrelation, or for a robust objective.
    plainly = ", before allowances" * bool((passed & (chi2 > limit)).any())
    line.line(limit, color=INK, lw=1, label=f"Limit at {100 * result.confidence:g} %{plainly}")
    on_axis = {"transform": ax.get_xaxis_transform(), "clip_on": False}
    line.points(np.zeros(len(chi2)), ~solved, marker="x", color=INK, label="Not solved", **on_axis)
    ax.set_ylim(bottom=0)
    ax.set_ylabel("Chi-square" + scale.replace(" (", "\n("))
    legend(ax)
    return ax


def scores(result: Any, *, ax: Axes | None = None) -> Axes:
    """The measurement test of each tag in each window, as a heat map.

    Where windows share a column, it shows the score furthest from zero, and the limit allows
    for their number. Tags that are never tested are left out.
    """
    from matplotlib.colors import BoundaryNorm, ListedColormap

    result, _ = unpack(result)
    tested = result.scores.dropna(axis=1, how="all")
    table = tested.loc[:, tested.columns.isin(tested.abs().max().nlargest(MOST_ROWS).index)]
    title = "Measurement test: which readings disagree with the balances, and when"
    if table.shape != tested.shape:
        title = f"Measurement test of the {MOST_ROWS} worst of {tested.shape[1]:,} tags"
    ax = canvas(ax, title, max(rows_height(table.shape[1]) - 0.4, 2.6))
    if table.empty:
        return say(ax, "No reading could be tested.")
    line = timeline(ax, table.index, "Window")
    image, crowd = _extremes(line, table.to_numpy(float)[line.order])
    limit = critical(result.confidence, tested.shape[1] * crowd)
    pale = min(critical(0.97, crowd), 0.9 * limit)
    edges = [-2 * limit, -limit, -pale, pale, limit, 2 * limit]
    shades = ["#053061", "#3C8DC4", "#D9E9F3", "#FFFFFF", "#FDE7CC", "#EE8A1D", "#7F2704"]
    picture = ax.imshow(
        np.clip(image.T, -9 * limit, 9 * limit),
        cmap=ListedColormap(shades).with_extremes(bad="#C9CED3"),
        norm=BoundaryNorm(edges, len(shades), extend="both"),
        extent=(*line.limits, table.shape[1] - 0.5, -0.5),
        aspect="auto",
        interpolation="nearest",
    )
    ax.hlines(np.arange(table.shape[1]) - 0.5, *line.limits, color="#DDE1E5", lw=0.5)
    label_rows(ax, table.columns)
    height = min(1.0, 2.2 / rows_height(table.shape[1]) + 0.15)
    inset = ax.inset_axes((1.02, 1 - height, 0.018, height))
    bar = ax.figure.colorbar(picture, cax=inset, format="%+.1f")
    bar.set_label(f"Score; limit ±{limit:.1f}\ngrey: not tested", fontsize=FONT)
    bar.ax.tick_params(labelsize=FONT - 1)
    return ax


def _extremes(line: Timeline, table: np.ndarray) -> tuple[np.ndarray, int]:
    """For each column of the picture the entry furthest from zero, and the most in one column."""
    low, high = line.limits
    centres = low + (np.arange(_COLUMNS) + 0.5) * (high - low) / _COLUMNS
    nearest = np.searchsorted((line.x[1:] + line.x[:-1]) / 2, centres)
    covered = np.abs(line.x[nearest] - centres) <= 0.75 * line.step
    image = np.where(covered[:, None], table[nearest], np.nan)
    columns, starts, counts = np.unique(line.bins(_COLUMNS), return_index=True, return_counts=True)
    least, most = np.fmin.reduceat(table, starts), np.fmax.reduceat(table, starts)
    image[columns] = np.where(-least > most, least, most)
    return image, int(np.median(counts))
