"""The look that all plots share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.errors import InputError, suggestion

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, SKY, RED, ORANGE = "#0072B2", "#56B4E9", "#D55E00", "#E69F00"
INK, GREY, PALE = "#22303C", "#7A8590", "#E9ECEF"
# Colour, dashes and marker for each of several series.
SERIES = list(
    zip(
        [BLUE, RED, "#009E73", "#CC79A7", ORANGE, INK, SKY] * 3,
        ["-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1))] * 5,
        "osD^v" * 5,
        strict=False,
    )
)
WIDTH, FONT = 9.0, 9.0  # inches and points
MOST_ROWS = 60
_MOST_CHARACTERS = 44
_DETACHED = "drmodels"


def detached() -> Axes:
    """Axes that pyplot does not know of, and that a plot may size as it likes."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    return FigureCanvasAgg(Figure(layout="constrained", label=_DETACHED)).figure.add_subplot()


def canvas(ax: Axes | None, title: str, height: float = 3.0, width: float = WIDTH) -> Axes:
    figure: Any
    if ax is None:
        from matplotlib import pyplot

        figure, ax = pyplot.subplots(figsize=(width, height), layout="constrained")
    elif not hasattr(ax, "spines"):
        raise InputError(f"ax is a {type(ax).__name__}. Give one Matplotlib Axes, or None.")
    elif (figure := ax.figure).get_label() == _DETACHED:
        figure.set_size_inches(width, height)
    ax.set_title(title, loc="left", y=1, fontsize=FONT + 1.5, fontweight="bold", color=INK)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(labelsize=FONT, color=GREY)
    ax.set_axisbelow(True)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(FONT)
        axis.get_offset_text().set_fontsize(FONT)
    return ax


def shortened(name: Any, most: int = _MOST_CHARACTERS) -> str:
    """On one line, and without its middle if it is long."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - (most - most // 2) :]}"


def plain(name: Any, most: int = _MOST_CHARACTERS) -> str:
    """A user's text, which Matplotlib is not to read as a formula."""
    return shortened(name, most).replace("$", r"\$")


def cut(shown: int, total: int, noun: str) -> str:
    return f": the {shown} largest of {total:,} {noun}" * (shown < total)


def rows_height(count: int) -> float:
    return 1.35 + max(count, 2) * (0.26 if count <= 20 else 0.165)


def label_rows(ax: Axes, names: Sequence[Any]) -> None:
    """Name the rows 0, 1, ... from the top."""
    size = FONT if len(names) <= 20 else FONT - 1
    ax.set_yticks(range(len(names)), [plain(name) for name in names], fontsize=size)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def legend(ax: Axes) -> None:
    """In one row below the plot, where it covers no point."""
    from matplotlib.transforms import ScaledTranslation

    below = ScaledTranslation(0, -0.48 if ax.axison else 0, ax.figure.dpi_scale_trans)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="upper left",
            bbox_to_anchor=(0, 0),
            bbox_transform=ax.transAxes + below,
            ncols=5,
            frameon=False,
            fontsize=FONT - 0.5,
            borderpad=0,
            borderaxespad=0,
            columnspacing=1.4,
            handletextpad=0.5,
        )


def say(ax: Axes, text: str) -> Axes:
    """Put the reason in the place of an empty plot."""
    ax.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax


def chosen(name: Any, known: Iterable[Any], what: str) -> Any:
    name, known = getattr(name, "name", name), list(known)
    if name not in known:
        raise InputError(f"This result has no {what} {name!r}.{suggestion(name, known)}")
    return name


def compress_beyond(ax: Axes, which: str, linear: float, largest: float) -> str:
    """Make an axis logarithmic beyond `linear` if outliers would flatten the rest, and say so."""
    from matplotlib.ticker import FixedLocator, FuncFormatter

    if not largest > 4 * linear:
        return ""
    getattr(ax, f"set_{which}scale")("symlog", linthresh=linear, linscale=1.5)
    axis = getattr(ax, f"{which}axis")
    decades = int(np.log10(min(largest / linear, 1e300))) + 1
    powers = linear * 10.0 ** np.arange(0, decades + 1, decades // 5 + 1)
    ticks = [*powers, *([linear / 2, *(3 * powers)] if decades < 3 else [])]
    axis.set_major_locator(FixedLocator(sorted([0, *ticks, *np.negative(ticks)])))
    axis.set_major_formatter(FuncFormatter(lambda v, _: f"{v:,g}".replace("-", "−")))
    return f" (logarithmic beyond {linear:g})"
