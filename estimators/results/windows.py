"""The table that says, for each window, whether it was solved and whether it passes."""

import numpy as np
import pandas as pd

from estimators.errors import listing
from estimators.inference import global_test
from estimators.inference.assessment import Assessment
from estimators.linear.elimination import equal_rows
from estimators.linear.state import Status
from estimators.solvers.backends import backend_named
from estimators.solvers.fitted import Fit
from estimators.solvers.limits import bound_gaps, find_breaches


def window_table(
    fit: Fit,
    found: Assessment,
    index: pd.Index,
    confidence: float,
    solver: str,
    inflation: np.ndarray | float = 1.0,
) -> pd.DataFrame:
    state, layout = fit.state, fit.problem.layout
    converged = state.status == Status.CONVERGED
    redundancy = found.redundancy - np.floor(found.leverage + 1e-6).astype(int)
    at_bound = bound_gaps(fit.problem, state.shared, layout.shared, fit.eliminator.scales) < 1e-9
    active = converged[:, None] & np.hstack(
        [
            state.pinned & ~fit.problem.exact_variables,
            np.tile(at_bound, (len(index), 1)),
            state.enforced[:, layout.inequality_rows],
        ]
    )
    # A limit that holds the fit back checks the readings as a balance would.
    freedom = np.where(redundancy > 0, redundancy, active.sum(axis=1))
    p_value = np.where(
        converged & (freedom > 0), global_test.p_value(found.chi2, freedom, inflation), np.nan
    )
    ipopt = backend_named(solver)[0] if state.by_ipopt.any() else ""
    return pd.DataFrame(
        {
            "converged": converged,
            "status": _statuses(fit),
            "redundancy": redundancy,
            "chi2": found.chi2,
            "p_value": p_value,
            "passed": converged & ~(p_value < 1 - confidence),
            "solver": np.array(["gauss-newton", ipopt], dtype=object)[state.by_ipopt.astype(int)],
            "active": _named(active, [*layout.bound_names, *layout.inequalities]),
        },
        index=index,
    )


def _named(flags: np.ndarray, names: list[str]) -> np.ndarray:
    text = np.full(len(flags), "", dtype=object)
    for _, windows in equal_rows(flags):
        text[windows] = listing((names[k] for k in np.flatnonzero(flags[windows[0]])), 6)
    return text


def _statuses(fit: Fit) -> np.ndarray:
    texts = np.array(["converged", "not converged", "no feasible point found"], dtype=object)
    statuses = texts[fit.state.status]
    windows = np.flatnonzero(fit.state.status == Status.INFEASIBLE)
    if len(windows):
        problem, state = fit.problem.take(windows), fit.state.take(windows)
        breaches = find_breaches(problem, state, fit.eliminator.scales)
        flags = [breaches.rows, breaches.variables, np.tile(breaches.shared, (len(windows), 1))]
        named = _named(np.hstack(flags), [*problem.row_names, *problem.layout.bound_names])
        statuses[windows] += np.where(named == "", "", ": see " + named)
    return statuses
