"""What instruments make of the truth: biases, noise, outliers and gaps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError, suggestion
from estimators.problem.biases import bias_terms
from estimators.problem.correlations import correlations_of
from estimators.problem.instruments import Instrument
from estimators.simulation.checks import by_name, generator, over_rows
from estimators.simulation.course import named

_NEUTRAL = {"offset": 0.0, "gain": 1.0}


@dataclass(frozen=True)
class Errors:
    """The arguments of `simulate` that leave the truth alone."""

    offsets: Any
    gains: Any
    correlations: Any
    autocorrelation: Any
    outliers: Any
    outlier_size: Any
    gaps: Any


@dataclass(frozen=True, eq=False)
class Meters:
    instruments: tuple[Instrument, ...]
    true: pd.DataFrame  # by row and tag, in the instrument's unit

    def read(self, errors: Errors, seed: int) -> tuple[pd.DataFrame, pd.Series, pd.DataFrame]:
        """The readings, the planted biases, and where the outliers are."""
        tags, true = list(self.true), self.true.to_numpy()
        offset, offsets = self._bias("offset", errors.offsets)
        gain, gains = self._bias("gain", errors.gains)
        sigma = self._sigma()

        random = generator(seed, 3)
        missing = random.random(true.shape) < by_name(errors.gaps, "gaps", tags, 1)
        missing = missing & (sigma > 0) | np.isnan(true + sigma)
        wild = random.random(true.shape) < by_name(errors.outliers, "outliers", tags, 1)
        size = by_name(errors.outlier_size, "outlier_size", tags)
        wild &= (sigma > 0) & (size > 0) & ~missing
        spikes = wild * size * random.choice([-1.0, 1.0], true.shape)

        readings = offset + gain * true + sigma * (self._noise(errors, seed) + spikes)
        return (
            pd.DataFrame(np.where(missing, np.nan, readings), self.true.index, tags),
            self._planted(offsets | gains),
            pd.DataFrame(wild, self.true.index, tags),
        )

    def _sigma(self) -> np.ndarray:
        columns = []
        for meter, true in zip(self.instruments, self.true.to_numpy().T, strict=True):
            if meter.sigma is None and meter.relative_sigma is None:
                raise InputError(
                    f"Instrument {meter.tag!r} has no noise to simulate. "
                    "Give it a sigma or a relative_sigma."
                )
            sigma = 0.0 if meter.sigma is None else meter.sigma
            if np.ndim(sigma):
                sigma = over_rows(sigma, self.true.index, f"The sigma of {meter.tag!r}")
            columns.append(np.hypot(sigma, (meter.relative_sigma or 0.0) * true))
        return np.column_stack(columns)

    def _noise(self, errors: Errors, seed: int) -> np.ndarray:
        """Of variance 1 in every row."""
        tags = list(self.true)
        noise = generator(seed, 2).standard_normal(self.true.shape)
        memory = by_name(errors.autocorrelation, "autocorrelation", tags, 1)
        wanted = correlations_of(errors.correlations, tags)
        linked, kept = wanted.linked, np.sqrt(1 - memory**2)
        if len(linked):
            # Unequal memories weaken a correlation, so the fresh noise needs more of it.
            own, fresh = memory[linked], kept[linked]
            stronger = wanted.matrix * (1 - np.outer(own, own)) / np.outer(fresh, fresh)
            if np.linalg.eigvalsh(stronger)[0] < 1e-10:
                raise InputError(
                    "Tags whose autocorrelations differ so much cannot be correlated so "
                    "strongly. Give correlated tags the same autocorrelation."
                )
            for rows, matrix in (slice(0, 1), wanted.matrix), (slice(1, None), stronger):
                noise[rows, linked] = noise[rows, linked] @ np.linalg.cholesky(matrix).T
        for k in np.flatnonzero(memory):
            from scipy.signal import lfilter

            noise[1:, k] *= kept[k]
            noise[:, k] = lfilter([1.0], [1.0, -memory[k]], noise[:, k])
        return noise

    def _bias(self, kind: str, given: Any) -> tuple[np.ndarray, dict[tuple[str, str], float]]:
        """By row and tag, and the mean of each as it was named."""
        tags, devices = list(self.true), [meter.device for meter in self.instruments]
        sizes, means = np.full(self.true.shape, _NEUTRAL[kind]), {}
        # A tag's own value goes before that of its device.
        for name, value in sorted(named(given, f"{kind}s").items(), key=lambda e: e[0] in tags):
            members = [k for k, device in enumerate(devices) if name in (device, tags[k])]
            if not members:
                raise InputError(
                    f"{kind}s names {name!r}, which is no tag or device."
                    f"{suggestion(name, [*tags, *devices])}"
                )
            by_row = over_rows(value, self.true.index, f"The {kind} of {name!r}")
            if np.isnan(by_row).any():
                raise InputError(f"The {kind} of {name!r} is missing in some rows. Fill them in.")
            sizes[:, members] = by_row[:, None]
            means[name, kind] = float(by_row.mean() if np.ndim(value) else by_row[0])
        for term in bias_terms(self.instruments):
            own = sizes[:, list(term.instruments)]
            if term.kind == kind and (term.device, kind) not in means:
                means[term.device, kind] = float(own.mean())
        return sizes, means

    def _planted(self, means: dict[tuple[str, str], float]) -> pd.Series:
        """In the order of a result's biases, and then those that are not estimated."""
        keys = list({(t.device, t.kind): 0.0 for t in bias_terms(self.instruments)} | means)
        levels = [[key[0] for key in keys], [key[1] for key in keys]]
        index = pd.MultiIndex.from_arrays(levels, names=["device", "kind"])
        return pd.Series([means[key] for key in keys], index, dtype=float, name="planted")
