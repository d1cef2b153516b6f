"""A first step for a nonlinear fit that is so far off that its linearisation misleads."""

import numpy as np

from estimators.diagnosis.case import Trial, excluding, mean_square
from estimators.diagnosis.faults import Fault
from estimators.diagnosis.search import Standing
from estimators.diagnosis.verdict import Verdict
from estimators.linear.state import Status
from estimators.solvers.fit import fit

_FAR = 20.0  # mean square of the adjustments, in sigmas
_WINDOWS = 48
_TRIED = 12


def largest_fault(trial: Trial, verdict: Verdict, excluded: np.ndarray) -> Fault | None:
    """Solve a sample of the windows with each of the likeliest faults, and return the best.

    Returns nothing if the linearisation will do, or if no single fault explains most of the rest.
    """
    candidates, case = verdict.candidates, verdict.candidates.evidence.case
    curved = case.problem.functions.curved_rows.any()
    if not curved or set(verdict.faults) <= set(trial.faults) or mean_square(trial.fit) < _FAR:
        return None
    gains = Standing(candidates, candidates.find(trial.faults)).added() - verdict.penalties
    order = np.flatnonzero(gains > 0.2 * gains.max(initial=0.0))
    order = order[np.argsort(-gains[order])]
    groups = 2 * candidates.cause[order] + candidates.constant[order]
    firsts = order[np.sort(np.unique(groups, return_index=True)[1])]
    solved = np.flatnonzero(trial.solved)
    windows = np.unique(solved[np.linspace(0, len(solved) - 1, _WINDOWS).astype(int)])

    def solve(*more: Fault) -> tuple[float, np.ndarray]:
        priors = (*trial.priors, *[np.inf] * len(more))
        problem, places = case.with_faults((*trial.terms, *more), priors)
        found = fit(excluding(problem, excluded).take(windows), "gauss-newton")
        sound = np.mean(found.state.status == Status.CONVERGED) >= 0.9
        return mean_square(found) if sound else np.inf, found.state.shared[places]

    tried = []
    for k in sorted(firsts, key=lambda k: not candidates.constant[k])[:_TRIED]:
        misfit, sizes = solve(candidates.fault(k))
        size = abs(sizes[-1]) * candidates.evidence.precision[candidates.cause[k]]
        tried.append((misfit, np.nan_to_num(size, nan=np.inf), candidates.fault(k)))
    least = min((misfit for misfit, _, _ in tried), default=np.inf)
    before = solve()[0]
    if not least < before / 2:
        return None
    # Of those that explain about as much, the smallest. The next search can still exchange it.
    enough = least + 0.03 * max(min(before, mean_square(trial.fit)) - least, 0.0)
    return min((size, fault) for misfit, size, fault in tried if misfit <= enough)[1]
