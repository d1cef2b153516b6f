"""An index as a horizontal axis, and long series thinned so that no extreme is lost."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from drmodels.plots.canvas import BLUE, SKY, plain
from drmodels.plots.contents import critical

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 900
_GAP = 10  # times the usual step; no line is drawn across a longer one


@dataclass(frozen=True)
class Timeline:
    """Methods take arrays in the order of the index."""

    ax: Axes
    x: np.ndarray  # ascending
    order: np.ndarray
    step: float

    @property
    def limits(self) -> tuple[float, float]:
        return self.x[0] - self.step / 2, self.x[-1] + self.step / 2

    def bins(self, count: int) -> np.ndarray:
        low, high = self.limits
        return np.minimum(((self.x - low) / (high - low) * count).astype(int), count - 1)

    def points(self, y: np.ndarray, where: Any = True, **style: Any) -> None:
        """A long series keeps one point in each cell of a grid as fine as the picture."""
        y = np.where(where, y, np.nan)[self.order]
        kept = np.flatnonzero(np.isfinite(y))
        if len(kept) > 4 * _BINS:
            # Two grids: one for the whole range, and one for the bulk, should outliers stretch it.
            cells = self.bins(_BINS)[kept]
            for low, high in np.quantile(y[kept], [[0, 1], [0.01, 0.99]]):
                level = np.clip((y[kept] - low) / (high - low or 1) * 100, -1, 101)
                cells = 103 * cells + np.floor(level).astype(int)
            groups = pd.Series(y[kept], kept).groupby(cells)
            kept = np.union1d(groups.idxmin(), groups.idxmax())
        if len(kept):
            self.ax.plot(self.x[kept], y[kept], linestyle="none", **style)

    def line(self, y: np.ndarray, **style: Any) -> None:
        if np.isfinite(y).any():
            x, low, high = self._envelope(y, y)
            self.ax.plot(np.repeat(x, 2), np.column_stack([low, high]).ravel(), **style)

    def interval(self, value: np.ndarray, sigma: np.ndarray, confidence: float, name: str) -> None:
        half, known = critical(confidence) * sigma, np.isfinite(sigma).any()
        name += "" if known else " (uncertainty unknown)"
        self.line(value, color=BLUE, lw=1.5 if len(value) < 200 else 0.7, zorder=3, label=name)
        if known:
            band, label = (
                self._envelope(value - half, value + half),
                f"{100 * confidence:g} % interval",
            )
            self.ax.fill_between(*band, lw=0, color=SKY, alpha=0.4, zorder=2.5, label=label)
        self.ax.ticklabel_format(axis="y", useOffset=False)

    def _envelope(
        self, low: np.ndarray, high: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Level across each point's own width, so that one between two gaps still shows."""
        x, low, high, step = self.x, low[self.order], high[self.order], self.step
        if len(x) > 2 * _BINS:
            starts = np.flatnonzero(np.diff(self.bins(_BINS), prepend=-1))
            x, step = x[starts], max(step, np.ptp(self.limits) / _BINS)
            low, high = np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
        spaces = np.diff(x, prepend=-np.inf, append=np.inf)
        reach = np.where(spaces > _GAP * step, step / 2, spaces / 2)
        edges = np.column_stack([x - reach[:-1], x + reach[1:]]).ravel()
        gaps = 2 * np.flatnonzero(spaces[1:-1] > _GAP * step) + 2
        x, low, high = np.insert([edges, low.repeat(2), high.repeat(2)], gaps, np.nan, axis=1)
        return x, low, high


def timeline(ax: Axes, index: pd.Index, noun: str) -> Timeline:
    """Times are drawn to scale. Any other labels are spaced evenly, in their own order."""
    from matplotlib import dates, ticker

    if isinstance(index, pd.DatetimeIndex) and not index.hasnans and index.nunique() > 1:
        x = dates.date2num((index.tz_convert(None) if index.tz else index).to_numpy())
        locator = dates.AutoDateLocator(tz=index.tz, minticks=3, maxticks=9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=index.tz))
        ax.set_xlabel(plain(f"Time ({index.tz})") if index.tz else "Time")
    else:

        def label(position: float, _: Any) -> str:
            inside = position == round(position) and 0 <= position < len(index)
            return plain(index[int(position)], 20) if inside else ""

        x = np.arange(len(index), dtype=float)
        ticks = 9 if len(str(index[-1])) < 9 else 4
        ax.xaxis.set_major_locator(ticker.MaxNLocator(ticks, integer=True, min_n_ticks=1))
        ax.xaxis.set_major_formatter(ticker.FuncFormatter(label))
        ax.set_xlabel(plain(index.name or noun))
    order = np.argsort(x, kind="stable")
    steps = np.diff(np.unique(x))
    line = Timeline(ax, x[order], order, float(np.median(steps)) if len(steps) else 1.0)
    margin = np.ptp(line.limits) / 150
    ax.set_xlim(line.limits[0] - margin, line.limits[1] + margin)
    return line
