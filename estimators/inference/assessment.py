"""Values, sigmas, classes and test statistics for every window, from one linearisation."""

from dataclasses import dataclass

import numpy as np

from estimators.inference.autocorrelation import mean_inflation
from estimators.inference.identifiability import information
from estimators.inference.propagation import Propagation
from estimators.inference.shared_errors import SharedErrors, shared_errors
from estimators.inference.slopes import Quantities, reading_slopes
from estimators.linear.dense import squares
from estimators.linear.local import UNCHECKED, Linearised, Local, chunks
from estimators.linear.state import Evaluation, Status
from estimators.problem.misfit import SUSPECT, Misfit
from estimators.solvers.fitted import Fit

CLASSES = ("unobservable", "observable", "nonredundant", "redundant", "fixed")
UNOBSERVABLE, OBSERVABLE, NONREDUNDANT, REDUNDANT, FIXED = range(5)


@dataclass(frozen=True, eq=False)
class Assessment:
    """NaN, or zero for a count, where a window did not converge."""

    errors: SharedErrors
    inflation: np.ndarray | None  # by window and instrument, of a mean over correlated rows
    # By window and quantity.
    values: np.ndarray
    sigmas: np.ndarray
    classes: np.ndarray
    # By window and instrument.
    expected: np.ndarray
    scores: np.ndarray
    # By window.
    chi2: np.ndarray
    redundancy: np.ndarray  # before the shared unknowns take their part
    leverage: np.ndarray  # that part
    excess: np.ndarray  # of chi2 over that of least squares, where no reading is suspect
    # By row and instrument.
    adjustments: np.ndarray
    weights: np.ndarray

    @property
    def discounted(self) -> np.ndarray:
        return ((self.adjustments > SUSPECT) | (self.adjustments < -SUSPECT)) & (self.weights < 0.5)


def assess(fit: Fit, times: np.ndarray | None = None, with_values: bool = True) -> Assessment:
    """`times` orders the rows, if they come from a log whose autocorrelation should count."""
    count, layout, readings = len(fit.problem), fit.problem.layout, fit.problem.readings
    by_quantity = (count, len(layout.quantities))
    found = Assessment(
        errors=shared_errors(fit, times),
        inflation=_inflation(fit, times),
        values=np.full(by_quantity, np.nan),
        sigmas=np.full(by_quantity, np.nan),
        classes=np.full(by_quantity, UNOBSERVABLE, dtype=np.int8),
        expected=np.full(readings.exact.shape, np.nan),
        scores=np.full(readings.exact.shape, np.nan),
        chi2=np.full(count, np.nan),
        redundancy=np.zeros(count, dtype=int),
        leverage=np.zeros(count),
        excess=np.zeros(count),
        adjustments=np.full(readings.values.shape, np.nan),
        weights=np.full(readings.values.shape, np.nan),
    )
    solved = np.flatnonzero(fit.state.status == Status.CONVERGED)
    for chunk in fit.linearised():
        windows, misfit = solved[chunk.windows], chunk.misfit
        rows, present = readings.rows_of(windows), chunk.problem.readings.present
        found.chi2[windows] = misfit.chi2
        found.adjustments[rows] = np.where(present, misfit.residuals * misfit.precision, np.nan)
        found.weights[rows] = np.where(present, misfit.weight / misfit.of_losses("peak"), np.nan)
        for local in chunk.groups:
            _assess_group(fit, chunk, local, windows, found, with_values)
    fixed = np.array(layout.quantity_kinds) == "fixed"
    for k in np.flatnonzero((layout.lower == layout.upper)[layout.local]):
        fixed[layout.quantities.index(layout.variables[k])] = True
    found.classes[:, fixed] = FIXED
    return found


def _inflation(fit: Fit, times: np.ndarray | None) -> np.ndarray | None:
    readings = fit.problem.readings
    if times is None or readings.one_row_each:
        return None
    solved, problem, state = fit.solved()
    errors = np.full(readings.values.shape, np.nan)
    for windows in chunks(problem):
        part, at = problem.take(windows), state.take(windows)
        misfit = Misfit(part, Evaluation(part, at, fit.eliminator.scales).expected, at.level)
        deviations = np.where(part.readings.present, misfit.residuals * misfit.precision, np.nan)
        # What a window's rows have in common may be a bias, and is no sign of memory.
        deviations -= part.readings.median(deviations)[part.readings.owner]
        errors[readings.rows_of(solved[windows])] = deviations
    order = np.argsort(times, kind="stable")
    factors = mean_inflation(errors[order], readings.total(readings.present))
    return factors if (factors > 1).any() else None


def _assess_group(
    fit: Fit,
    chunk: Linearised,
    local: Local,
    of_chunk: np.ndarray,
    found: Assessment,
    with_values: bool,
) -> None:
    problem, errors, windows = chunk.problem, found.errors, of_chunk[local.windows]
    counts = problem.readings.total(problem.readings.present)[local.windows]
    found.redundancy[windows] = counts.sum(axis=1) - local.rank
    found.leverage[windows] = squares(local.reduced[:, :, :-1] @ errors.spread).sum(axis=1)
    if problem.robust:
        found.excess[windows] = _excess(chunk, local)
    if not with_values:
        return

    inflation = None if found.inflation is None else found.inflation[of_chunk]
    propagation = Propagation(chunk, local, errors, inflation)
    limited = (fit.state.take(windows).limits != chunk.state.take(local.windows).limits).any(axis=1)
    scores, checked, unseen = _measurement_test(chunk, local, propagation, inflation, limited)
    found.scores[windows] = scores
    found.expected[windows] = np.where(unseen, np.nan, chunk.evaluation.expected[local.windows])

    quantities = Quantities(chunk, local, fit.eliminator.scales)
    values, (sigmas, unobservable) = quantities.values, propagation.of_quantities(quantities)
    unobservable = unobservable | ~np.isfinite(values)
    found.values[windows] = np.where(unobservable, np.nan, values)
    found.sigmas[windows] = np.where(unobservable, np.nan, sigmas)
    classes = np.full(values.shape, OBSERVABLE, dtype=np.int8)
    by_instrument = np.where(counts > 0, np.where(checked, REDUNDANT, NONREDUNDANT), OBSERVABLE)
    by_instrument[~np.isnan(problem.readings.exact[local.windows])] = FIXED
    np.maximum.at(classes.T, problem.reads, by_instrument.T.astype(np.int8))
    found.classes[windows] = np.where(unobservable, UNOBSERVABLE, classes)


def _excess(chunk: Linearised, local: Local) -> np.ndarray:
    misfit, total = chunk.misfit, chunk.problem.readings.total
    slope = misfit.of_losses("slope")
    pull = total(misfit.on_readings(slope * misfit.errors))[local.windows, :, None]
    whitened = local.inverse_root @ pull
    absorbed = np.sum((whitened - local.unexplained(whitened)) ** 2, axis=(1, 2)) / slope.max()
    suspects = total(np.abs(misfit.errors).max(axis=1) > 1.5 * SUSPECT) > 0
    return np.where(suspects[local.windows], 0.0, absorbed)


def _measurement_test(
    chunk: Linearised,
    local: Local,
    propagation: Propagation,
    inflation: np.ndarray | None,
    limited: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each instrument's mean residual over its sigma, whether it is checked, and if unseen."""
    misfit, errors = chunk.misfit, propagation.errors

    def total(by_row: np.ndarray) -> np.ndarray:
        return chunk.problem.readings.total(by_row * misfit.precision**2)[local.windows]

    weight, memory = total(np.ones(1)), 1.0 if inflation is None else inflation[local.windows]
    mean, share = total(misfit.residuals) / weight, local.checked_share(errors.spread)
    curvature = total(information(misfit)) / weight
    variance, unseen = memory * share / weight, np.zeros(share.shape, dtype=bool)
    # That is all for least squares on independent readings, where every value is seen.
    if not propagation.plain or len(local.root.linked) or local.is_blind or errors.arbitrary.size:
        slopes = reading_slopes(chunk, local, propagation.plain)
        followed = squares(slopes.own) + squares(slopes.shared @ errors.spread)
        fitted = followed if propagation.plain else propagation.variance(slopes, errors.scatter)
        exact = memory * (1 / weight - 2 * curvature * followed) + fitted
        # Where hardly anything is checked, that difference of variances is lost in rounding.
        # The share is no good stand-in for correlated noise, and so comes in later there.
        least = np.where(local.root.diagonal > 0, 1e-6, 1e-10)
        variance = np.where(exact * weight > least, exact, variance)
        unseen = propagation.unobservable(slopes)

    # That variance is of a free fit. What an active limit adds to a residual would swamp it, and
    # so would the solver's tolerance where a meter is barely checked. Both are projected out.
    absorbed = local.inverse_root @ misfit.pull[local.windows, :, None] - local.reduced[:, :, -1:]
    excess = (local.inverse_root.transposed() @ absorbed)[:, :, 0] * curvature
    mean -= np.where(limited[:, None] | (share < 1e-2), excess / misfit.of_losses("peak"), 0.0)
    # A reading with no weight at all is checked by whatever the others say of it.
    checked = np.where(local.root.column_lengths() > 0, share > UNCHECKED, (weight > 0) & ~unseen)
    return np.where(checked & (variance > 0), mean / np.sqrt(variance), np.nan), checked, unseen
