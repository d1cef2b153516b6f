"""Each item of the work list in plain words: what, how large, since when, how sure."""

from typing import Any

import numpy as np
from scipy import special

from estimators.diagnosis.entries import Entry
from estimators.errors import listing
from estimators.results.summary import counted

_NATURE = {
    "offset": "It is an offset: the error stays the same as the value changes, so check the zero.",
    "gain": "It is a gain error: it grows with the value, so check the span.",
    "bias": "These readings cannot tell an offset from a gain error.",
}
_COURSES = {"constant": "an error present from the start", "step": "a step", "drift": "a drift"}


def paragraph(entry: Entry, confidence: float) -> str:
    what = {"leak": _leak, "stuck": _stuck, "outlier": _outlier}.get(entry.kind, _meter)(entry)
    if entry.alternatives:
        what = f"One of {len(entry.alternatives) + 1} explanations that fit: {what}"
    return " ".join(filter(None, [what, _timing(entry), _certainty(entry, confidence)]))


def amount(value: float, sigma: float, unit: str = "") -> str:
    """With the digits that its sigma warrants."""
    if not (np.isfinite(sigma) and sigma > 0 and 1e-4 < abs(value) < 1e9):
        return f"{value:.3g} {unit}".strip()
    return f"{value:.{int(np.clip(1 - np.floor(np.log10(sigma)), 0, 8))}f} {unit}".strip()


def _when(label: Any) -> str:
    return f"window {label}" if isinstance(label, int | np.integer) else str(label)


def _error(entry: Entry) -> str:
    size = amount(abs(entry.size), entry.sigma, entry.unit)
    share = 100 * abs(entry.relative_size)
    percent = f" ({share:.3g} %)" if share < 1000 else ""
    return f"{size}{percent} too {'high' if entry.size > 0 else 'low'}"


def _span(entry: Entry) -> str:
    if entry.course == "drift":
        return f"by the end of the log, after a drift since {_when(entry.onset)}"
    if entry.end is not None:
        start = "the start" if entry.onset is None else _when(entry.onset)
        return f"from {start} to {_when(entry.end)}, but not after that"
    if entry.onset is None:
        return "in these readings"
    return f"since a step at {_when(entry.onset)}"


def _meter(entry: Entry) -> str:
    if entry.net is not None:
        change, net = (amount(size, entry.sigma, entry.unit) for size in (entry.size, entry.net))
        return (
            f"The error of {entry.name} has changed by {change} {_span(entry)}. "
            f"With what went before, reading minus truth is then {net}."
        )
    nature = "Both zero and span are off." if entry.with_offset else _NATURE.get(entry.kind, "")
    verb = "reads" if entry.end is None else "read"
    return f"{entry.name} {verb} {_error(entry)} {_span(entry)}. {nature}".strip()


def _leak(entry: Entry) -> str:
    if entry.net is not None:
        change, net = (amount(size, entry.sigma) for size in (entry.size, entry.net))
        return f"The loss at {entry.name} has changed by {change} {_span(entry)}, to {net}."
    size = amount(abs(entry.size), entry.sigma)
    if entry.size > 0:
        return f"A leak at {entry.name}: {size} more enters than leaves {_span(entry)}."
    return f"An unmetered inflow at {entry.name}: {size} more leaves than enters {_span(entry)}."


def _stuck(entry: Entry) -> str:
    until = "to the end of the log" if entry.end is None else f"to {_when(entry.end)}"
    error = (
        "Nothing else tells the true value there."
        if np.isnan(entry.size)
        else f"On average it read {_error(entry)} there."
    )
    return (
        f"{entry.name} is stuck: it repeats a value in {counted(entry.rows, 'row')} from "
        f"{_when(entry.onset)} {until}, which were left out. {error}"
    )


def _outlier(entry: Entry) -> str:
    if entry.rows == 1:
        where = f"an outlier at {_when(entry.onset)}, which was left out. It"
    else:
        span = f"from {_when(entry.onset)} to {_when(entry.end)}"
        where = f"{entry.rows:,} outliers {span}, which were left out. The largest"
    size = "has no known size" if np.isnan(entry.size) else f"is {_error(entry)}"
    return f"{entry.name} has {where} {size}."


def _timing(entry: Entry) -> str:
    parts = []
    if entry.onset_range and entry.course != "constant":
        first, last = map(_when, entry.onset_range)
        parts.append(f"It began between {first} and {last}.")
    if entry.other_courses:
        others = " or ".join(_COURSES[course] for course in entry.other_courses)
        parts.append(f"{others.capitalize()} fits as well.")
    return " ".join(parts)


def _certainty(entry: Entry, confidence: float) -> str:
    parts = []
    if np.isfinite(entry.sigma):
        half = amount(special.ndtri((1 + confidence) / 2) * entry.sigma, entry.sigma, entry.unit)
        parts.append(f"The size is known to +/- {half} at {100 * confidence:g} % confidence.")
    if entry.tolerance:
        parts.append(f"Its tolerance is {amount(entry.tolerance, np.nan, entry.unit)}.")
    if entry.alternatives:
        names = [f"a leak at {n}" if n in entry.leaks else str(n) for n in entry.alternatives]
        parts.append(
            "The readings do not single it out, so check these too, which could be at fault "
            f"instead: {listing(names, 12)}."
        )
    elif entry.kind != "stuck":
        parts.append("No other fault that was tested fits as well in its place.")
    return " ".join(parts)
