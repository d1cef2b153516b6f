"""The faults that the data cannot tell from the chosen ones."""

import numpy as np

from estimators.diagnosis.evidence import ORDINARY, Candidates
from estimators.diagnosis.faults import Fault
from estimators.diagnosis.search import Standing, exchanges, extensions
from estimators.diagnosis.verdict import Verdict

_SWAPS_CHECKED = 40
_SMALLER = 2.5


def rivals(verdict: Verdict, confidence: float) -> list[list[Fault]]:
    """For each chosen fault, those that replace it in a set that fits as well; the best first."""
    if not verdict.chosen:
        return []
    candidates, margin = verdict.candidates, verdict.margin(confidence)
    found = dict(zip(verdict.chosen, _swaps(verdict, margin), strict=True))
    sets = exchanges(candidates, verdict.penalties, verdict.chosen, verdict.cost + margin)
    chosen = frozenset(verdict.chosen)
    causes = candidates.evidence.case.causes

    def name(k: int) -> str:
        return causes[candidates.cause[k]].name

    names = {k: {name(k), *map(name, others)} for k, others in found.items()}
    for other in sorted(sets, key=lambda other: (len(other - chosen), sets[other])):
        gone, new = chosen - other, other - chosen
        known = set().union(*(names[k] for k in gone))
        fresh = [k for k in sorted(new) if name(k) not in known]
        # A larger set is no rival if it merely adds to one, or to the chosen set in disguise.
        lost = frozenset(k for k in gone if name(k) not in map(name, new))
        kept = len(gone) - len(lost)  # under their own names, as with another onset
        if len(new) > len(gone) and (
            len(fresh) + kept < len(new) or _spans(candidates, other, lost)
        ):
            continue
        for k in [k for k in gone if names[k].isdisjoint(map(name, new))] or lost or gone:
            found[k] += fresh
            names[k].update(map(name, fresh))
    for member in verdict.chosen:
        found[member] += _ordinary_pairs(verdict, member, margin)
    return [[candidates.fault(k) for k in found[member]] for member in verdict.chosen]


def _ordinary_pairs(verdict: Verdict, member: int, margin: float) -> list[int]:
    """Two faults of ordinary size that together would pass for this huge one.

    The search prefers fewer faults, but a huge error in a small stream is no likelier for that.
    """
    candidates, penalties = verdict.candidates, verdict.penalties
    rest = [k for k in verdict.chosen if k != member]
    size = candidates.in_sigmas([*rest, member])[-1]
    if not (candidates.constant[member] and size > ORDINARY):
        return []
    pool = np.setdiff1d(np.union1d(np.flatnonzero(candidates.constant), rest), member).astype(int)
    below = verdict.cost + margin + penalties[member]
    sets = extensions(candidates, penalties, pool, [rest], 2, below)
    found = []
    for other in sorted(sets, key=sets.__getitem__)[:_SWAPS_CHECKED]:
        pair = sorted(other.difference(rest))
        if len(pair) == 2 and (candidates.in_sigmas(rest + pair)[-2:] < size / _SMALLER).all():
            needed = Standing(candidates, rest + pair).worth[-2:] > penalties[pair]
            found += pair if needed.all() else []
    return found


def _spans(candidates: Candidates, faults: frozenset[int], others: frozenset[int]) -> bool:
    """Whether the faults together can imitate the others all but exactly."""
    return bool((Standing(candidates, sorted(faults)).left[sorted(others)] < 1e-3).all())


def _swaps(verdict: Verdict, margin: float) -> list[list[int]]:
    """For each member, the single candidates that could stand in its place."""
    candidates, chosen, penalties = verdict.candidates, verdict.chosen, verdict.penalties
    standing = Standing(candidates, chosen)
    losses = standing.worth - penalties[chosen] - standing.swapped() + penalties[:, None]
    scatter, sizes = candidates.evidence.probe.scatter, candidates.sizes(chosen)[0]
    found = []
    for place, loss in enumerate(losses.T):
        order = np.argsort(loss, kind="stable")
        order = order[(order != chosen[place]) & np.isfinite(loss[order])]
        slack = np.zeros(len(loss))
        alike = order[candidates.course[order] == candidates.course[chosen[place]]]
        for k in alike[:_SWAPS_CHECKED] if scatter.any() else ():
            other = [*chosen[:place], int(k), *chosen[place + 1 :]]
            change = np.zeros(len(scatter))
            np.add.at(change, candidates.cause[chosen], sizes)
            np.subtract.at(change, candidates.cause[other], candidates.sizes(other)[0])
            false = max(change @ scatter @ change, 0.0)
            slack[k] = 2 * false + 4 * np.sqrt(false)
        found.append(order[loss[order] <= margin + slack[order]].tolist())
    return found
