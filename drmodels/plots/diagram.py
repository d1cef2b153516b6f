"""The flowsheet, with its meters. Lengths are in inches."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from drmodels.plots import routes
from drmodels.plots.attention import marked_names
from drmodels.plots.canvas import BLUE, GREY, INK, RED, WIDTH, canvas, legend, shortened
from drmodels.plots.contents import unpack
from drmodels.plots.layers import lay_out
from estimators.errors import InputError, listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_STREAMS = 300
_POINTS, _LINE, _WRAP = 8.0, 0.155, 30
_MARKS = {True: "▲", False: "△"}  # by whether the evidence is firm
_STYLES: dict[Any, dict[str, Any]] = {
    "unit": {"color": INK, "fontweight": "bold"},
    "name": {"color": "#56616B", "fontstyle": "italic"},
    "meters": {"color": BLUE},
    True: {"color": "white", "fontweight": "bold", "bbox": {"fc": "#B84A00", "lw": 0, "pad": 1}},
    False: {"color": INK, "bbox": {"fc": "#FFE3BD", "lw": 0, "pad": 1}},
}


@dataclass(frozen=True)
class _Label:
    lines: list[tuple[str, Any]]  # each with its key in _STYLES
    boxed: bool = False

    @property
    def width(self) -> float:
        from matplotlib.font_manager import FontProperties
        from matplotlib.textpath import text_to_path

        font = FontProperties(size=_POINTS, weight="bold" if self.boxed else "normal")
        sizes = (text_to_path.get_text_width_height_descent(t, font, False) for t, _ in self.lines)
        return 1.1 * max((size[0] for size in sizes), default=0.0) / 72 + 0.12 * self.boxed

    @property
    def height(self) -> float:
        return max(_LINE * len(self.lines), 0.06) + 0.09 * self.boxed


def flowsheet(result: Any, model: Any, *, ax: Axes | None = None) -> Axes:
    """The model's units and streams, with the meters on them and the suspect ones marked.

    Args:
        result: A result of this model. Before there is one, give the instruments, or None.
        model: One built from `drmodels.blocks`, or from your own blocks joined by Arcs.
        ax: Where to draw. The text shrinks if it is smaller than the drawing needs.
    """
    from drmodels.blocks.connections import topology

    if reason := undrawable(model):
        raise InputError(reason)
    plant, (reads, marked) = topology(model), _meters(result)
    places: dict[str, list[str]] = {}
    owners = {name: link.name for link in plant.links for name in link.quantities}
    for tag, variable in reads.items():
        places.setdefault(owners.get(variable) or _unit_of(variable, plant.units), []).append(tag)
    leaks = {
        _unit_of(name, plant.units): firm for name, firm in marked.items() if name not in reads
    }

    streams = {link.name for link in plant.links}
    nodes, edges = [], []
    for name, kind in plant.units.items():
        lines = _meter_lines(places.get(name, []), marked)
        lines += [(f"{_MARKS[leaks[name]]} leak", leaks[name])] if name in leaks else []
        if kind not in ("Feed", "Product"):
            nodes.append(_Label([(shortened(name, 32), "unit"), *lines], boxed=True))
        else:
            repeats = name.rpartition("_")[0] in streams
            nodes.append(_Label([(shortened(name, 32), "unit")] * (not repeats) + lines))
    number = {name: k for k, name in enumerate(plant.units)}
    for link in plant.links:
        ends = []
        for end in (link.source, link.destination):
            ends.append(number[end] if end else len(nodes))
            nodes += [] if end else [_Label([])]
        edges.append((ends[0], ends[1]))
    labels = [
        _Label(
            [(shortened(link.name, 32), "name"), *_meter_lines(places.get(link.name, []), marked)]
        )
        for link in plant.links
    ]
    outs, ins = (Counter(ends) for ends in zip(*edges, strict=True))
    halves = [max(node.width / 2, 0.08 * max(outs[k], ins[k])) for k, node in enumerate(nodes)]
    boxes = [(half, half, node.height) for half, node in zip(halves, nodes, strict=True)]
    layout = lay_out(boxes, edges, [(0.03, label.width + 0.07, label.height) for label in labels])

    width, height = layout.size[0] + 0.2, layout.size[1]
    shrink = min(1.0, 24 / width, 40 / height)
    ax = canvas(ax, "Flowsheet", shrink * height + 0.7, max(WIDTH, shrink * width))
    scale = _frame(ax, width, height)
    for k, node in enumerate(nodes):
        _draw_node(ax, node, layout.x[k], layout.y[k], 2 * boxes[k][0], scale)
    _draw_lines(ax, routes.lines(layout, edges, boxes), scale)
    for label, point in zip(labels, layout.labels, strict=True):
        _write(ax, label, layout.x[point] + 0.07, layout.y[point], "left", scale)
    _explain(ax, set(marked.values()), places.get("", []), marked)
    return ax


def undrawable(model: Any) -> str:
    """Why this model has no flowsheet to draw, or nothing if it has one."""
    from drmodels.blocks.connections import topology

    if not hasattr(model, "block_data_objects"):
        return f"The model is a {type(model).__name__}. Give the Pyomo model that was reconciled."
    if not (count := len(topology(model).links)):
        return "This model has no streams or Arcs to draw. Build it from drmodels.blocks."
    too_many = f"This model has {count:,} streams, and a drawing at most {MOST_STREAMS}."
    return f"{too_many} Draw one of its blocks." if count > MOST_STREAMS else ""


def _meters(given: Any) -> tuple[dict[str, str], dict[str, bool]]:
    if given is None or isinstance(given, list | tuple):
        return {i.tag: getattr(i.variable, "name", i.variable) for i in given or ()}, {}
    return unpack(given)[0].instruments["variable"].to_dict(), marked_names(given)


def _unit_of(name: str, units: dict[str, str]) -> str:
    return max((unit for unit in units if str(name).startswith(f"{unit}.")), key=len, default="")


def _meter_lines(tags: list[str], marked: dict[str, bool]) -> list[tuple[str, Any]]:
    lines: list[tuple[str, Any]] = []
    for state, mark in (("meters", "●"), *_MARKS.items()):
        for tag in (tag for tag in tags if marked.get(tag, "meters") == state):
            text = f"{mark}\u2009{shortened(tag, _WRAP)}"
            if lines and lines[-1][1] == state and len(lines[-1][0] + text) < _WRAP:
                text = f"{lines.pop()[0]}  {text}"
            lines.append((text, state))
    return lines


def _frame(ax: Axes, width: float, height: float) -> float:
    """Centre the drawing, and return the factor by which it has to shrink."""
    figure: Any = ax.figure
    room = (ax.bbox.size / figure.dpi).tolist()
    if len(figure.axes) == 1 and figure.get_constrained_layout():
        room = (figure.bbox.size / figure.dpi - [0.1, 0.65]).tolist()
    scale = min(1.15, room[0] / width, room[1] / height)
    spare = (room[0] / scale - width) / 2 + 0.1
    ax.set(xlim=(-spare, width + spare - 0.2), ylim=(height, 0))
    ax.set_axis_off()
    return scale


def _write(ax: Axes, label: _Label, x: float, y: float, align: str, scale: float) -> None:
    for k, (text, style) in enumerate(label.lines):
        down = y + _LINE * (k - (len(label.lines) - 1) / 2)
        look = {"ha": align, "va": "center_baseline", "size": _POINTS * scale, **_STYLES[style]}
        ax.text(x, down, text, parse_math=False, in_layout=False, **look)


def _draw_node(ax: Axes, node: _Label, x: float, y: float, width: float, scale: float) -> None:
    from matplotlib.patches import FancyBboxPatch

    if node.boxed:
        corner, shape = (x - width / 2, y - node.height / 2), "round,pad=0,rounding_size=0.05"
        look: Any = {"fc": "#EEF2F6", "ec": INK, "lw": 0.9 * scale, "in_layout": False}
        ax.add_artist(FancyBboxPatch(corner, width, node.height, boxstyle=shape, **look))
    _write(ax, node, x, y, "center", scale)


def _draw_lines(ax: Axes, lines: list[np.ndarray], scale: float) -> None:
    from matplotlib.collections import LineCollection, PolyCollection

    tips = np.array([line[-1] for line in lines])
    along = np.sign(tips - [line[-2] for line in lines])  # every line arrives squarely
    across = 0.035 * along[:, ::-1]
    heads = np.stack([tips, tips - 0.085 * along + across, tips - 0.085 * along - across], axis=1)
    shafts = [
        np.vstack([line[:-1], end]) for line, end in zip(lines, tips - 0.04 * along, strict=True)
    ]
    ax.add_collection(LineCollection(shafts, color=GREY, lw=1.1 * scale), autolim=False)
    ax.add_collection(PolyCollection(list(heads), color=GREY, lw=0), autolim=False)


def _explain(ax: Axes, states: set[bool], unplaced: list[str], marked: dict[str, bool]) -> None:
    ax.plot([], [], "o", color=BLUE, ms=5, label="Meter")
    if True in states:
        ax.plot([], [], "^", color=RED, label="Needs attention")
    if False in states:
        ax.plot([], [], "^", mfc="#FFE3BD", mec=INK, label="Suspect")
    if unplaced:
        unplaced = sorted(unplaced, key=lambda tag: tag not in marked)
        names = [f"{_MARKS[marked[t]] if t in marked else ''}{shortened(t, 16)}" for t in unplaced]
        ax.plot([], [], " ", label=f"On no stream or unit: {listing(names, 3)}".replace("$", r"\$"))
    legend(ax)
