"""One search: from a linearised solve to the best set of faults, and what else would fit."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from estimators.diagnosis.case import Trial, loose_causes
from estimators.diagnosis.critical import chain_level, joint_level
from estimators.diagnosis.evidence import Candidates, Evidence
from estimators.diagnosis.faults import Fault
from estimators.diagnosis.memory import Allowance, allowance, residual_series
from estimators.diagnosis.probe import Probe
from estimators.diagnosis.search import Standing, best_set, cost, descend
from estimators.diagnosis.stretches import best_onsets, edges_around

# How the chance of a false alarm is shared among the families that the data can show.
_SHARES = {"constant": 0.7, "change": 0.2, "outlier": 0.1}
# Sigmas for the sound meters' offsets, in tolerances. The last is that of an even spread.
_SLACKS = (0.0, 0.06, 0.2, 0.58)
_FIRST_FAULTS = 8
_REFINEMENTS = 4


@dataclass(frozen=True)
class Rules:
    kinds: frozenset[str]
    confidence: float
    autocorrelation: bool
    families: tuple[str, ...]
    noise: Allowance  # for noise that was itself estimated

    def alpha(self, family: str) -> float:
        total = sum(_SHARES[name] for name in self.families) or 1.0
        return (1 - self.confidence) * _SHARES[family] / total * (family in self.families)


@dataclass(frozen=True, eq=False)
class Verdict:
    candidates: Candidates
    levels: np.ndarray  # by candidate, in sigmas of noise as stated
    allowance: Allowance
    chosen: list[int]

    @property
    def faults(self) -> tuple[Fault, ...]:
        return tuple(map(self.candidates.fault, self.chosen))

    @cached_property
    def penalties(self) -> np.ndarray:
        """Of faults that fit exactly alike, the smallest in its own sigmas is taken.

        An offset goes before a gain, and a meter before a leak.
        """
        levels, which = np.unique(self.levels, return_inverse=True)
        evidence = self.candidates.evidence
        case, count = evidence.case, len(evidence.precision)
        shares = np.diagonal(evidence.total)[:count] / evidence.precision**2
        odd = -np.log((shares / len(case.timeline.rows)).clip(1e-12, 1.0))
        order = np.nan_to_num(odd, nan=10.0) + 0.5 * (np.arange(count) >= case.devices)
        order += 1e-2 * np.arange(count) / count
        return self.allowance.squared(levels)[which] + 1e-3 * order[self.candidates.cause]

    @property
    def cost(self) -> float:
        return cost(self.candidates, self.penalties, self.chosen)

    def margin(self, confidence: float) -> float:
        """How much more a set may cost, and still fit as well."""
        return float(self.allowance.squared(np.sqrt(special.chdtri(2, 1 - confidence))))


def judge(
    probe: Probe, trial: Trial, rules: Rules, barred: Collection[Fault], search: bool = True
) -> Verdict:
    """The trial's own faults stand, unless others fit clearly better."""
    onsets = [fault.onset for fault in trial.faults if fault.course != "constant"]
    found = trial.faults
    for _ in range(_REFINEMENTS):
        evidence = Evidence.of(probe, trial, edges_around(probe, onsets))
        verdict = _judge(evidence, trial, found, rules, barred, search)
        candidates, chosen, found = verdict.candidates, verdict.chosen, verdict.faults
        changing = ~candidates.constant[chosen]
        if not search or not changing.any() or len(evidence.edges) == len(probe.case.timeline):
            break
        changes = [fault for fault in found if fault.course != "constant"]
        sizes, move = candidates.sizes(chosen)[0][changing], candidates.move(chosen, trial)
        better = best_onsets(probe, changes, sizes, move)
        if set(better) <= set(onsets):
            break
        onsets = [*better, *(fault.onset for fault in (*changes, *trial.faults) if fault.onset)]
    return verdict


def _judge(
    evidence: Evidence,
    trial: Trial,
    known: Sequence[Fault],
    rules: Rules,
    barred: Collection[Fault],
    search: bool,
) -> Verdict:
    def start(slack: float) -> Verdict:
        candidates = Candidates(evidence, slack, rules.kinds, rules.kinds, trial.faults, barred)
        levels = _levels(candidates, rules)
        return Verdict(candidates, levels, rules.noise, candidates.find(known))

    first = start(trial.slack)
    held = replace(first, chosen=first.candidates.find(trial.faults))
    if not search:
        return _with_allowance(held, trial, rules)
    slacks = _SLACKS if loose_causes(evidence.case) else _SLACKS[:1]
    starts = [first if slack == trial.slack else start(slack) for slack in slacks]
    # A change that is still in the residuals would pass for autocorrelation, and hide itself.
    first = first if known else starts[-1]
    chosen = first.chosen or descend(first.candidates, first.penalties, [], _FIRST_FAULTS)
    best = _with_allowance(replace(first, chosen=chosen), trial, rules)
    for _ in range(6):
        tried = [replace(verdict, allowance=best.allowance) for verdict in starts]
        tried = [replace(v, chosen=best_set(v.candidates, v.penalties, v.chosen)) for v in tried]
        found = min(tried, key=_improbability)
        kept = replace(held, allowance=best.allowance)
        close = _improbability(kept) <= _improbability(found) + 0.1 * best.allowance.squared(1.0)
        found = kept if close and len(kept.chosen) == len(found.chosen) else found
        if found.candidates is best.candidates and set(found.chosen) == set(best.chosen):
            return found
        best = _with_allowance(found, trial, rules)
        if best.allowance == found.allowance:
            break
    return best


def _with_allowance(verdict: Verdict, trial: Trial, rules: Rules) -> Verdict:
    candidates = verdict.candidates
    series = residual_series(candidates.evidence.probe, candidates.move(verdict.chosen, trial))
    changes = int(np.count_nonzero(~candidates.constant[verdict.chosen]))
    return replace(
        verdict, allowance=allowance(series, changes, rules.autocorrelation, rules.noise)
    )


def _improbability(verdict: Verdict) -> float:
    """Compares slacks. With them a fault also pays for the range that its size is drawn from."""
    candidates = verdict.candidates
    if not loose_causes(candidates.evidence.case):
        return verdict.cost
    worth = Standing(candidates, verdict.chosen).worth
    return verdict.cost + candidates.base_cost + float(np.log1p(worth).sum())


def _levels(candidates: Candidates, rules: Rules) -> np.ndarray:
    constant, levels = candidates.constant, np.zeros(len(candidates))
    if constant.any():
        inner = candidates.among(np.flatnonzero(constant))
        levels[constant] = joint_level(rules.alpha("constant"), inner)
    if not constant.all():
        levels[~constant] = chain_level(rules.alpha("change"), *candidates.chains())
    return levels
