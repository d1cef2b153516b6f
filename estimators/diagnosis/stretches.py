"""Where to cut a long log: evenly, and finely around the changes that were found in it."""

from collections.abc import Sequence

import numpy as np

from estimators.diagnosis.faults import Fault
from estimators.diagnosis.probe import Probe

_STRETCHES = 48
_NUMBERS = 12_000_000  # in the Gram matrices together


def edges_around(probe: Probe, onsets: Sequence[int]) -> np.ndarray:
    """The first rank of each stretch."""
    count, width = len(probe.case.timeline), 2 * probe.case.devices + len(probe.shown)
    stretches = int(np.clip(_NUMBERS // width**2, 4, _STRETCHES))
    if count <= stretches:
        return np.arange(count)
    near = np.append(1, np.round(1.6 ** np.arange(1, np.log(count / stretches) / 0.47 + 2)))
    # A recent change matters most.
    edges = [np.linspace(0, count, stretches, endpoint=False), count - 3 * near[::2], onsets]
    for onset in list(dict.fromkeys(onsets))[: stretches // 6]:
        edges += [onset - near, onset + near]
    return np.unique(np.clip(np.concatenate(edges).astype(int), 0, count - 1))


def best_onsets(
    probe: Probe, changes: Sequence[Fault], sizes: np.ndarray, move: np.ndarray
) -> list[int]:
    """For each change, the window from which it fits best with all else held.

    `move` takes the probe's solve to these changes, by window and cause.
    """
    timeline, causes = probe.case.timeline, [change.cause for change in changes]
    weights, scores = np.zeros((2, len(timeline), len(changes)))
    for piece in probe.pieces():
        columns = probe.by_cause(piece.columns, piece.windows)[:, :, causes]
        ranks = timeline.ranks[piece.windows]
        weights[ranks] = np.sum(columns**2, axis=1)
        scores[ranks] = ((piece.residual - probe.shift(piece, move))[:, None] @ columns)[:, 0]

    onsets, left = [], 1 - timeline.clock
    for (_, course, onset), size, weight, rest in zip(
        changes, sizes, weights.T, scores.T, strict=True
    ):
        score = rest + size * weight * timeline.strength(course, onset)
        along, length = _onwards(score), _onwards(weight)
        if course == "drift":
            along = left * along - _onwards(score * left)
            length = (
                left**2 * length - 2 * left * _onwards(weight * left) + _onwards(weight * left**2)
            )
        possible = timeline.possible_onsets(course) & (length > 0)
        onsets.append(int(np.argmax(np.where(possible, along**2 / length, -1.0))))
    return onsets


def _onwards(values: np.ndarray) -> np.ndarray:
    return np.cumsum(values[::-1])[::-1]
