"""The search for faults: solve, linearise, search, and again until nothing changes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estimators.diagnosis.case import Case, Trial, mean_square
from estimators.diagnosis.far import largest_fault
from estimators.diagnosis.faults import Fault
from estimators.diagnosis.probe import Probe
from estimators.diagnosis.record import Diagnosis
from estimators.diagnosis.screening import FEWEST_ROWS, Screening, screen
from estimators.diagnosis.verdict import Rules, Verdict, judge
from estimators.diagnosis.worklist import write_up
from estimators.errors import InputError, listing, suggestion
from estimators.linear.threads import one_blas_thread
from estimators.problem.build import Setup, set_up
from estimators.problem.instruments import Instrument
from estimators.problem.switches import Switch
from estimators.reconcile import checked_options
from estimators.results.assemble import Options, assemble
from estimators.results.result import Result

KINDS = ("offset", "gain", "leak", "step", "drift", "outlier", "stuck")
_ROUNDS = 10


def find_gross_errors(
    model: Any,
    readings: Any,
    instruments: Iterable[Instrument],
    *,
    leaks: Any = (),
    confidence: float = 0.95,
    window: Any = None,
    parameters: Any = (),
    correlations: Mapping[Any, float] | None = None,
    switches: Sequence[Switch] = (),
    units: Mapping[str, str] | None = None,
    solver: str = "auto",
    kinds: Iterable[str] = KINDS,
    autocorrelation: bool = True,
) -> Diagnosis:
    """Find the set of meter faults and leaks that best explains the readings.

    Arguments that are not described here are those of `reconcile`. Biases that the instruments
    declare, and `parameters`, stay free throughout.

    Args:
        leaks: The balances that may leak: constraints or blocks, or their names. A leak is the
            left side of its equation less the right side.
        confidence: On sound data, the chance that no fault of any kind is reported.
        kinds: What to look for, of "offset", "gain", "leak", "step", "drift", "outlier" and
            "stuck". Fewer kinds make the tests for the others more sensitive.
        autocorrelation: Ask for more evidence if neighbouring rows are not independent.

    Raises:
        InputError: For bad input.
    """
    options = checked_options("sequential", solver, confidence, False, autocorrelation)
    setup = set_up(
        model,
        instruments,
        parameters=parameters,
        correlations=correlations,
        switches=switches,
        units=units,
    )
    return diagnose(setup, readings, window, options, leaks, kinds)


def diagnose(
    setup: Setup,
    readings: Any,
    window: Any,
    options: Options,
    leaks: Any = (),
    kinds: Iterable[str] = KINDS,
) -> Diagnosis:
    """The same for a model that is already compiled."""
    wanted = checked_kinds(kinds)
    with one_blas_thread(setup), np.errstate(all="ignore"):
        case = Case.of(setup, readings, window, leaks if "leak" in wanted else ())
        rules = _rules(case, wanted, options)
        trial, screening, verdict, notes = _settle(case, rules, options.solver)
        posed = replace(case.posed, problem=trial.fit.problem)
        result = assemble(posed, trial.fit, options, case.described)
        return write_up(trial, screening, verdict, _without_leak_columns(result, setup), notes)


def _without_leak_columns(result: Result, setup: Setup) -> Result:
    """Leaks are quantities for `covariance` alone: their sigmas by window ignore an onset."""
    leaks = result.values.columns[len(setup.model.quantity_names) :]
    if leaks.empty:
        return result
    values, sigmas, classes = (
        table.drop(columns=leaks) for table in (result.values, result.sigmas, result.classes)
    )
    return replace(result, values=values, sigmas=sigmas, classes=classes)


def checked_kinds(kinds: Any) -> frozenset[str]:
    given = list(kinds) if isinstance(kinds, Iterable) and not isinstance(kinds, str) else [kinds]
    known = [*KINDS, "bias"]
    for kind in given or [given]:
        if kind not in known:
            raise InputError(
                f"kinds holds {kind!r}.{suggestion(kind, known)} The kinds are {listing(KINDS)}."
            )
    return frozenset(given + ["offset", "gain"] * ("bias" in given))


def _rules(case: Case, kinds: frozenset[str], options: Options) -> Rules:
    """No chance of a false alarm is spent on what so few rows could not show."""
    timeline = case.timeline
    possible = {
        "constant": bool(kinds & {"offset", "gain"} or case.leaks),
        "change": any(timeline.possible_onsets(k).any() for k in kinds & {"step", "drift"}),
        "outlier": "outlier" in kinds and len(timeline.rows) >= FEWEST_ROWS,
    }
    estimated = any(i.sigma is None and i.relative_sigma is None for i in case.setup.instruments)
    dof = max(0.6 * len(timeline.rows), 2.0) if estimated else np.inf
    families = tuple(family for family, can in possible.items() if can)
    return Rules(kinds, options.confidence, options.autocorrelation, families, dof)


def _settle(case: Case, rules: Rules, solver: str) -> tuple[Trial, Screening, Verdict, list[str]]:
    nothing = np.zeros(case.problem.readings.values.shape, dtype=bool)
    trial, standing = Trial.of(case, (), {}, nothing, solver), Screening(nothing, nothing, {})
    barred: set[Fault] = set()
    notes: list[str] = []
    isolated, earlier = True, []
    for _ in range(_ROUNDS):
        probe = Probe.of(case, trial)
        screening = _screen(probe, rules, isolated)
        verdict = judge(probe.excluding(screening.excluded), trial, rules, barred)
        same = set(verdict.faults) == set(trial.faults) and verdict.candidates.slack == trial.slack
        if same and isolated and screening.bursts:
            isolated, screening = False, _screen(probe, rules, False)
        if same and (screening.excluded == trial.excluded).all():
            return trial, screening, verdict, notes
        faults, slack = verdict.faults, verdict.candidates.slack
        if largest := largest_fault(trial, verdict, screening.stuck):
            faults, slack = (*trial.faults, largest), trial.slack
        earlier.append((set(faults), slack, np.packbits(screening.excluded).tobytes()))
        if earlier[-1] in earlier[:-1]:
            break
        del probe, verdict  # they hold the largest arrays
        other = Trial.of(case, faults, slack, screening.excluded, solver)
        failed = set(faults) - set(trial.faults)
        gains = {fault for fault in failed if case.causes[fault.cause].form == "gain"}
        if gains and len(other.fit.identifiability.held) > len(trial.fit.identifiability.held):
            barred |= gains  # the full solve cannot determine them
            continue
        if mean_square(other.fit) > 2 * mean_square(trial.fit) + 1 and trial.faults:
            break  # the linearisation misled
        if other.solved.sum() >= trial.solved.sum() / 2:
            trial, standing = other, screening
            continue
        barred |= failed
        names = listing(dict.fromkeys(case.causes[fault.cause].name for fault in sorted(failed)))
        notes.append(
            f"A fault in {names or 'some readings'} was suspected, but the model could not be "
            "solved with it."
        )
        if not failed:
            break
    probe = Probe.of(case, trial).excluding(trial.excluded)
    if not same:
        notes.append("The search did not settle: other faults may explain the readings as well.")
    return trial, standing, judge(probe, trial, rules, barred, search=False), notes


def _screen(probe: Probe, rules: Rules, isolated: bool) -> Screening:
    return screen(probe, "stuck" in rules.kinds, rules.alpha("outlier"), rules.dof, isolated)
