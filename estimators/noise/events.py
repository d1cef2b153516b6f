"""Spikes and jumps, found so that they do not count as noise."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.special import ndtr, stdtrit

from estimators.noise.signal import FEWEST_READINGS, Signal, robust_scale

_SPIKE_SIGMAS, _JUMP_SIGMAS = 3.5, 4.5
_JUMP_SIDE = 4  # readings averaged on each side of a possible jump


@dataclass(frozen=True)
class Stretches:
    """A signal without its spikes, cut at its jumps.

    Attributes:
        jumps: For each reading, the height of the jump that leads to it, or 0.
        rough_sigma: The scatter between neighbours, against which the events were judged.
    """

    signal: Signal
    jumps: np.ndarray
    rough_sigma: float

    @property
    def labels(self) -> np.ndarray:
        """The number of each reading's stretch."""
        return np.cumsum(self.jumps != 0)

    def joined(self) -> Signal:
        """Return the signal with its jumps taken out."""
        steps, jumps = np.diff(self.signal.values), self.jumps[1:]
        # In a filtered log the swings of the noise itself pass for small jumps. They must stay.
        intervals = np.clip(np.diff(self.signal.times), 1, _JUMP_SIDE)
        swing = robust_scale(steps / intervals - np.median(steps / intervals))
        steps -= np.where(np.abs(jumps) > 3 * swing * intervals, jumps, 0)
        return replace(self.signal, values=np.append(0, np.cumsum(steps)))


def find_stretches(signal: Signal) -> Stretches:
    """Drop the spikes, and find the jumps in what is left."""
    steps = _steps_off_trend(signal)
    flat = signal.values - np.append(0, np.cumsum(np.diff(signal.values) - steps))
    spikes = flat - median_filter(flat, size=7, mode="mirror")
    limit = _limit(_SPIKE_SIGMAS, len(signal)) * _rough_sigma(signal, steps)
    if np.sum(ordinary := np.abs(spikes) <= limit) >= FEWEST_READINGS:
        signal = signal[ordinary]
    steps = _steps_off_trend(signal)
    sigma = _rough_sigma(signal, steps)
    return Stretches(signal, np.append(0, np.where(_are_jumps(steps, sigma), steps, 0)), sigma)


def _steps_off_trend(signal: Signal) -> np.ndarray:
    """Return the changes between neighbours, less what the local slope explains."""
    times, values = signal.times, signal.values
    lag = 3 if len(signal) > 20 else 1
    slopes = (values[lag:] - values[:-lag]) / (times[lag:] - times[:-lag])
    if len(slopes) > 21:
        slopes = median_filter(slopes, size=21, mode="mirror")
    else:
        slopes[:] = np.median(slopes)
    return np.diff(values) - np.pad(slopes, lag // 2, mode="edge") * np.diff(times)


def _rough_sigma(signal: Signal, steps: np.ndarray) -> float:
    # A spike spoils two steps but one value, so on a flat signal the values stand more spikes.
    spread = robust_scale(signal.values - np.median(signal.values), signal.resolution)
    scatter = robust_scale(steps, signal.resolution) / np.sqrt(2)
    return float(max(min(spread, scatter) or scatter, signal.resolution / 2))


def _are_jumps(steps: np.ndarray, sigma: float) -> np.ndarray:
    """Mark the steps that stand out alone, or across which the mean of a few readings does."""
    limit = _limit(_JUMP_SIGMAS, len(steps) + 1)
    weights = 1 - np.abs(np.arange(1 - _JUMP_SIDE, _JUMP_SIDE)) / _JUMP_SIDE
    shifts = np.abs(np.convolve(np.pad(steps, _JUMP_SIDE - 1, mode="symmetric"), weights, "valid"))
    usual = max(sigma * np.sqrt(2 / _JUMP_SIDE), robust_scale(shifts))
    peaks = (shifts > limit * usual) & (shifts == maximum_filter1d(shifts, 2 * _JUMP_SIDE - 1))
    peaks[: _JUMP_SIDE - 1] = peaks[1 - _JUMP_SIDE :] = False  # one side is too short there
    return peaks | (np.abs(steps) > limit * np.sqrt(2) * sigma)


def _limit(sigmas: float, count: int) -> float:
    """Widen a limit for a short log, whose rough sigma is itself uncertain."""
    return float(stdtrit(count / 2, ndtr(sigmas)))
