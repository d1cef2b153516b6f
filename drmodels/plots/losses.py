"""The objectives themselves, and how hard each lets a reading pull on the fit."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from drmodels.plots.canvas import FONT, PALE, SERIES, canvas, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ERRORS = np.linspace(-10, 10, 801)


def objectives(chosen: Any = None, *, ax: Axes | None = None) -> Axes:
    """The cost that each objective puts on an error.

    Args:
        chosen: An objective, several, or a dict of them by label. By default least squares,
            Fair, Lorentzian, contaminated normal and Hampel.
        ax: Where to draw.
    """
    return _curves(chosen, canvas(ax, "Objectives", 3.6), 0, "Cost")


def influence(chosen: Any = None, *, ax: Axes | None = None) -> Axes:
    """The slope of each objective: the pull of a reading on the fit. Arguments as `objectives`."""
    return _curves(chosen, canvas(ax, "Influence functions", 3.6), 1, "Pull on the fit")


def _curves(chosen: Any, ax: Axes, derivative: int, label: str) -> Axes:
    from estimators.objectives.objective import loss_of

    heights = []
    for (name, objective), (colour, dashes, _) in zip(_named(chosen), itertools.cycle(SERIES)):
        loss = loss_of(objective)
        curve = loss.evaluate(_ERRORS)[derivative]
        ax.plot(_ERRORS, curve, color=colour, ls=dashes, lw=1.7, label=plain(name, 50))
        heights += [] if loss.quadratic else [np.abs(curve).max()]
    if heights:  # or least squares would flatten the others
        ax.set_ylim(-1.3 * max(heights) * derivative, 1.3 * max(heights))
    ax.set(xlim=_ERRORS[[0, -1]], xlabel="Error, in sigmas", ylabel=label)
    ax.grid(color=PALE)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=FONT)
    return ax


def _named(chosen: Any) -> list[tuple[Any, Any]]:
    from estimators import objectives as known

    if chosen is None:
        kinds = ("LeastSquares", "Fair", "Lorentzian", "ContaminatedNormal", "Hampel")
        chosen = {kind: getattr(known, kind)() for kind in kinds}
    if isinstance(chosen, Mapping):
        return list(chosen.items())
    several = chosen if isinstance(chosen, list | tuple) else [chosen]
    return [(getattr(one, "__name__", repr(one)), one) for one in several]
