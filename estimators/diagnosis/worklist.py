"""From the settled search to a `Diagnosis`, with what limits it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from estimators.diagnosis.case import Trial
from estimators.diagnosis.entries import Entry, lasting, left_out
from estimators.diagnosis.record import COLUMNS, Diagnosis
from estimators.diagnosis.screening import Screening
from estimators.diagnosis.search import MOST_FAULTS
from estimators.diagnosis.sentences import amount, paragraph
from estimators.diagnosis.verdict import Verdict
from estimators.errors import listing
from estimators.results.result import Result
from estimators.results.summary import counted

_BARELY = 0.25  # a meter is hardly checked if an error of this share of its value could hide


def write_up(
    trial: Trial, screening: Screening, verdict: Verdict, result: Result, remarks: list[str]
) -> Diagnosis:
    case, confidence = verdict.candidates.evidence.case, result.confidence
    found = [*lasting(trial, verdict, confidence), *left_out(case, trial, screening, result)]
    sure = special.ndtri(confidence)
    tolerated = [e for e in found if e.tolerance and e.error - sure * e.sigma <= e.tolerance]
    entries = sorted(
        (entry for entry in found if entry not in tolerated),
        key=lambda entry: (entry.kind == "outlier", -np.nan_to_num(entry.severity)),
    )
    faults = pd.DataFrame(
        {
            column: pd.Series([getattr(entry, column) for entry in entries], dtype=dtype)
            for column, dtype in COLUMNS.items()
        }
    )
    if count := int(trial.excluded.sum()):
        note = f"{counted(count, 'reading')} left out of the fit as outlying or stuck."
        result = replace(result, notes=(*result.notes, note))
    explained = bool(trial.solved.any()) and not result.p_value < 1 - confidence
    unchecked, weak = _unchecked(verdict, result)
    notes = [
        *_fit_notes(trial, verdict, result, explained),
        *remarks,
        *_slack_notes(trial, verdict),
        *_coverage_notes(verdict, unchecked, weak, result),
        *_tolerance_notes(tolerated),
        *case.notes,
        *case.posed.notes,
    ]
    order = np.argsort(case.posed.windows.rows)
    return Diagnosis(
        result=result,
        faults=faults,
        sentences=tuple(paragraph(entry, confidence) for entry in entries),
        notes=tuple(dict.fromkeys(notes)),
        excluded=pd.DataFrame(
            trial.excluded[order], result.readings.index, result.readings.columns
        ),
        unchecked=tuple(unchecked),
        explained=explained,
        confidence=confidence,
    )


def _fit_notes(trial: Trial, verdict: Verdict, result: Result, explained: bool) -> Iterator[str]:
    case, allowance = verdict.candidates.evidence.case, verdict.allowance
    if unsolved := np.count_nonzero(~trial.solved):
        first = result.windows["status"][~trial.solved]
        yield (
            f"{unsolved:,} of {counted(len(trial.solved), 'window')} could not be solved and went "
            f"untested. The first is {first.index[0]} ({first.iloc[0]})."
        )
    if not explained and trial.solved.any():
        opening = "These faults do not explain all of" if verdict.chosen else "No fault explains"
        yield (
            f"{opening} the misfit: chi-square is {result.chi2:,.1f} on "
            f"{counted(result.redundancy, 'degree')} of freedom (p = {result.p_value:.2g}). The "
            "noise may be larger than stated, the plant not steady, or the model incomplete."
        )
    if len(verdict.chosen) >= MOST_FAULTS:
        yield f"The search stops at {MOST_FAULTS} lasting faults. There may be more."
    if verdict.chosen and result.redundancy <= 0:
        yield "The faults use up all the redundancy, so nothing confirms them."
    wider = np.sqrt(allowance.squared(3.5)[: case.devices]) / 3.5
    if allowance.factor.max() > 1.2:
        why = "are not independent in time" if allowance.correlated else "scatter more than stated"
        yield (
            f"The residuals {why}, most of all around {case.causes[wider.argmax()].name}. A fault "
            f"had to be up to {wider.max():.1f} times as large to count, and the sigmas of the "
            "faults allow for that."
        )


def _unchecked(verdict: Verdict, result: Result) -> tuple[list[str], list[str]]:
    """What nothing checks, and the devices in which only a very large error would show."""
    candidates = verdict.candidates
    case, probe = candidates.evidence.case, candidates.evidence.probe
    declared = {term.device for term in case.problem.layout.biases}
    seen = candidates.visible[:, 0].copy()
    seen[: case.devices] |= seen[case.devices : 2 * case.devices]
    unchecked = [
        cause.name
        for k, cause in enumerate(case.causes)
        if cause.form != "gain"
        and not cause.part
        and not seen[k]
        and (cause.form == "leak" or cause.name not in declared)
    ]
    faulty = {case.causes[fault.cause].name for fault in verdict.faults}
    smallest = np.sqrt(verdict.penalties) / candidates.length
    size = np.abs(probe.true[probe.solved]).sum(axis=0) / max(len(probe.solved), 1)
    weak = [
        cause.name
        for k in np.flatnonzero(candidates.constant & (candidates.cause < case.devices))
        if (cause := case.causes[candidates.cause[k]]).name not in faulty
        and not cause.part
        and smallest[k] > _BARELY * size[list(cause.members)].max()
    ]
    return unchecked, weak


def _coverage_notes(
    verdict: Verdict, unchecked: list[str], weak: list[str], result: Result
) -> Iterator[str]:
    case = verdict.candidates.evidence.case
    leaks = {leak.name for leak in case.leaks}
    if meters := [name for name in unchecked if name not in leaks]:
        yield f"Not checked at all, so a bias would go unnoticed: {listing(meters, 20)}."
    if balances := [name for name in unchecked if name in leaks]:
        yield f"The meters cannot show a leak at {listing(balances, 20)}."
    if weak:
        yield (
            f"Hardly checked, so an error of {100 * _BARELY:g} % could go unnoticed: "
            f"{listing(weak, 20)}."
        )
    if verdict.chosen and not leaks:
        yield "No balance was allowed to leak. A leak can look like a fault in the meters near it."
    declared = case.problem.layout.biases
    if declared:
        off = set(result.biases.index[result.biases["significant"]])
        names = dict.fromkeys(term.device for term in declared if (term.device, term.kind) in off)
        yield (
            "The biases that the instruments declare were estimated, and are not listed as "
            f"faults. Significant among them: {listing(names) or 'none'}."
        )
    values = case.problem.readings.values
    count = np.count_nonzero(~np.isnan(values), axis=0)
    same = (np.fmax.reduce(values) == np.fmin.reduce(values)) & (count >= 5)
    if 0 < same.sum() <= len(same) / 2:
        tags = listing(np.array(case.problem.tags, dtype=object)[same])
        yield f"The reading never changes in {tags}. Unless that is meant, the signal is stuck."


def _tolerance_notes(tolerated: list[Entry]) -> Iterator[str]:
    for doubtful, opening in (
        (True, "Perhaps beyond tolerance, but not surely"),
        (False, "Within tolerance"),
    ):
        sizes = [
            f"{e.name} ({e.kind} of {amount(e.size, e.sigma, e.unit)})"
            for e in tolerated
            if (e.error > e.tolerance) == doubtful
        ]
        if sizes:
            yield f"{opening}, so corrected but not listed: {listing(sizes, 20)}."


def _slack_notes(trial: Trial, verdict: Verdict) -> Iterator[str]:
    if not trial.slack:
        return
    if verdict.candidates.evidence.case.tolerances[list(trial.slack)].all():
        yield "Meters are slightly off, within their tolerances. The result estimates each error."
    else:
        yield (
            "Many meters are measurably off, too many to tell apart. Only faults that stand out "
            "from the rest are listed, and the result estimates a small error for each other "
            "meter. State tolerances to say what does not matter."
        )
