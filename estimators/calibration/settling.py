"""Noise and gross errors, each estimated with the other known, in turn until they settle."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimators.calibration.components import components
from estimators.errors import InputError, listing, suggestion
from estimators.inference.assessment import assess
from estimators.noise import estimate_noise
from estimators.noise.estimate import estimate_noise_parts
from estimators.objectives import Hampel
from estimators.problem.build import Posed, Setup, is_input, pose, set_up
from estimators.problem.instruments import Instrument
from estimators.problem.switches import Switch
from estimators.reconcile import checked_options
from estimators.results.assemble import assemble
from estimators.results.result import Result
from estimators.solvers.fit import fit
from estimators.solvers.fitted import Fit

_HAMPEL = Hampel()
_METHODS = ("auto", "log", "residuals")
_ROUNDS = 25
_SETTLED = 0.01  # the largest change of a sigma in a round
_CLEARLY_GROSS = 4.0  # sigmas; leaving out nearer readings would trim the noise itself


class SettledNoise(NamedTuple):
    """The instruments with their estimated noise, and the result that they give."""

    instruments: list[Instrument]
    result: Result


def settle_noise(
    model: Any,
    readings: Any,
    instruments: Iterable[Instrument],
    *,
    method: str = "auto",
    keep: Iterable[str] = (),
    objective: Any = _HAMPEL,
    parameters: Any = (),
    window: Any = None,
    solver: str = "auto",
    confidence: float = 0.95,
    switches: Sequence[Switch] = (),
    units: Mapping[str, str] | None = None,
) -> SettledNoise:
    """Estimate the noise and the gross errors in turn, and return `(instruments, result)`.

    A stated `sigma` or `relative_sigma` is replaced, and only says which kind of noise to look
    for. Exact inputs and sigmas given by row are kept. A steady bias is not counted as noise.
    The other arguments are those of `reconcile`; the objective should be a robust one.

    Args:
        method: "log" takes each tag's scatter around its trend, as `estimate_noise` does, without
            the readings that the fit discounts. "residuals" takes it from how the balances fail
            to close, which also works where the plant moves from row to row, but needs enough
            balances to tell the meters apart. "auto" goes on to that if the balances close far
            better than the sigmas from the log allow.
        keep: Tags whose stated noise is to stay.
    """
    options = checked_options("sequential", solver, confidence, False, True)
    if method not in _METHODS:
        raise InputError(
            f"method is {method!r}.{suggestion(method, _METHODS)} Use {listing(_METHODS)}."
        )
    setup = set_up(
        model,
        instruments,
        objective=objective,
        parameters=parameters,
        switches=switches,
        units=units,
    )
    with np.errstate(all="ignore"):
        rounds = _Rounds(setup, readings, window, solver, keep)
        notes = rounds.from_log(1 if method == "residuals" else _ROUNDS)
        if method == "residuals" or (method == "auto" and rounds.too_large()):
            notes = rounds.from_residuals()
        posed = replace(rounds.posed, notes=(*rounds.posed.notes, *notes))
        shown = window if np.ndim(window) == 0 else "labels"
        described = {"objective": setup.objective, "window": str(shown)}
        result = assemble(posed, rounds.fit, options, described)
    return SettledNoise(list(posed.problem.instruments), result)


class _Rounds:
    """Holds the instruments of the latest round, as posed and as fitted."""

    posed: Posed
    fit: Fit

    def __init__(self, setup: Setup, readings: Any, window: Any, solver: str, keep: Any) -> None:
        self._setup, self._readings, self._window, self._solver = setup, readings, window, solver
        keep, meters = {keep} if isinstance(keep, str) else set(keep), setup.instruments
        stated = [i.tag for i in meters if i.sigma is not None or i.relative_sigma is not None]
        for tag in keep - set(stated):
            raise InputError(
                f"keep names {tag!r}, which is no instrument with a stated noise."
                f"{suggestion(tag, stated)}"
            )
        self.posed = pose(setup, readings, window)
        self._free = self.posed.readings.notna().any().to_numpy() & np.array(
            [not (i.tag in keep or is_input(i) or i.sigma_by_row) for i in meters]
        )
        self._tags = np.array([i.tag for i in meters], dtype=object)

    def _refit(self, instruments: Iterable[Instrument]) -> None:
        setup = replace(self._setup, instruments=tuple(instruments))
        self.posed = pose(setup, self._readings, self._window)
        self.fit = fit(self.posed.problem, self._solver)

    def _sizes(self, instruments: Sequence[Instrument]) -> np.ndarray:
        """Each free instrument's noise at its usual reading."""
        usual = self.posed.problem.typical
        sizes = [
            np.hypot(i.sigma or 0.0, (i.relative_sigma or 0.0) * usual[k])
            for k, i in enumerate(instruments)
            if self._free[k]
        ]
        return np.array(sizes)

    def from_log(self, most: int) -> list[str]:
        table, rows = self.posed.readings, self.posed.windows.rows
        gross = np.zeros(table.shape, dtype=bool)
        for done in range(most):
            sound = table.mask(gross)
            found = [
                _from_column(i, sound.iloc[:, [k]]) if self._free[k] else i
                for k, i in enumerate(self._setup.instruments)
            ]
            change = self._sizes(found) / self._sizes(self.posed.problem.instruments) - 1
            if done and np.abs(change).max(initial=0.0) < _SETTLED:
                return [self._said("the scatter of the log")]
            self._refit(found)
            seen = assess(self.fit)
            far = np.abs(seen.adjustments) > _CLEARLY_GROSS
            # What is nearly always discounted is biased, and its scatter is still its noise.
            far &= seen.discounted & (far.sum(axis=0) < 0.5 * table.count().to_numpy())
            gross[rows] |= far
        return [self._said("the scatter of the log"), _unsettled()]

    def too_large(self) -> bool:
        return bool((components(self.fit).too_small() & self._free).any())

    def from_residuals(self) -> list[str]:
        notes, free = [_unsettled()], self._free
        for _ in range(_ROUNDS):
            parts = components(self.fit)
            free = self._free & parts.checked
            ratio, sigma = parts.ratios(free, self._tags.tolist())
            # A variance lost among its neighbours' may come out at or below zero.
            factors = np.ones(len(free))
            factors[free] = np.sqrt(np.clip(np.maximum(ratio, sigma), 1e-4, 100.0))
            if np.abs(factors - 1).max() < _SETTLED:
                notes = []
                break
            self._refit(map(_scaled, self.posed.problem.instruments, factors.tolist()))
        if len(vague := self._tags[free][sigma > 0.5]):
            notes.append(
                f"The noise of {listing(vague)} is hard to see beside that of other meters, so "
                "it is known only roughly, and may be much smaller."
            )
        if len(unchecked := self._tags[self._free & ~free]):
            notes.append(
                f"No balance checks {listing(unchecked)}, so the noise there is from the log, "
                "and includes any fast movement of the plant."
            )
        return [self._said("the residuals of the balances"), *notes]

    def _said(self, source: str) -> str:
        tags = listing(self._tags[self._free]) or "no tag"
        return f"The noise of {tags} was estimated from {source}, without gross errors."


def _unsettled() -> str:
    return f"The noise had NOT settled after {_ROUNDS} rounds. Treat the sigmas as rough."


def _from_column(instrument: Instrument, column: pd.DataFrame) -> Instrument:
    if not instrument.relative_sigma:
        return replace(instrument, sigma=float(estimate_noise(column).iloc[0]))
    if not instrument.sigma:
        return replace(
            instrument, relative_sigma=float(estimate_noise(column, relative=True).iloc[0])
        )
    sigma, relative = estimate_noise_parts(column).iloc[0].tolist()
    return replace(instrument, sigma=sigma, relative_sigma=relative)


def _scaled(instrument: Instrument, factor: float) -> Instrument:
    if factor == 1:
        return instrument
    parts = {name: getattr(instrument, name) for name in ("sigma", "relative_sigma")}
    return replace(instrument, **{name: factor * size for name, size in parts.items() if size})
