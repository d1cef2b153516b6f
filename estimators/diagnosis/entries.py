"""The items of the work list, in numbers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from estimators.diagnosis.case import Case, Trial
from estimators.diagnosis.faults import Cause, Fault
from estimators.diagnosis.rivals import rivals
from estimators.diagnosis.screening import Screening
from estimators.diagnosis.verdict import Verdict
from estimators.problem.misfit import noise
from estimators.results.result import Result


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A row of `Diagnosis.faults`, and what only its sentences tell."""

    name: str
    kind: str
    size: float
    sigma: float
    alternatives: tuple[str, ...] = ()
    onset: Any = None
    end: Any = None
    relative_size: float = np.nan
    severity: float
    rows: int
    unit: str = ""
    tolerance: float = 0.0
    course: str = "constant"
    other_courses: tuple[str, ...] = ()  # that fit as well
    onset_range: tuple[Any, Any] | None = None
    net: float | None = None  # with the earlier faults of the same name
    with_offset: bool = False  # a gain that comes with an offset
    leaks: frozenset[str] = frozenset()  # those of the alternatives that are balances

    @property
    def error(self) -> float:
        """What a tolerance applies to."""
        return abs(self.size if self.net is None else self.net)


def lasting(trial: Trial, verdict: Verdict, confidence: float) -> Iterator[Entry]:
    """A device's offset and gain with one course make one entry, as does a step and its end."""
    case, faults = verdict.candidates.evidence.case, verdict.faults
    others = rivals(verdict, confidence)
    covariance = verdict.candidates.sizes(verdict.chosen)[1]
    level = -special.ndtri((1 - confidence) / 2)
    wider = verdict.allowance.squared(level)[[fault.cause for fault in faults]] / level**2
    # The unknown onset of a drift is one more thing that its line was fitted for.
    wider *= [4 / 3 if fault.course == "drift" else 1.0 for fault in faults]
    covariance = covariance * np.sqrt(np.outer(wider, wider))
    groups: dict[tuple[Any, ...], list[int]] = {}
    for k, fault in enumerate(faults):
        cause = case.causes[fault.cause]
        groups.setdefault((cause.name, cause.form == "leak", *fault[1:]), []).append(k)
    histories: dict[tuple[Any, ...], list[tuple[Entry, np.ndarray]]] = {}
    for key, group in sorted(groups.items(), key=lambda item: (item[0][3], item[0][2])):
        rest = [other for k in group for other in others[k]]
        entry, slopes = _entry(trial, verdict, [faults[k] for k in group], rest)
        slopes = slopes @ np.eye(len(faults))[group]
        entry = replace(entry, sigma=float(np.sqrt(slopes @ covariance @ slopes)))
        history = histories.setdefault(key[:2], [])
        net = entry.size + sum(earlier.size for earlier, _ in history)
        both = slopes + sum(earlier for _, earlier in history)
        undoes = len(history) == 1 and entry.course == "step" and history[0][0].course != "drift"
        if undoes and abs(net) < 3.5 * np.sqrt(both @ covariance @ both):
            earlier = history.pop()[0]
            yield replace(earlier, end=case.label(key[3] - 1), rows=earlier.rows - entry.rows)
        else:
            history.append((replace(entry, net=net if history else None), slopes))
    yield from (entry for history in histories.values() for entry, _ in history)


def _entry(
    trial: Trial, verdict: Verdict, faults: list[Fault], others: list[Fault]
) -> tuple[Entry, np.ndarray]:
    """The entry, but for its sigma, and the slopes of its size in the faults."""
    case, probe = verdict.candidates.evidence.case, verdict.candidates.evidence.probe
    fault, timeline = faults[0], case.timeline
    cause, acts = case.causes[fault.cause], timeline.profile(fault) > 0
    forms = [case.causes[f.cause].form for f in faults]
    values = trial.sizes[[trial.faults.index(f) for f in faults]]
    if cause.form == "leak":
        place = len(case.problem.instruments) + fault.cause - 2 * case.devices
        seen = probe.weights[0][acts, place]
        level, spread, unit = np.nan, np.sqrt(timeline.counts.mean() / seen[seen > 0].mean()), ""
        slopes = per_unit = np.ones(1)
    else:
        cells = np.ix_(np.flatnonzero(acts), np.array(cause.members))
        checked, raw = (part[cells] for part in probe.weights)
        level = float(probe.true[cells][raw > 0].mean())
        spread = _usual_noise(trial, cause.members)
        unit = case.problem.instruments[cause.members[0]].unit or ""
        per_unit = np.array([level if form == "gain" else 1.0 for form in forms])
        # As a gain grows, the true value that it acts on falls as far as it follows this meter.
        gain = values[forms.index("gain")] if "gain" in forms else 0.0
        follows = 1 - checked.sum() / raw.sum()
        slopes = per_unit * max(1 - follows * gain / (1 + gain), 0.5) if gain > -1 else per_unit
    size, tolerance = float(per_unit @ values), float(case.tolerances[fault.cause])

    def is_own(other: Cause) -> bool:
        return other.name == cause.name and (other.form == "leak") == (cause.form == "leak")

    own = [other for other in others if is_own(case.causes[other.cause])]
    foreign = [case.causes[other.cause] for other in others if other not in own]
    foreign = [other for other in foreign if not (other.part and other.members[0] in cause.members)]
    onsets = [other.onset for other in (fault, *own) if other.course == fault.course]
    edges = np.append(verdict.candidates.evidence.edges, len(timeline))
    earliest = int(edges[edges < min(onsets)].max(initial=-1)) + 1
    latest = int(edges[edges > max(onsets)].min()) - 1
    changes = fault.course != "constant"
    entry = Entry(
        name=cause.name,
        kind=_kind(verdict, faults, own),
        size=size,
        sigma=np.nan,
        alternatives=tuple(dict.fromkeys(other.name for other in foreign)),
        onset=case.label(fault.onset) if changes else None,
        relative_size=size / abs(level) if level else np.nan,
        severity=abs(size) / max(spread, tolerance),
        rows=int(timeline.counts[fault.onset :].sum()),
        unit=unit,
        tolerance=tolerance,
        course=fault.course,
        other_courses=tuple(sorted({other.course for other in own} - {fault.course})),
        onset_range=(case.label(earliest), case.label(latest)) if latest > earliest else None,
        with_offset=len(faults) > 1,
        leaks=frozenset(other.name for other in foreign if other.form == "leak"),
    )
    return entry, slopes


def _kind(verdict: Verdict, faults: list[Fault], own: list[Fault]) -> str:
    evidence, fault = verdict.candidates.evidence, faults[0]
    case = evidence.case
    form = case.causes[fault.cause].form
    if form == "leak" or fault.course != "constant":
        return "leak" if form == "leak" else fault.course
    if len(faults) > 1:
        return "gain"
    either = any(other.course == "constant" for other in own)
    return "bias" if either or not evidence.moving[fault.cause % case.devices] else form


def _usual_noise(trial: Trial, members: tuple[int, ...]) -> float:
    problem = trial.fit.problem
    sigmas = noise(problem, trial.fit.state.level)[:, members]
    sigmas = sigmas[np.isfinite(sigmas) & (sigmas > 0)]
    return float(np.median(sigmas)) if len(sigmas) else np.nan


def left_out(case: Case, trial: Trial, screening: Screening, result: Result) -> Iterator[Entry]:
    """An entry for each tag that was stuck, and one for all the outliers of each tag."""
    if not screening.excluded.any():
        return
    problem, order = case.problem, case.timeline.rows
    owner, fitted = problem.readings.owner, result.fitted.to_numpy()
    doubts = result.sigmas.to_numpy()[:, problem.reads] * np.abs(problem.conversion[0])
    last_read = len(order) - 1 - np.argmax(problem.readings.present[order[::-1]], axis=0)
    for kind, cells in ("stuck", screening.stuck), ("outlier", screening.outliers):
        for i in np.flatnonzero(cells.any(axis=0)).tolist():
            rows, spread = order[cells[order, i]], _usual_noise(trial, (i,))
            truth, doubt = fitted[owner[rows], i], doubts[owner[rows], i]
            errors = problem.readings.values[rows, i] - truth
            known = np.flatnonzero(~np.isnan(errors))
            if kind == "outlier" and len(known):
                known = known[[np.abs(errors[known]).argmax()]]
            size, level, typical, variance = (
                float(part[known].sum() / np.float64(len(known)))
                for part in (errors, truth, errors**2, doubt**2)
            )
            count = max(len(np.unique(owner[rows[known]])), 1)
            tolerance = problem.instruments[i].tolerance or 0.0
            first, last = case.posed.windows.index[owner[rows[[0, -1]]]]
            lasts = kind == "stuck" and rows[-1] == order[last_read[i]]
            others = screening.rivals.get(i, ()) if kind == "outlier" else ()
            yield Entry(
                name=problem.tags[i],
                kind=kind,
                size=size,
                sigma=float(np.sqrt(variance / count + (kind == "outlier") * spread**2)),
                alternatives=tuple(problem.tags[j] for j in others),
                onset=first,
                end=None if lasts else last,
                relative_size=size / abs(level) if level else np.nan,
                severity=float(np.sqrt(typical) / max(spread, tolerance)),
                rows=len(rows),
                unit=problem.instruments[i].unit or "",
                tolerance=tolerance if kind == "outlier" else 0.0,
            )
