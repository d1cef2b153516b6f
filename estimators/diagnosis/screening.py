"""Readings to leave out: isolated outliers, and signals that froze."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from estimators.diagnosis.critical import sidak_level, student_level
from estimators.diagnosis.probe import Probe

FEWEST_ROWS = 3  # with fewer, no reading is isolated
_NEIGHBOURS = 9
_PASSES = 4  # outliers in one window, or in each hundred readings of a long one
_SHORTEST_FREEZE = 5
_AS_LIKELY = 10.0  # in chi-square: another tag could be the one that jumped


@dataclass(frozen=True, eq=False)
class Screening:
    """By row and instrument."""

    stuck: np.ndarray
    outliers: np.ndarray
    rivals: dict[int, tuple[int, ...]]  # the instruments that could have another's outliers
    bursts: bool = False  # whether more readings stand out, though not alone

    @property
    def excluded(self) -> np.ndarray:
        return self.stuck | self.outliers


def row_scores(probe: Probe, windows: np.ndarray) -> np.ndarray:
    """By row and instrument, the measurement test of each single reading; NaN if there is none."""
    scores = np.full(probe.problem.readings.values.shape, np.nan)
    for some, chunk in probe.linearised(windows):
        readings, misfit = chunk.problem.readings, chunk.misfit
        for local in chunk.groups:
            own = local.response[:, :, : local.elimination.free] @ local.spread
            move = (own @ local.absorbed[:, :, -1:])[:, :, 0] + local.response[:, :, -1]
            rows = readings.rows_of(local.windows)
            owner = np.repeat(np.arange(len(own)), np.diff(readings.first_rows)[local.windows])
            precision = misfit.precision[rows]
            share = 1 - np.sum(own**2, axis=2)[owner] * precision**2
            errors = (misfit.residuals[rows] - move[owner]) * precision
            scores[probe.problem.readings.rows_of(some[local.windows])] = np.where(
                (share > 1e-8) & (precision > 0), errors / np.sqrt(share), np.nan
            )
    return scores


def screen(probe: Probe, stuck: bool, alpha: float, dof: float, isolated: bool) -> Screening:
    """`alpha` is the chance of a false outlier in the whole log, and zero to seek none.

    Until the lasting faults are allowed for, only `isolated` readings can be told from them.
    """
    values, order = probe.problem.readings.values, probe.case.timeline.rows
    frozen, outliers = np.zeros((2, *values.shape), dtype=bool)
    if len(values) < FEWEST_ROWS or not (stuck or alpha):
        return Screening(frozen, outliers, {})
    scores = row_scores(probe, probe.solved)
    if stuck:
        size = np.abs(probe.true)
        running = (size > 0.2 * np.quantile(size, 0.9, axis=0))[probe.problem.readings.owner]
        frozen[order] = _frozen(values[order], scores[order], running[order])
    if frozen.any():
        scores = row_scores(probe.excluding(frozen), probe.solved)
    if not alpha:
        return Screening(frozen, outliers, {})

    level = float(student_level(sidak_level(alpha, int(np.sum(~np.isnan(scores)))), dof))
    owner, votes = probe.problem.readings.owner, np.zeros((values.shape[1],) * 2)
    longest = int(np.bincount(owner).max())
    for _ in range(_PASSES * (1 + longest // 100)):
        standing = np.zeros(values.shape, dtype=bool)
        standing[order] = _standing_out(scores[order], level, isolated)
        rows = _worst_rows(np.where(standing, np.abs(scores), 0.0).max(axis=1), owner)
        if not len(rows):
            break
        squares = np.nan_to_num(scores[rows]) ** 2
        best = np.where(standing[rows], squares, 0.0).max(axis=1, keepdims=True)
        likely = squares >= best - _AS_LIKELY
        blamed = _fewest_tags(likely, squares / best, np.diagonal(votes))
        outliers[rows, blamed] = True
        np.add.at(votes, blamed, likely)
        windows = np.unique(owner[rows])
        again = probe.problem.readings.rows_of(windows)
        scores[again] = row_scores(probe.excluding(frozen | outliers), windows)[again]
    rivals = {
        int(i): tuple(j for j in np.flatnonzero(votes[i] >= 0.8 * votes[i, i]).tolist() if j != i)
        for i in np.flatnonzero(np.diagonal(votes))
    }
    bursts = isolated and bool(_standing_out(scores[order], level, False).any())
    return Screening(frozen, outliers, rivals, bursts)


def _standing_out(scores: np.ndarray, level: float, isolated: bool) -> np.ndarray:
    """Beyond the level against the balances, and against the tag's own scatter."""
    standing = np.abs(scores) > level
    for i in np.flatnonzero(standing.any(axis=0)):
        read = ~np.isnan(scores[:, i])
        series = scores[read, i] - np.median(scores[read, i])
        spread, doubt = np.median(np.abs(series)) / 0.6745, 1 / np.sqrt(len(series))
        limit = level * (spread * (1 + 3 * doubt) if spread > 1 + 2.5 * doubt else 1.0)
        apart = np.abs(series) > max(limit, level) * (1 - doubt)
        if isolated:
            nearby = ndimage.median_filter(series, min(_NEIGHBOURS, len(series)), mode="mirror")
            apart &= np.abs(series - nearby) > 0.7 * limit if len(series) > 5 else True
        standing[read, i] &= apart & (len(series) >= FEWEST_ROWS)
    return standing


def _worst_rows(sizes: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """An outlier drags its window along, so the lesser rows wait until it is gone."""
    worst = np.zeros(owner[-1] + 1)
    np.maximum.at(worst, owner, sizes)
    return np.flatnonzero(sizes > 0.7 * worst[owner])


def _fewest_tags(likely: np.ndarray, fits: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Blame each event on one of its likely tags, and as few tags as possible in all."""
    blamed = np.full(len(likely), -1)
    while (waiting := blamed < 0).any():
        support = np.sum(likely[waiting] * (1 + 0.1 * fits[waiting].clip(max=1).round(6)), axis=0)
        tag = int(np.argmax(support + earlier * (support > 0)))
        blamed[waiting & likely[:, tag]] = tag
    return blamed


def _frozen(values: np.ndarray, scores: np.ndarray, running: np.ndarray) -> np.ndarray:
    """Runs of one value that the tag's own habits, or else the balances, speak against.

    Coarse resolution, a held sample, equipment at rest and an assumed value all repeat too.
    `running` says where the fitted value is far from zero.
    """
    frozen, repeats = np.zeros(values.shape, dtype=bool), values[1:] == values[:-1]
    read = ~np.isnan(values[1:] + values[:-1])
    others_rest = (repeats.sum(axis=1) - 1) > 0.5 * (read.sum(axis=1) - 1).clip(1)
    gaps = np.isnan(values).any(axis=0)
    for i in np.flatnonzero((repeats.sum(axis=0) >= _SHORTEST_FREEZE - 1) | gaps).tolist():
        rows = np.flatnonzero(~np.isnan(values[:, i]))
        starts = np.flatnonzero(np.diff(values[rows, i], prepend=np.nan) != 0)
        lengths = np.diff(starts, append=len(rows))
        if lengths.max(initial=0) < _SHORTEST_FREEZE:
            continue
        usual = np.sort(lengths)[: int(0.9 * len(lengths))]
        chance = (np.sum(usual - 1) + 0.5) / (np.sum(usual) + 1)
        rare = len(lengths) * chance ** (lengths - 1.0) < 1e-3
        long = lengths >= _SHORTEST_FREEZE * usual.max(initial=1)
        for start, length, odd in zip(starts[long], lengths[long], rare[long], strict=True):
            run = rows[start : start + length]
            if running[run, i].mean() > 0.5:
                excused = values[run[0], i] == 0 or others_rest[run[1:] - 1].mean() > 0.5
                unusual = odd and len(usual) >= 4 and not excused
                frozen[run, i] = unusual or _contradicted(scores[run], i, length == len(rows))
    return frozen


def _contradicted(scores: np.ndarray, i: int, whole: bool) -> bool:
    """Whether the balances say that the truth left the value. Always wrong alike is a bias."""
    count = np.count_nonzero(~np.isnan(scores[:, i]))
    if count < _SHORTEST_FREEZE:
        return False
    scores = scores[~np.isnan(scores[:, i])]
    centre = np.nansum(scores, axis=0) / np.count_nonzero(~np.isnan(scores), axis=0).clip(1)
    squares = np.nansum((scores - centre * whole) ** 2, axis=0)
    least = max(special.chdtri(count, 1e-6), (2 if whole else 9) * count, squares.max() / 2)
    return bool(squares[i] > least)
