"""One search: from a linearised solve to the best set of faults, and what else would fit."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from estimators.diagnosis.case import Slack, Trial
from estimators.diagnosis.critical import chain_level, joint_level
from estimators.diagnosis.evidence import ORDINARY, Candidates, Evidence
from estimators.diagnosis.faults import Fault
from estimators.diagnosis.memory import Allowance, allowance, residual_series
from estimators.diagnosis.probe import Probe
from estimators.diagnosis.search import MOST_FAULTS, Standing, best_set, cost, descend
from estimators.diagnosis.slack import crowded, tolerated
from estimators.diagnosis.stretches import best_onsets, edges_around

# How the chance of a false alarm is shared among the families that the data can show.
_SHARES = {"constant": 0.7, "change": 0.2, "outlier": 0.1}
_FIRST_FAULTS = 8
_REFINEMENTS = 4
_CROWD = 7
_WILD_GAIN = 0.3
_TURNS = 8  # between the faults and the noise that they leave
_PART = 7.0  # in chi-square


@dataclass(frozen=True)
class Rules:
    kinds: frozenset[str]
    confidence: float
    autocorrelation: bool
    families: tuple[str, ...]
    dof: float  # of the sigmas, if they were estimated from the readings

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
        squares = np.array([self.allowance.squared(level) for level in levels]).reshape(-1, count)
        return (squares + 1e-3 * order)[which, self.candidates.cause]

    @property
    def cost(self) -> float:
        return cost(self.candidates, self.penalties, self.chosen)

    def margin(self, confidence: float) -> float:
        """How much more a set may cost, and still fit as well."""
        squares = self.allowance.squared(np.sqrt(special.chdtri(2, 1 - confidence)))
        return float(squares[self.candidates.cause[self.chosen]].max(initial=squares.min()))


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
    stated = Allowance.none(len(evidence.case.causes), rules.dof)

    devices, open_ = evidence.case.devices, evidence.open_causes(constant=False)
    if search:
        # A fault moves the fitted values, so only the corrected fit shows if the plant moves.
        known = [f if open_[f.cause] else f._replace(cause=f.cause % devices) for f in known]
        known = list(dict.fromkeys(known))

    def start(slack: Slack) -> Verdict:
        candidates = Candidates(evidence, slack, rules.kinds, () if search else known, barred)
        return Verdict(candidates, _levels(candidates, rules), stated, candidates.find(known))

    def allowing(verdict: Verdict) -> Verdict:
        return replace(verdict, allowance=_allowance(verdict, trial, rules, stated))

    first = start(trial.slack)
    held = replace(first, chosen=first.candidates.find(trial.faults))
    if not search:
        return allowing(held)
    slacks = [{}, *tolerated(evidence.case)]
    settled = trial.slack not in slacks  # once the meters are a crowd, they stay one
    slacks = [trial.slack] if settled else slacks
    starts = [first if slack == trial.slack else start(slack) for slack in slacks]
    # A change that is still in the residuals would pass for autocorrelation, and hide itself.
    first = first if known else starts[-1]
    complete = known and len(first.chosen) == len(known)
    chosen = (
        first.chosen
        if complete
        else descend(first.candidates, first.penalties, first.chosen, _FIRST_FAULTS)
    )
    best, tried = allowing(replace(first, chosen=chosen)), set()
    for _ in range(_TURNS):
        found = _best(starts, held, best.allowance)
        if not settled and _is_crowded(found):
            usual = np.median(np.nan_to_num(found.candidates.in_sigmas(found.chosen)))
            crowd = start(crowded(evidence.case, min(usual / 2, 1.0)))
            starts, settled = [replace(crowd, chosen=[])], True
            found = _best(starts, held, best.allowance)
        if found.candidates is not best.candidates or set(found.chosen) != set(best.chosen):
            best = allowing(found)
            if best.allowance is not found.allowance:
                continue
        change = None if best.allowance is stated else _likeliest_change(best)
        if change is None or change in tried:
            break
        tried.add(change)
        bolder = allowing(replace(best, chosen=[*best.chosen, change]))
        if Standing(best.candidates, bolder.chosen).worth[-1] <= bolder.penalties[change]:
            break
        best = bolder
    return best


def _best(starts: list[Verdict], held: Verdict, allowance: Allowance) -> Verdict:
    kept, *others = (replace(verdict, allowance=allowance) for verdict in (held, *starts))
    others = [_searched(verdict) for verdict in others]
    found = min(others, key=_improbability) if len(others) > 1 else others[0]
    # Once several meters are off, only what their full tolerances cannot explain is a fault.
    if found is not others[0] and np.isfinite(_improbability(others[-1])):
        found = others[-1]
    if kept.candidates.slack != found.candidates.slack or len(kept.chosen) != len(found.chosen):
        return found
    return kept if kept.cost <= found.cost + 0.05 * found.margin(0.95) else found


def _searched(start: Verdict) -> Verdict:
    """A meter's own fault moves its fitted value, so a wild gain and an offset can imitate it."""
    candidates, devices = start.candidates, start.candidates.evidence.case.devices
    found = replace(start, chosen=best_set(candidates, start.penalties, start.chosen))
    is_gain = candidates.constant & (candidates.cause // devices == 1)
    wild = is_gain[found.chosen] & (np.abs(candidates.sizes(found.chosen)[0]) > _WILD_GAIN)
    if len(found.chosen) < 2 or not wild.any():
        return found
    plain = replace(start, chosen=best_set(candidates, start.penalties - found.cost * is_gain, []))
    return (
        plain if len(plain.chosen) < len(found.chosen) and plain.cost < 0.9 * found.cost else found
    )


def _is_crowded(verdict: Verdict) -> bool:
    """Whether so many meters are off that the balances cannot say which."""
    count = np.count_nonzero(verdict.candidates.constant[verdict.chosen])
    if count < _CROWD:
        return False
    # The information on the readings, over the most that they could have, sums to the redundancy.
    probe = verdict.candidates.evidence.probe
    checked, raw = (part[:, : len(probe.problem.instruments)] for part in probe.weights)
    return bool(count > 0.5 * np.sum(checked / raw.clip(1e-300), axis=1).max())


def _likeliest_change(verdict: Verdict) -> int | None:
    candidates = verdict.candidates
    gains = Standing(candidates, verdict.chosen).added()
    promise = np.where(
        gains > verdict.levels**2, gains / verdict.allowance.factor[candidates.cause], 0
    )
    promise[candidates.constant] = 0.0
    return int(promise.argmax()) if promise.any() and len(verdict.chosen) < MOST_FAULTS else None


def _allowance(verdict: Verdict, trial: Trial, rules: Rules, stated: Allowance) -> Allowance:
    candidates, evidence = verdict.candidates, verdict.candidates.evidence
    series = residual_series(evidence.probe, candidates.move(verdict.chosen, trial))
    changes = int(np.count_nonzero(~candidates.constant[verdict.chosen]))
    found = allowance(series, changes, rules.autocorrelation, stated)
    if found is stated or not verdict.chosen:
        return found
    # Beside a fitted fault, the test of a similar one takes on some of that fault's noise.
    causes, count = candidates.cause[verdict.chosen], len(found.factor)
    sizes = np.diagonal(evidence.total)[:count].clip(1e-150)
    alike = evidence.total[:count, causes] ** 2 / np.outer(sizes, sizes[causes])
    borrowed = found.factor[causes] * np.minimum(alike / (1 - alike).clip(1e-9), 1.0)
    return replace(found, factor=np.maximum(found.factor, borrowed.max(axis=1)))


def _improbability(verdict: Verdict) -> float:
    """Compares slacks. With them a fault also pays for the range that its size is drawn from."""
    candidates = verdict.candidates
    if candidates.beyond_tolerance(verdict.chosen):
        return np.inf
    factor = np.median(verdict.allowance.squared(1.0))
    worth = Standing(candidates, verdict.chosen).worth / factor
    sigmas = np.nan_to_num(candidates.in_sigmas(verdict.chosen))
    rarity = np.log1p(worth) + 2 * np.log1p((sigmas / ORDINARY) ** 2)
    return float((verdict.cost - candidates.explained) / factor + candidates.volume + rarity.sum())


def _levels(candidates: Candidates, rules: Rules) -> np.ndarray:
    """One tag of a shared device is blamed alone only on stronger evidence."""
    constant, levels = candidates.constant, np.zeros(len(candidates))
    part = np.array([cause.part for cause in candidates.evidence.case.causes])[candidates.cause]
    if constant.any():
        inner = candidates.among(np.flatnonzero(constant & ~part))
        levels[constant] = joint_level(rules.alpha("constant"), inner)
    if not constant.all():
        chains = candidates.chains(np.flatnonzero(~constant & ~part))
        levels[~constant] = chain_level(rules.alpha("change"), *chains)
    return np.sqrt(levels**2 + _PART * part)
