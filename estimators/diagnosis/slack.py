"""Small errors that sound meters may have, as priors by cause.

In a long log every meter is measurably off. A few large faults can imitate many small errors
exactly, so the search also tries explanations in which all meters share in the misfit.
"""

import numpy as np

from estimators.diagnosis.case import Case, Slack, in_one_unit

_OF_TOLERANCE = (0.06, 0.2, 0.58)  # the last is the sigma of an even spread


def tolerated(case: Case) -> list[Slack]:
    stated = [k for k in _devices(case) if case.tolerances[k] and not case.causes[k].part]
    stated = [k for k in stated if in_one_unit(case, case.causes[k])]
    return [{k: share * case.tolerances[k] for k in stated} for share in _OF_TOLERANCE if stated]


def crowded(case: Case, share: float) -> Slack:
    """Where no tolerance is stated, a share of one reading's noise stands in for it."""
    problem, noise = case.problem, {}
    for k in _devices(case):
        members = list(case.causes[k].members)
        sigmas = problem.readings.sigma[:, members][problem.readings.present[:, members]]
        if case.tolerances[k] or not len(sigmas):
            continue
        if problem.relative[members].all():
            noise[k + case.devices] = problem.relative[members].min()
        elif in_one_unit(case, case.causes[k]) and np.median(sigmas) > 0:
            noise[k] = np.median(sigmas)
    stated = [{}, *tolerated(case)][-1]
    return stated | {k: share * sigma for k, sigma in noise.items()}


def _devices(case: Case) -> list[int]:
    declared = {term.device for term in case.problem.layout.biases}
    causes = enumerate(case.causes[: case.devices])
    return [k for k, cause in causes if cause.name not in declared]
