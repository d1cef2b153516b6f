"""What a reader should know before relying on a result."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from estimators.errors import listing
from estimators.inference.assessment import UNOBSERVABLE, Assessment
from estimators.linear.local import linearise
from estimators.solvers.fitted import Fit
from estimators.solvers.minimise import released

_LARGE_SHARE = 0.1


def dependency_notes(fit: Fit) -> list[str]:
    names = fit.problem.row_names
    aside = [repr(names[row]) for row in sorted(fit.survey.dependent)]
    return [f"Set aside as dependent, and verified: {listing(aside, 4)}."] * bool(aside)


def fit_notes(fit: Fit, found: Assessment, windows: pd.DataFrame) -> Iterator[str]:
    layout, converged = fit.problem.layout, windows["converged"].to_numpy()
    if not converged.all():
        failed = windows["status"][~converged]
        yield (
            f"{len(failed):,} of {len(windows):,} windows were not solved and are left out. "
            f"The first is {failed.index[0]} ({failed.iloc[0]})."
        )
    if not converged.any():
        return
    names, is_variable = np.array(layout.quantities), np.array(layout.quantity_kinds) == "variable"
    hidden = found.classes[np.ix_(converged, is_variable)] == UNOBSERVABLE
    if (always := hidden.all(axis=0)).any():
        yield f"Unobservable: {listing(names[is_variable][always])}."
    if (sometimes := hidden.any(axis=0) & ~always).any():
        yield f"Unobservable in some windows: {listing(names[is_variable][sometimes])}."
    if (open_ := np.isnan(found.sigmas).sum(axis=0) > np.isnan(found.values).sum(axis=0)).any():
        yield (
            f"There is no sigma for {listing(names[open_])}: the value depends on a bias that "
            "cannot be determined, which was held at neutral, or it has no slope there."
        )
    if len(limited := windows["active"][windows["active"] != ""]):
        yield (
            f"A limit is active in {len(limited):,} of {len(windows):,} windows, first "
            f"{limited.iloc[0]}. Intervals there are approximate."
        )
    if converged.sum() >= 20 and found.leverage.max() > 0.5:
        yield (
            f"Window {windows.index[found.leverage.argmax()]} alone decides much of a parameter "
            "or bias. Check its readings: if one is wrong, so is the estimate."
        )
    yield from _shared_notes(fit, found)
    yield from _rival_notes(fit, found, windows.index)


def _shared_notes(fit: Fit, found: Assessment) -> Iterator[str]:
    layout, errors = fit.problem.layout, found.errors
    names, shares = np.array(layout.shared_names), fit.identifiability.parameter_shares
    if (shares > _LARGE_SHARE).any():
        yield (
            f"Up to {100 * min(shares.max(), 1):.0f} % of what seems known about "
            f"{listing(names[: len(shares)][shares > _LARGE_SHARE])} is only the scatter of noisy "
            "readings, so the sigma is too small. Use readings from a wider operating range."
        )
    scale = fit.eliminator.scales.columns[layout.shared]
    weight = layout.prior_weight * scale
    from_priors = np.sum((errors.spread @ (errors.spread.T * weight)) ** 2, axis=1)
    from_priors += np.sum(errors.prior**2, axis=1)
    if (resting := from_priors > np.sum(errors.root**2, axis=1) / 2).any():
        yield f"What is said of {listing(names[resting])} rests mainly on the priors."
    if errors.widening.max(initial=1.0) > 1.001:
        yield (
            "The rows are not independent in time, so the sigmas of parameters and biases were "
            f"widened by a factor of up to {errors.widening.max():.2f}."
        )
    if found.inflation is not None:
        yield (
            "The rows within a window are not independent in time, so each mean was taken to "
            f"be up to {np.sqrt(found.inflation.max()):.2f} times less certain."
        )


def _rival_notes(fit: Fit, found: Assessment, index: pd.Index) -> Iterator[str]:
    """Where discounting leaves a meter unchecked, that meter could as well be the wrong one."""
    problem = fit.problem
    discounted = problem.readings.total(found.discounted) > 0
    windows = np.flatnonzero(discounted.any(axis=1))
    if not len(windows):
        return
    part, state = problem.take(windows), released(problem, fit.state).take(windows)
    rivals = np.zeros(discounted.shape, dtype=bool)
    shares = np.zeros((2, *rivals[windows].shape))
    for k, weigh in enumerate((lambda m: np.ones_like(m.errors), lambda m: 1.0 * (m.trust > 0.99))):
        for chunk in linearise(part, state, fit.eliminator, weigh):
            for local in chunk.groups:
                shares[k, chunk.windows[local.windows]] = local.checked_share()
    single = problem.readings.total(problem.readings.present)[windows] == 1
    rivals[windows] = (shares[0] > 1e-4) & (shares[1] < 1e-6) & single & ~discounted[windows]
    if len(unsure := np.flatnonzero(rivals.any(axis=1))):
        tags, first = np.array(problem.tags), unsure[0]
        others = listing(tags[rivals[first]]).replace(" and ", " or ")
        yield (
            f"In {len(unsure):,} of the windows the balances alone cannot tell which reading is "
            f"wrong, and the sigmas assume that the right one was discounted. In the first, "
            f"{index[first]}, that was {listing(tags[discounted[first]])}; "
            f"an error in {others} would look the same."
        )
