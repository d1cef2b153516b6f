"""The textbook tests for gross errors, made on each window alone."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from estimators.diagnosis.case import Case, Trial
from estimators.diagnosis.critical import sidak_level
from estimators.diagnosis.nodal import nodal_scores
from estimators.diagnosis.probe import Probe
from estimators.errors import listing
from estimators.problem.build import set_up
from estimators.problem.instruments import Instrument
from estimators.problem.switches import Switch
from estimators.reconcile import checked_options
from estimators.results.assemble import assemble
from estimators.results.result import Result

_VDI_FLOOR = 0.1  # of a reading's variance: the least that its adjustment's is taken to be


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClassicalTests:
    """Tables by window. A statistic is NaN where nothing can be tested.

    Attributes:
        result: The least-squares reconciliation that was tested.
        statistics: A table for each test, by its name.
            "global": `chi2`, the sum of squared standardised adjustments.
            "constraint": by equation, its imbalance at the readings in sigmas, left less right.
            "measurement": by tag, the adjustment in its own sigmas, as `Result.scores`.
            "glr": by tag and leaking balance, twice the log likelihood ratio for one fault.
            "vdi": by tag, the local test of VDI 2048.
        critical: By test, the level for the size of its statistics. All but that of "vdi" are
            corrected for the number of tests made in the window.
        passed: By test, whether no statistic exceeds its level. False in an unsolved window.
        sizes: The bias or leak that each likelihood ratio stands for.
        quality: VDI 2048's global criterion: chi-square over its critical level, at most 1.
        notes: What could not be tested, and why.
    """

    result: Result
    statistics: Mapping[str, pd.DataFrame]
    critical: pd.DataFrame
    passed: pd.DataFrame
    sizes: pd.DataFrame
    quality: pd.Series
    notes: tuple[str, ...]

    def failures(self) -> pd.DataFrame:
        """A row for each statistic beyond its level; in each test and window the largest first."""
        parts = []
        for test, table in self.statistics.items():
            values, levels = table.to_numpy(), self.critical[test].to_numpy()
            windows, columns = np.nonzero(np.abs(values) > levels[:, None])
            order = np.lexsort((-np.abs(values[windows, columns]), windows))
            windows, columns = windows[order], columns[order]
            found = {"window": table.index[windows].to_flat_index(), "test": test}
            found |= {"name": table.columns[columns], "statistic": values[windows, columns]}
            parts.append(pd.DataFrame(found | {"critical": levels[windows]}))
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    def __repr__(self) -> str:
        failures, lines = self.failures(), []
        for test, passed in self.passed.items():
            names = failures["name"][failures["test"] == test].value_counts(sort=False)
            worst = listing(names.sort_values(ascending=False, kind="stable").index)
            line = f"{test}: {passed.sum():,} of {len(passed):,} windows pass."
            if self.critical[test].isna().all():
                line = f"{test}: nothing to test."
            lines.append(line + f" Beyond the level: {worst}." * bool(worst))
        return "\n".join([*lines, *(f"- {note}" for note in self.notes)])


def classical_tests(
    model: Any,
    readings: Any,
    instruments: Iterable[Instrument],
    *,
    confidence: float = 0.95,
    leaks: Any = (),
    window: Any = None,
    parameters: Any = (),
    correlations: Mapping[Any, float] | None = None,
    switches: Sequence[Switch] = (),
    units: Mapping[str, str] | None = None,
    solver: str = "auto",
) -> ClassicalTests:
    """Make the global, constraint, measurement, likelihood ratio and VDI 2048 tests.

    The arguments are those of `find_gross_errors`. `confidence` holds for each test in each
    window, so in a long log some windows fail by chance.

    Raises:
        InputError: For bad input.
    """
    options = checked_options("sequential", solver, confidence, False, True)
    setup = set_up(
        model,
        instruments,
        parameters=parameters,
        correlations=correlations,
        switches=switches,
        units=units,
    )
    with np.errstate(all="ignore"):
        case = Case.of(setup, readings, window, leaks)
        trial = Trial.of(case, (), {}, np.zeros(case.problem.readings.values.shape, bool), solver)
        result = assemble(case.posed, trial.fit, options, case.described)
        probe = Probe.of(case, trial)
        ratios, sizes, shares = _likelihood_ratios(probe, trial)
        nodal = nodal_scores(trial.fit)

    index, windows, alpha = result.windows.index, result.windows, 1 - confidence
    names = [*case.problem.tags, *(f"leak at {leak.name}" for leak in case.leaks)]
    dof = windows["redundancy"].where(windows["p_value"].notna())
    statistics = {
        "global": windows[["chi2"]].where(dof.notna().to_numpy()[:, None]),
        "constraint": pd.DataFrame(nodal, index, list(case.problem.layout.equations)),
        "measurement": result.scores,
        "glr": pd.DataFrame(ratios, index, names),
        "vdi": result.scores.abs() * np.sqrt(np.minimum(shares / _VDI_FLOOR, 1.0)),
    }

    def level(test: str) -> np.ndarray:
        counts, which = np.unique(statistics[test].count(axis=1), return_inverse=True)
        return np.array([sidak_level(alpha, n) if n else np.nan for n in counts])[which]

    levels = {
        "global": special.chdtri(dof.to_numpy(dtype=float), alpha),
        "constraint": level("constraint"),
        "measurement": level("measurement"),
        "glr": level("glr") ** 2,
        "vdi": np.where(np.isnan(level("vdi")), np.nan, sidak_level(alpha, 1)),
    }
    passed = {
        test: trial.solved & ~(np.abs(table.to_numpy()) > levels[test][:, None]).any(axis=1)
        for test, table in statistics.items()
    }
    return ClassicalTests(
        result=result,
        statistics=statistics,
        critical=pd.DataFrame(levels, index),
        passed=pd.DataFrame(passed, index),
        sizes=pd.DataFrame(sizes, index, names),
        quality=(windows["chi2"] / levels["global"]).rename("quality"),
        notes=(*_notes(statistics), *case.notes),
    )


def _likelihood_ratios(probe: Probe, trial: Trial) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By window and tag or leak, with the sizes; and by tag the share of it that is checked."""
    count = len(probe.problem.instruments)
    width, layout = count + len(probe.case.leaks), trial.fit.problem.layout
    scale = trial.fit.eliminator.scales.columns[layout.shared]
    system = trial.fit.identifiability.system.with_priors(layout, trial.fit.state.shared, scale)
    spread = scale[:, None] * system.solve(trial.fit.identifiability.held).spread
    along, weight = np.full((2, len(probe.problem), width), np.nan)
    for piece in probe.pieces():
        own, shared = piece.columns[:, :, :width], piece.columns[:, :, width:] @ spread
        whole = np.sum(own**2, axis=1)
        left = whole - np.sum((own.mT @ shared) ** 2, axis=2)
        weight[piece.windows] = np.where(left > 1e-8 * whole, left, np.nan)
        along[piece.windows] = (piece.residual[:, None] @ own)[:, 0]
    return along**2 / weight, along / weight, _checked_shares(probe)


def _checked_shares(probe: Probe) -> np.ndarray:
    """By window and tag, the variance of the adjustment over that of the reading."""
    shares = np.full(probe.true.shape, np.nan)
    for windows, chunk in probe.linearised(probe.solved):
        weight = chunk.problem.readings.total(chunk.misfit.precision**2)
        for local in chunk.groups:
            own = local.response[:, :, : local.elimination.free] @ local.spread
            shares[windows[local.windows]] = 1 - np.sum(own**2, axis=2) * weight[local.windows]
    return shares.clip(0)


def _notes(statistics: Mapping[str, pd.DataFrame]) -> Iterable[str]:
    untested = {test: table.columns[table.isna().all()] for test, table in statistics.items()}
    if len(untested["constraint"]):
        yield (
            f"There is no constraint test for {listing(map(repr, untested['constraint']))}: an "
            "unmeasured or estimated quantity takes part. The other tests combine the equations, "
            "and so still use them."
        )
    if len(untested["glr"]):
        yield f"Nothing checks {listing(untested['glr'])}."
