"""One tag's readings in time order, less the values that a logger merely held."""

from dataclasses import dataclass, replace

import numpy as np

FEWEST_READINGS = 5
_RUNS, _RUN_LENGTH = 25, 2048  # these many readings give a white noise's sigma to 0.4 %


@dataclass(frozen=True)
class Signal:
    """Finite values at rising times.

    Attributes:
        resolution: The step to which the values are rounded, or 0.
        stuck: Whether the values change too seldom to show any noise.
    """

    times: np.ndarray
    values: np.ndarray
    resolution: float = 0.0
    stuck: bool = False

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: np.ndarray) -> "Signal":
        return replace(self, times=self.times[rows], values=self.values[rows])


def make_signal(times: np.ndarray, values: np.ndarray) -> Signal:
    """Prepare finite readings that are sorted by time. Its unit of time is the usual interval."""
    changed = np.append(True, np.diff(values) != 0)
    if changed.sum() < min(FEWEST_READINGS, len(values) / 2):
        return Signal(times, values, _last_digit(np.median(values)), stuck=True)
    resolution = _resolution(values)
    fresh = ~_held(values, changed, resolution) & (changed | np.append(True, np.diff(times) > 0))
    if fresh.sum() >= FEWEST_READINGS:
        times, values = times[fresh], values[fresh]
    intervals = np.diff(times)
    usual = np.median(intervals[intervals > 0]) if intervals.any() else 1.0
    # Readings that share a time must stay apart, or no curve could be laid through them.
    times = np.append(0, np.cumsum(np.clip(intervals / usual, 0.1, 1e4)))
    signal = Signal(times, values, resolution)
    if len(signal) <= _RUNS * _RUN_LENGTH:
        return signal
    starts = np.linspace(0, len(signal) - _RUN_LENGTH, _RUNS).astype(int)
    return signal[np.add.outer(starts, np.arange(_RUN_LENGTH)).ravel()]


def contrasts(signal: Signal, lag: int) -> np.ndarray:
    """Return third differences of readings `lag` apart, scaled to keep white noise's variance.

    They are divided differences, so a parabola in time cancels across gaps too.
    """
    count = len(signal) - 3 * lag
    rows = [slice(step * lag, step * lag + count) for step in range(4)]
    total, norm = np.zeros(count), np.zeros(count)
    for row in rows:
        a, b, c = (signal.times[row] - signal.times[other] for other in rows if other != row)
        weight = 1 / (a * b * c)
        total += weight * (signal.values[row] - signal.values[rows[0]])
        norm += weight**2
    return total / np.sqrt(norm)


def robust_scale(errors: np.ndarray, resolution: float = 0.0) -> float:
    """Return the root mean square of the errors within 3 sigma, consistent for normal noise."""
    sizes = np.abs(errors)
    scale = np.median(sizes) / 0.6745
    reach = 3 + 15 / len(sizes)  # the scale of a few errors is too unsure to trim closely
    for _ in range(4):
        inside = sizes[sizes <= reach * max(scale, resolution / 2)]
        scale = np.sqrt(np.mean(inside**2)) / 0.9866
    return float(scale)


def _resolution(values: np.ndarray) -> float:
    levels = np.unique(values)
    gaps = np.diff(levels)
    gaps = gaps[gaps > 1e-12 * np.abs(levels[1:])]
    # Unless values recur, the smallest gap is only the slope of a trend.
    return float(gaps.min()) if gaps.size and len(levels) < 0.9 * len(values) else 0.0


def _held(values: np.ndarray, changed: np.ndarray, resolution: float) -> np.ndarray:
    """Mark the repeats in runs of one value that are too long for rounding to explain."""
    usual_step = np.median(np.abs(np.diff(values[changed])))
    repeat_chance = 0.97 if usual_step < 1.5 * resolution else 0.3 * resolution / usual_step
    run = np.cumsum(changed) - 1
    return ~changed & (repeat_chance ** (np.bincount(run) - 1) < 0.01)[run]


def _last_digit(value: float) -> float:
    """Return the place of the last decimal, but at least 0.1 % so that it never acts as exact."""
    decimals = np.format_float_positional(value, precision=7, fractional=False).partition(".")[2]
    return max(10.0 ** -len(decimals.rstrip("0")), 1e-3 * abs(float(value)))
