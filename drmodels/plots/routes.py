"""The line that each edge of a laid-out graph takes, from the side of one node to another."""

from collections.abc import Sequence

import numpy as np

from drmodels.plots.layers import Edge, Extent, Layout

Point = tuple[float, float]


def lines(layout: Layout, edges: Sequence[Edge], nodes: Sequence[Extent]) -> list[np.ndarray]:
    x, y, reach = layout.x, layout.y, layout.reach
    found = []
    ports = _ports(layout, edges, nodes)
    for (source, end), route, (out, into) in zip(edges, layout.routes, ports, strict=True):
        start, tip = (out, y[source] + nodes[source][2] / 2), (into, y[end] - nodes[end][2] / 2)
        if y[source] < y[end]:
            points = [start, (out, y[source] + reach[source])]
            for k in route:
                points += [*_bend(points[-1], (x[k], y[k] - reach[k])), (x[k], y[k] + reach[k])]
            points += [*_bend(points[-1], (into, y[end] - reach[end] - 0.05)), tip]
        else:
            first, last = route[1], route[-2]
            below, above = y[route[0]] - reach[route[0]], y[route[-1]] + reach[route[-1]]
            points = [start, (out, below), (x[first], below)]
            if np.isnan(out):
                points = [_side(layout, nodes, source, first), (x[first], y[source])]
            for k in route[2:-1]:
                points.append((x[k - 1], y[k - 1] - reach[k - 1]))
                points += _bend(points[-1], (x[k], y[k] + reach[k]))
            if np.isnan(into):
                points += [(x[last], y[end]), _side(layout, nodes, end, last)]
            else:
                points += [(x[last], above), (into, above), tip]
        found.append(np.array(points))
    return found


def _ports(layout: Layout, edges: Sequence[Edge], nodes: Sequence[Extent]) -> np.ndarray:
    """Where each line meets the bottom of its source and the top of its destination.

    NaN for a recycle that passes right beside the node, and so can use its side.
    """
    x, y = layout.x, layout.y
    ports = np.full((len(edges), 2), np.nan)
    for side in (0, 1):
        meeting: dict[int, list[tuple[float, int]]] = {}
        for k, (edge, route) in enumerate(zip(edges, layout.routes, strict=True)):
            node, near = edge[side], route[-side]
            if y[edge[0]] >= y[edge[1]]:
                near = route[-2 if side else 1]
                between = (y == y[node]) & ((x - x[node]) * (x - x[near]) < 0)
                if edge[0] != edge[1] and not between.any():
                    continue
            meeting.setdefault(node, []).append((x[near], k))
        for node, met in meeting.items():
            spread = np.linspace(-1, 1, len(met) + 2)[1:-1]
            ports[[k for _, k in sorted(met)], side] = x[node] + nodes[node][0] * spread
    return ports


def _side(layout: Layout, nodes: Sequence[Extent], node: int, towards: int) -> Point:
    return layout.x[node] + np.sign(layout.x[towards] - layout.x[node]) * nodes[node][0], layout.y[
        node
    ]


def _bend(start: Point, end: Point) -> list[Point]:
    """An S-curve that leaves and arrives upright."""
    t = np.linspace(0, 1, 17)
    across, along = t**2 * (3 - 2 * t), 1.5 * t * (1 - t) + t**3
    xs, ys = start[0] + across * (end[0] - start[0]), start[1] + along * (end[1] - start[1])
    return [*zip(xs[:-1], ys[:-1], strict=True), end]
