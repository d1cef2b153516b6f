"""The verdict in plain words, for the report and the summary sheet."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from scipy import special

import drmodels
from drmodels.plots.attention import Concern, concerns
from drmodels.plots.contents import tags_of, unpack
from estimators.errors import listing
from estimators.results.result import Result
from estimators.results.summary import counted

_MOST_NAMES = 12
_GROSS_MISFIT = 30**2  # chi-square for each check
_SAID = ("Unobservable", "Not checked at all")  # notes that the verdict already gives
_FROM_PRIORS = "rests mainly on the priors."  # such an interval is no finding of the readings


@dataclass(frozen=True)
class Findings:
    level: str  # "good", "mixed", "bad" or "unknown"
    headline: str
    balances: list[str]
    concerns: list[Concern]
    advice: list[str]  # how far to trust that list, or why it is empty
    undetermined: list[str]
    notes: list[str]
    basis: list[tuple[str, str]]

    def lines(self) -> list[tuple[str, str]]:
        """Everything, as pairs of topic and sentence."""
        named = [c.text if c.evidence == "fault" else f"{c.name}: {c.text}" for c in self.concerns]
        topics = {
            "Verdict": [self.headline],
            "Balances": self.balances,
            "Instruments": [*named, *self.advice],
            "Not determined": self.undetermined,
            "Notes": self.notes,
        }
        return [(topic, text) for topic, texts in topics.items() for text in texts] + self.basis


def findings(outcome: Any) -> Findings:
    result, diagnosis = unpack(outcome)
    found = concerns(outcome)
    level, headline = _headline(result, found)
    undetermined = [
        f"Whether the fault lies with {concern.name}, or with "
        f"{' or '.join(map(str, concern.alternatives))}. The reconciled values assume the first."
        for concern in found
        if concern.alternatives
    ]
    undetermined += _undetermined(result)
    undetermined += [note for note in result.notes if note.endswith(_FROM_PRIORS)]
    notes = dict.fromkeys([*(() if diagnosis is None else diagnosis.notes), *result.notes])
    return Findings(
        level=level,
        headline=headline,
        balances=list(_balances(result)),
        concerns=found,
        advice=list(_advice(result, found)),
        undetermined=undetermined,
        notes=[n for n in notes if n not in undetermined and not n.startswith(_SAID)],
        basis=_basis(result),
    )


def _is_solved(result: Result) -> bool:
    return bool(result.windows["converged"].any())


def _is_tested(result: Result) -> bool:
    return _is_solved(result) and (result.redundancy > 0 or result.windows["p_value"].notna().any())


def _is_checked(result: Result) -> bool:
    """Whether anything is compared with a balance, rather than with its own repeats."""
    return bool(result.scores.notna().any(axis=None))


def _fails(result: Result) -> bool:
    if result.redundancy > 0:
        return result.p_value < 1 - result.confidence
    return bool((result.windows["p_value"] < 1 - result.confidence).any())


def _windows_stand_out(result: Result) -> bool:
    """Whether more windows fail than chance explains, or one fails by more."""
    p_values, alpha = result.windows["p_value"].dropna(), 1 - result.confidence
    how_many = special.bdtrc((p_values < alpha).sum() - 1, len(p_values), alpha)
    return bool(min(how_many, p_values.min() * len(p_values)) < alpha / 10)


def _headline(result: Result, found: list[Concern]) -> tuple[str, str]:
    unsolved, total = int((~result.windows["converged"]).sum()), len(result.windows)
    if unsolved == total:
        return "bad", "Nothing was solved, so there are no reconciled values."
    level, text = _closure(result, found)
    if unsolved:
        were = "was" if unsolved == 1 else "were"
        text = f"{unsolved:,} of {total:,} windows {were} not solved. In the rest, t{text[1:]}"
    return "mixed" if unsolved and level == "good" else level, text


def _closure(result: Result, found: list[Concern]) -> tuple[str, str]:
    if not _is_tested(result):
        return "unknown", "The balances could not be checked: there is no redundancy."
    if not _is_checked(result):
        if not _fails(result):
            return "unknown", "The balances could not be checked: no meter is tested by another."
        if result.redundancy <= 0:
            return "bad", "The readings conflict with the model's limits."
        return (
            "bad",
            "The readings scatter more than their stated noise, and no balance tests them.",
        )
    faults = sum(concern.evidence == "fault" for concern in found)
    corrected = f" after correcting for {counted(faults, 'fault')}"
    if _fails(result):
        how = f", even{corrected}" if faults else " within the stated noise"
        return "bad", f"The balances do not close{how}."
    if faults:
        return "mixed", f"The balances close{corrected}."
    if any(concern.evidence == "bias" for concern in found):
        return "mixed", "The balances close after correcting for instrument biases."
    if found or _windows_stand_out(result):
        return "mixed", "The balances close overall, but some readings stand out."
    if not result.biases["identifiable"].all():
        return "mixed", "The balances close, but allow for biases that could not be determined."
    if len(result.biases):
        return "good", "The balances close, with the estimated biases allowed for."
    return "good", "The balances close within the stated noise."


def _balances(result: Result) -> Iterator[str]:
    windows, percent = result.windows, f"{100 * result.confidence:g} %"
    if not _is_solved(result):
        yield f"This is not known. The first window ended with: {windows['status'].iloc[0]}."
        return
    if not _is_tested(result):
        yield (
            "The values obey the balances, but would do so whatever the meters read. "
            "It takes more meters, or fewer unknowns, to test them."
        )
        return
    if result.redundancy > 0:
        chance = "p < 0.001" if result.p_value < 0.001 else f"p = {result.p_value:.2g}"
        yield (
            f"The global test {'fails' if _fails(result) else 'passes'} at {percent}: chi-square "
            f"is {result.chi2:,.1f}, and noise alone gives about {result.redundancy:,} ({chance})."
        )
    if result.chi2_inflation > 1.05:
        yield "The rows are not independent in time, and the test allows for that."
    if not _is_checked(result):
        yield "The test compares readings only with their own repeats, priors or limits."
    tested = windows["p_value"].notna()
    if tested.sum() > 1:
        yield (
            f"{windows['passed'][tested].sum():,} of {tested.sum():,} windows pass their own "
            f"test. With noise alone about {percent} would."
        )
    if aside := int(result.discounted.to_numpy().sum()):
        yield (
            f"The objective discounted {counted(aside, 'reading')}. Such readings hardly move "
            "the reconciled values, but still count in the test."
        )
    elif _fails(result):
        yield "Until the cause is found, the reconciled values may be outside their intervals."
    if (windows["chi2"] / windows["redundancy"])[tested].median() > _GROSS_MISFIT:
        yield (
            "A typical window is off by over 30 sigmas. Look first for a wrong unit, swapped "
            "tags, a stream that the model lacks, or sigmas that are far too small."
        )
    if result.p_value > 0.999 and result.chi2 < result.redundancy / 1.2**2:  # sigmas 20 % over
        yield (
            "The readings agree better than their stated noise allows. The sigmas may be too "
            "large, which would hide faults, or some readings may be computed from others."
        )


def _advice(result: Result, found: list[Concern]) -> Iterator[str]:
    evidence = {concern.evidence for concern in found}
    if not found and not (_is_tested(result) and _is_checked(result)):
        yield "No instrument could be checked against another. That does not show any to be sound."
    elif not found and _fails(result):
        yield (
            "No single instrument stands out. The noise may be understated, the model incomplete, "
            "or the plant not steady."
        )
    elif not found and _windows_stand_out(result):
        yield "No single instrument stands out, but some windows do. The plant may have been upset."
    elif not found:
        yield "None stands out among those that could be checked. A small fault can go unseen."
    withheld = result.biases.index[~result.biases["identifiable"].astype(bool)].unique(0)
    if len(withheld) and _is_solved(result):
        yield f"A large bias cannot be ruled out for {listing(withheld, _MOST_NAMES)}."
    if evidence & {"bias", "fault"} and _fails(result):
        yield (
            "Do not recalibrate on these figures yet. As the global test fails, something is "
            "still unexplained, and that can show up as a bias of a sound meter."
        )
    if "bias" in evidence:
        yield (
            f"The ± gives a {100 * result.confidence:g} % interval. A bias is measured against "
            "the model and the meters that were taken as sound."
        )
    if "scores" in evidence or ("outliers" in evidence and _is_checked(result)):
        yield (
            "Readings that stand out are leads, not proof: one faulty meter, or a leak, also "
            "makes its sound neighbours stand out."
            + " A search for gross errors (find_gross_errors, or drmodels diagnose) can tell more."
            * ("fault" not in evidence)
        )


def _undetermined(result: Result) -> Iterator[str]:
    solved = result.windows["converged"].to_numpy(dtype=bool)
    if not solved.any():
        yield "Every value, parameter and bias."
        return
    if not solved.all():
        yield f"The values in {counted(int((~solved).sum()), 'window')} without a solution."
    if _fails(result) and _is_checked(result) and not result.discounted.any(axis=None):
        yield "Why the balances do not close, and so how far the intervals can be trusted."
    for table in (result.biases, result.parameters):
        withheld = table[~table["identifiable"].astype(bool)]
        yield from dict.fromkeys(
            reason or f"There is no interval for {name}."
            for name, reason in withheld["reason"].items()
        )
    missing = result.values[solved].isna()
    unsure = result.sigmas[solved].isna() & ~missing
    for flags, text in (
        (missing.all(), "The readings do not determine {}."),
        (missing.any() & ~missing.all(), "In some windows, the readings do not determine {}."),
        (unsure.any(), "There is a value, but no known uncertainty, for {}."),
        (_unchecked(result), "No balance checks {}: a steady error there would go unseen."),
    ):
        if flags.any():
            yield text.format(listing(flags.index[flags], _MOST_NAMES))


def _unchecked(result: Result) -> Any:
    """By tag. An estimated bias takes up the check of its meter, and is reported itself."""
    biased = {tag for key in result.biases.index for tag in tags_of(result, key[0])}
    in_use = result.adjustments.notna().any() & ~result.scores.columns.isin(biased)
    return result.scores.isna().all() & in_use


def _basis(result: Result) -> list[tuple[str, str]]:
    rows = result.readings.index
    extent = (
        f"{counted(len(rows), 'row')} of {counted(len(result.instruments), 'tag')}, "
        f"in {counted(len(result.windows), 'window')}"
    )
    if rows.dtype.kind == "M":
        extent += f", from {rows.min()} to {rows.max()}"
    options = ", ".join(f"{name} = {value}" for name, value in result.options.items())
    return [
        ("Readings", extent),
        ("Options", options),
        ("Written by", f"drmodels {drmodels.__version__}"),
    ]
