"""A directed graph laid out from top to bottom, after Sugiyama, Tagawa and Toda (1981).

Nodes lie on even layers. An edge passes every layer between its ends as a waypoint, and one
of those makes room for its label. A recycle's waypoints run from below its source to above
its destination.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

Edge = tuple[int, int]
Extent = tuple[float, float, float]  # to the left of a point, to its right, and the height

_APART, _BETWEEN_LAYERS = 0.14, 0.16  # inches


@dataclass(frozen=True)
class Layout:
    """Points are the nodes, then the waypoints. `y` grows downwards."""

    x: np.ndarray
    y: np.ndarray
    reach: np.ndarray  # half the height of each point's layer
    routes: list[list[int]]  # the waypoints of each edge, in its direction
    labels: list[int]  # the waypoint that has each edge's label
    size: tuple[float, float]


def lay_out(nodes: Sequence[Extent], edges: Sequence[Edge], labels: Sequence[Extent]) -> Layout:
    layer, extents = [2 * rank for rank in _ranks(len(nodes), edges)], list(nodes)
    routes, labelled, segments, turns = [], [], list[Edge](), set[Edge]()
    for (source, end), label in zip(edges, labels, strict=True):
        first, last = layer[source] + 1, layer[end] - 1
        passed = range(first, last + 1) if first <= last else range(first, last - 1, -1)
        route = list(range(len(layer), len(layer) + len(passed)))
        layer += passed
        extents += [(0.02, 0.02, 0.1) if first <= last else (0.15, 0.15, 0.1)] * len(route)
        labelled.append(route[len(route) // 4 * 2])
        extents[labelled[-1]] = label
        routes.append(route)
        if first > last:
            turns |= {(source, route[0]), (route[-1], end)}
        segments += itertools.pairwise([source, *route, end])
    _, level = np.unique(layer, return_inverse=True)
    left, right, height = np.array(extents).T
    rows = _ordered(level, segments)
    x = _positions(rows, segments, turns, left, right, len(nodes))
    heights = np.array([height[row].max() for row in rows])
    # A wide fan needs more room for its bends.
    gaps = np.full(len(rows), _BETWEEN_LAYERS)
    for a, b in set(segments) - turns:
        below = max(level[a], level[b])
        gaps[below] = max(gaps[below], min(0.16 * abs(x[a] - x[b]), 0.7))
    y = np.cumsum(heights + gaps) - heights / 2
    size = float((x + right).max()), float(y[-1] + heights[-1] / 2 + _BETWEEN_LAYERS)
    return Layout(x, y[level], heights[level] / 2, routes, labelled, size)


def _ranks(count: int, edges: Sequence[Edge]) -> list[int]:
    """By the longest path, once the fewest edges that could be found are taken as recycles."""
    after: list[list[int]] = [[] for _ in range(count)]
    for source, end in edges:
        after[source].append(end)
    entered = {end for _, end in edges}
    roots = sorted(range(count), key=lambda node: (node in entered, -len(after[node])))

    def recycles(order: list[int]) -> int:
        place = {node: k for k, node in enumerate(order)}
        return sum(place[source] >= place[end] for source, end in edges)

    order = min((_depth_first(after, [first, *roots]) for first in roots[:100]), key=recycles)
    place, rank = {node: k for k, node in enumerate(order)}, [0] * count
    forward = [[end for end in after[node] if place[end] > place[node]] for node in range(count)]
    for node in order:
        for end in forward[node]:
            rank[end] = max(rank[end], rank[node] + 1)
    for node in set(range(count)) - entered:  # a feed lies just above what it enters
        rank[node] = min((rank[end] for end in forward[node]), default=1) - 1
    return rank


def _depth_first(after: list[list[int]], roots: list[int]) -> list[int]:
    """An order in which only edges that close a loop point backwards."""
    seen, finished, stack = set(), [], [(-1, iter(roots))]
    while stack:
        following = next((node for node in stack[-1][1] if node not in seen), None)
        if following is None:
            finished.append(stack.pop()[0])
        else:
            seen.add(following)
            stack.append((following, iter(after[following])))
    return finished[-2::-1]


def _ordered(level: np.ndarray, segments: list[Edge]) -> list[list[int]]:
    """Each layer from left to right: the fewest crossings that sweeps from a few starts find."""
    near: list[list[int]] = [[] for _ in level]
    between: list[list[Edge]] = [[] for _ in range(level.max() + 1)]
    for a, b in segments:
        near[a].append(b)
        near[b].append(a)
        between[min(level[a], level[b])].append((a, b) if level[a] < level[b] else (b, a))
    pairs = [np.array(part).T for part in between if part]
    rows = [np.flatnonzero(level == k).tolist() for k in range(len(between))]
    place, random = np.zeros(len(level)), np.random.default_rng(0)
    best, fewest = rows, np.inf
    for sweep in range(6 * max(1, min(20, 4000 // len(level)))):
        if sweep and sweep % 6 == 0:
            rows = [random.permutation(row).tolist() for row in rows]
        direction = -1 if sweep % 2 else 1
        for k in range(len(rows))[::direction]:
            keys = {}
            for position, point in enumerate(rows[k]):
                behind = [place[other] for other in near[point] if level[other] == k - direction]
                keys[point] = sum(behind) / len(behind) if behind else position / len(rows[k])
            rows[k] = sorted(rows[k], key=keys.__getitem__)
            place[rows[k]] = (np.arange(len(rows[k])) + 0.5) / len(rows[k])
        crossings = sum(
            int(np.sum((place[a][:, None] < place[a]) & (place[b][:, None] > place[b])))
            for a, b in pairs
        )
        if crossings < fewest:
            best, fewest = list(rows), crossings
        if not fewest:
            break
    return best


def _positions(
    rows: list[list[int]],
    segments: list[Edge],
    turns: set[Edge],
    left: np.ndarray,
    right: np.ndarray,
    nodes: int,
) -> np.ndarray:
    """Lines as straight and short as the widths allow, by a linear programme."""
    from scipy import optimize, sparse

    def differences(pairs: list[Edge]) -> sparse.csr_array:
        ends = np.array(pairs, dtype=int).reshape(-1, 2)
        entries = np.tile([1.0, -1.0], len(ends)), (np.arange(ends.size) // 2, ends.ravel())
        return sparse.csr_array(entries, shape=(len(ends), len(left)))

    beside = [pair for row in rows for pair in itertools.pairwise(row)]
    # Each sideways step costs more beyond each allowance, which centres a node on its branches.
    allowances = np.repeat([0.0, 0.3, 0.8, 2.0], len(segments))
    # Long lines stay straight, and so does the only line on one side of a node.
    outs, ins = (Counter(ends) for ends in zip(*segments, strict=True))
    stiffness = [
        8.0 if min(a, b) >= nodes else 3.0 if outs[a] == ins[b] == 1 else 1.0 for a, b in segments
    ]
    weights = np.tile(np.where([pair in turns for pair in segments], 0.1, stiffness), 4)
    steps, excess = differences(segments * 4), -sparse.eye_array(len(allowances))
    solution = optimize.linprog(
        np.concatenate([np.full(len(left), 1e-3), weights]),
        A_ub=sparse.block_array([[steps, excess], [-steps, excess], [differences(beside), None]]),
        b_ub=[*allowances, *allowances, *(-right[a] - left[b] - _APART for a, b in beside)],
        bounds=[(least, None) for least in (*left, *np.zeros(len(weights)))],
    )
    return solution.x[: len(left)]
