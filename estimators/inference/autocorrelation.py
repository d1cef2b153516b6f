"""How many rows of a fast or filtered log are worth one independent reading."""

import numpy as np
from scipy import special

_FEWEST_ROWS = 20
_FEWEST_BLOCKS = 10
_WEAK = 5.0  # an inflation this small may be a long memory under white noise
_FALSE_ALARM = 0.01  # white noise is taken for correlated this often


def inflation(series: np.ndarray) -> float:
    """The variance of a series' mean over what independent values would give; at least 1."""
    count = len(series)
    ratio, order = _autoregression(series)
    # Means of blocks show the slow part alone. In the rows themselves white noise can hide it,
    # and a filter's sharp cutoff takes so many terms that their sum is uncertain.
    size = min(max(round(ratio), 4), count // _FEWEST_BLOCKS)
    if size > 1 and order and (order > 1 or ratio < _WEAK):
        means = series[: count - count % size].reshape(-1, size).mean(axis=1)
        coarse = size * means.var() / series.var() * _autoregression(means)[0]
        ratio = coarse * (1 + 6 / len(means)) if order > 1 else max(coarse, ratio)
    # With few independent values the estimate is both too low and uncertain.
    return float(np.clip(ratio * (1 + 6 * ratio / max(count, 1)), 1.0, max(count, 1)))


def _autoregression(series: np.ndarray) -> tuple[float, int]:
    """The inflation and order of the autoregression (Burg's) with the best Schwarz criterion."""
    count = len(series)
    forward = backward = series - series.mean()
    best, ratio, criterion, lowest = (1.0, 0), 1.0, 0.0, 0.0
    for order in range(1, min(30, count // 8) + 1):
        forward, backward = forward[1:], backward[:-1]
        energy = forward @ forward + backward @ backward
        if energy <= 0:
            break
        partial = float(np.clip(2 * (forward @ backward) / energy, -1 + 1e-12, 1 - 1e-12))
        forward, backward = forward - partial * backward, backward - partial * forward
        ratio *= (1 + partial) / (1 - partial)
        criterion += count * np.log1p(-(partial**2)) + np.log(count)
        if criterion < lowest or order == 1:
            best, lowest = (ratio, order), criterion
    return best


def long_run_root(pulls: np.ndarray) -> np.ndarray:
    """A symmetric matrix that widens errors of one sigma, from each row's pull on them.

    The rows are in time order. With independent noise of the stated size, the squares in each
    column sum to about 1, and the result is the identity.
    """
    identity, false_alarm = np.eye(pulls.shape[1]), 0.6 * _FALSE_ALARM
    while len(pulls) >= _FEWEST_ROWS and pulls.size:
        pulls = pulls - pulls.mean(axis=0)
        directions = _remembering(pulls, false_alarm)
        if directions is not None:
            factors = [_widening(series) for series in (pulls @ directions).T]
            return identity + directions * (np.array(factors) - 1) @ directions.T
        pulls, false_alarm = _summed(pulls), _FALSE_ALARM / 10
    return identity


def _remembering(pulls: np.ndarray, false_alarm: float) -> np.ndarray | None:
    """Directions that each have a memory of their own; None if neighbours look independent."""
    sizes, axes = np.linalg.eigh(pulls.T @ pulls)
    live = sizes > 1e-8
    even = pulls @ (axes[:, live] / np.sqrt(sizes[live]))
    lagged = even[1:].T @ even[:-1]
    memories, turn = np.linalg.eigh((lagged + lagged.T) / 2)
    pairs = max(len(memories) * (len(memories) + 1) // 2, 1)
    if len(pulls) * np.sum(np.maximum(memories, 0) ** 2) < special.chdtri(pairs, 2 * false_alarm):
        return None
    return axes[:, live] @ turn


def _widening(pulls: np.ndarray) -> float:
    ratio = inflation(pulls)
    found = float(np.sqrt(max(ratio * _level(pulls * np.sqrt(len(pulls)), ratio), 1.0)))
    if _remembering(pulls[:, None], _FALSE_ALARM) is None:
        return max(found, long_run_root(_summed(pulls[:, None])).item())
    return found


def _summed(pulls: np.ndarray) -> np.ndarray:
    """The memory of a tag that is read only every so many rows shows in sums of rows."""
    return np.add.reduceat(pulls, np.arange(0, len(pulls), 4))


def _level(series: np.ndarray, ratio: float) -> float:
    """The variance of noise with a memory, over the stated one.

    It is less after a filter, and more if the sigma was judged from neighbouring readings, which
    share their slow part.
    """
    scatter = np.mean(series**2)
    seen = scatter / (1 - min(ratio / len(series), 0.5))  # some went with the mean
    plausible = min(seen * (1 + 2 * np.sqrt(ratio / len(series))), 2 * scatter)
    # Scatter that the memory does not account for is the global test's business.
    hidden = min(ratio, 2 * scatter / max(np.mean(np.diff(series) ** 2), 1e-300))
    return float(max(min(plausible, 1.0), min(seen, max(hidden, 1.0))))


def mean_inflation(errors: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """By window and tag: how much a mean over `counts` neighbouring rows is less certain.

    `errors` has the rows in time order, in sigmas from their window's centre, and NaN where there
    is no reading. The windows are taken to follow each other in time.
    """
    factors = np.ones(counts.shape)
    for k in np.flatnonzero(counts.max(axis=0, initial=0) > 2):
        series, rows = np.clip(errors[~np.isnan(errors[:, k]), k], -5, 5), counts[:, k].astype(int)
        owner = np.repeat(np.arange(len(rows)), rows)[: len(series)]
        roughness, error, _ = _roughness(series, owner)
        if (
            len(series) >= _FEWEST_ROWS
            and 1 - roughness > -special.ndtri(_FALSE_ALARM / 10) * error
        ):
            # A mean has at most what the scatter around it leaves of one reading's variance.
            scatter, rows = min(series.var(), 1.0), np.maximum(rows, 1)
            most = np.maximum(rows * max(1 - 0.8 * scatter, scatter), 1)
            factors[:, k] = np.clip(_of_windows(series, owner, rows), 1, most)
    return factors


def _roughness(series: np.ndarray, owner: np.ndarray) -> tuple[float, float, float]:
    """Von Neumann's ratio within windows, its standard error, and half the mean square step.

    For independent rows the ratio is 1, however short the windows are.
    """
    sizes = np.bincount(owner)
    series = series - (np.bincount(owner, series) / np.maximum(sizes, 1))[owner]
    steps = np.diff(series)[np.diff(owner) == 0]
    if not steps.any() or sizes.max() < 3:
        return 1.0, 1.0, 0.0
    error = np.sqrt(np.sum(np.maximum(sizes - 2, 0))) / len(steps)
    return (steps @ steps) / (2 * series @ series), error, (steps @ steps) / (2 * len(steps))


def _of_windows(series: np.ndarray, owner: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Fit a first-order process to the means of blocks within the windows."""
    usual = round(np.mean(np.bincount(owner)[owner]))
    size = max(round(inflation(series)), 4)
    size = max(min(size, usual // 5, len(series) // _FEWEST_BLOCKS), 1)
    starts = np.flatnonzero((np.arange(len(owner)) - np.searchsorted(owner, owner)) % size == 0)
    whole = np.diff(starts, append=len(owner)) == size
    means = np.add.reduceat(series, starts)[whole] / size
    roughness, error, step = _roughness(means, owner[starts[whole]])
    # A window's centre takes some of the slow noise with it, and a short one's most.
    memories, blocks = np.linspace(0.99, -0.3, 130), max(usual // size, 3)
    expected = (1 - memories) * (blocks - 1) / (blocks - _of_mean(memories, blocks))
    memory = float(np.interp(roughness - error / 2, expected, memories))
    return size * step / (1 - memory) * _of_mean(max(memory, 0.0), np.maximum(rows / size, 1))


def _of_mean(memory: float | np.ndarray, rows: int | np.ndarray) -> np.ndarray:
    """The inflation of a mean over some rows of a first-order process."""
    tail = 2 * memory * (1 - np.power(memory, rows)) / (rows * (1 - memory) ** 2)
    return (1 + memory) / (1 - memory) - tail
