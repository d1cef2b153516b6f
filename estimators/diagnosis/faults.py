"""What can be wrong, and how it runs in time."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.problem.build import Posed


class Cause(NamedTuple):
    """A device's offset or gain, or a leak at a balance."""

    name: str
    form: str  # "offset", "gain" or "leak"
    members: tuple[int, ...]  # the device's instruments, or the balance's row
    part: bool = False  # one tag of a device that has several


class Fault(NamedTuple):
    cause: int  # its position among the causes
    course: str = "constant"  # or "step" or "drift"
    onset: int = 0  # the rank of a window in time


@dataclass(frozen=True, eq=False)
class Timeline:
    """The order of the windows and rows: by time in a log, and else as given."""

    windows: np.ndarray  # by rank
    rows: np.ndarray  # the problem's rows, earliest first
    clock: np.ndarray  # by rank, from 0 to 1
    counts: np.ndarray  # of rows, by rank

    @classmethod
    def of(cls, posed: Posed) -> "Timeline":
        readings, times = posed.problem.readings, posed.times
        if times is None or posed.readings.index.hasnans:
            times = posed.windows.rows
        elapsed = (times - times.min()).astype(float)
        counts = np.diff(readings.first_rows)
        middle = readings.total(elapsed) / counts
        windows = np.argsort(middle, kind="stable")
        clock = middle[windows] - middle.min()
        rows = np.argsort(elapsed, kind="stable")
        return cls(windows, rows, clock / (clock[-1] or 1.0), counts[windows])

    def __len__(self) -> int:
        return len(self.windows)

    @cached_property
    def ranks(self) -> np.ndarray:
        return np.argsort(self.windows)

    def strength(self, course: str, onset: int) -> np.ndarray:
        """By rank, the share of its final size that a fault has."""
        if course == "drift":
            start = self.clock[onset]
            return np.maximum(self.clock - start, 0.0) / ((1 - start) or 1.0)
        return (np.arange(len(self)) >= onset).astype(float)

    def profile(self, fault: Fault) -> np.ndarray:
        """The same by window."""
        return self.strength(fault.course, fault.onset)[self.ranks]

    def possible_onsets(self, course: str) -> np.ndarray:
        """By rank. A change in fewer than three rows is an outlier, and a drift needs four."""
        if course == "drift":
            return (np.arange(len(self)) <= len(self) - 4) & (self.clock < 1)
        before = np.cumsum(self.counts) - self.counts
        return (before >= 3) & (self.counts.sum() - before >= 3)
