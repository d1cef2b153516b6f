"""The tables of the report, with their numbers rounded as their sigmas warrant."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from drmodels.plots import contents
from drmodels.plots.attention import marked_names
from drmodels.plots.contents import critical, mean, number, quantity_units, true_values, unpack
from estimators.results.result import Result

_MOST_ROWS, _MOST_WINDOWS = 1000, 10


@dataclass(frozen=True)
class Listing:
    section: str
    title: str
    caption: str
    header: list[str]  # a leading ">" marks a column of numbers
    rows: list[tuple[bool, list[str]]]  # each with whether it is marked


def listings(outcome: Any) -> list[Listing]:
    result, diagnosis = unpack(outcome)
    found = [
        *([] if diagnosis is None else [_faults(diagnosis.faults, result.confidence)]),
        _estimates("Biases", contents.without_fault_biases(outcome).biases, result.confidence),
        _estimates("Parameters", result.parameters, result.confidence),
        _windows(result),
        _instruments(result, marked_names(outcome), contents.set_aside(outcome).sum()),
        _values(result),
    ]
    return [listing for listing in found if listing.rows]


def _listing(
    section: str,
    title: str,
    caption: str,
    header: list[str],
    rows: Iterable[tuple[bool, list[Any]]],
    total: int,
) -> Listing:
    """Columns that are empty throughout are dropped, and a cut is stated."""
    shown = [
        (marked, [str(cell) for cell in cells])
        for _, (marked, cells) in zip(range(_MOST_ROWS), rows, strict=False)
    ]
    if len(shown) < total:
        caption += f" These are the first {len(shown):,} of {total:,}; the tables hold them all."
    kept = [k for k in range(len(header)) if any(cells[k] for _, cells in shown)]
    shown = [(marked, [cells[k] for k in kept]) for marked, cells in shown]
    return Listing(section, title, caption, [header[k] for k in kept], shown)


def _faults(faults: pd.DataFrame, confidence: float) -> Listing:
    def cells(fault: Any) -> list[Any]:
        half = critical(confidence) * fault["sigma"]
        times = ["" if time is None else time for time in (fault["onset"], fault["end"])]
        size = [number(fault["size"], half, "+"), number(half, half)]
        return [
            fault["name"],
            fault["kind"],
            *size,
            fault["unit"] or "",
            *times,
            ", ".join(map(str, fault["alternatives"])),
        ]

    header = [
        "Name",
        "Kind",
        ">Size",
        f">± {100 * confidence:g} %",
        "Unit",
        "From",
        "To",
        "Could also be",
    ]
    caption = "A meter's fault is its reading minus the truth. A leak is positive for a loss."
    rows = ((False, cells(fault)) for _, fault in faults.iterrows())
    return _listing("estimates", "Faults", caption, header, rows, len(faults))


def _estimates(title: str, table: pd.DataFrame, confidence: float) -> Listing:
    def rows() -> Iterator[tuple[bool, list[Any]]]:
        for key, row in table.iterrows():
            name = " ".join(map(str, key)) if isinstance(key, tuple) else key
            significant = bool(row.get("significant", False))
            numbers = [number(row[c], row["sigma"]) for c in ("value", "sigma", "low", "high")]
            if row["identifiable"]:
                yield significant, [name, *numbers, "significant" * significant]
            else:  # the value is only where the solver left it
                yield False, [name, *"––––", "cannot be determined"]

    caption = f"Low and high bound the {100 * confidence:g} % interval."
    caption += " A sound meter has offset 0 and gain 1." * (title == "Biases")
    header = ["Name", ">Estimate", ">Sigma", ">Low", ">High", "Finding"]
    return _listing("estimates", title, caption, header, rows(), len(table))


def _windows(result: Result) -> Listing:
    windows = result.windows if len(result.windows) > 1 else result.windows.iloc[:0]
    unsolved = windows[~windows["converged"]]
    failing = windows[windows["converged"] & ~windows["passed"]]
    # With many windows, some fail by chance.
    failing = failing[failing["p_value"] < (1 - result.confidence) / max(len(windows), 1)]
    worst = pd.concat([unsolved.head(_MOST_WINDOWS), failing.nlargest(_MOST_WINDOWS, "chi2")])
    rows = [
        (False, [label, row["status"], number(row["chi2"], 1.0), row["redundancy"]])
        for label, row in worst.iterrows()
    ]
    caption = f"Not solved: {len(unsolved):,}. Further off than chance explains: {len(failing):,}."
    caption += " The worst are listed." * (len(worst) < len(unsolved) + len(failing))
    header = ["Window", "Solver's outcome", ">Chi-square", ">Redundancy"]
    return _listing("tests", "Windows to look into", caption, header, rows, len(rows))


def _instruments(result: Result, marked: dict[str, bool], discounted: pd.Series) -> Listing:
    solved = result.windows["converged"].to_numpy(bool)[result.row_windows.to_numpy()]

    def rows() -> Iterator[tuple[bool, list[Any]]]:
        for tag, meter in result.instruments.iterrows():
            readings = result.readings[tag].to_numpy(float)
            value = true_values(result, tag)[0][result.row_windows.to_numpy()]
            read = mean(readings[solved] if solved.any() else readings)
            value = mean(value if np.isnan(read) else value[~np.isnan(readings)])
            noise = np.hypot(meter["sigma"], meter["relative_sigma"] * read)
            parts = [f"{meter['sigma']:.3g}"] * bool(meter["sigma"])
            parts += [f"{100 * meter['relative_sigma']:.3g} %"] * bool(meter["relative_sigma"])
            scores = result.scores[tag].to_numpy(float)
            score = mean(scores)
            several = np.isfinite(scores).sum() > 1
            yield (
                tag in marked,
                [
                    tag,
                    meter["variable"] if meter["variable"] != tag else "",
                    meter["unit"],
                    " and ".join(parts) or "exact",
                    number(read, noise),
                    number(value, noise),
                    "not tested" if np.isnan(score) else number(score, 1.0, "+"),
                    number(scores[np.nanargmax(np.abs(scores))], 1.0, "+") if several else "",
                    int(discounted[tag]) or "",
                ],
            )

    header = ["Tag", "Measures", "Unit", ">Noise", ">Reading", ">Reconciled", ">Score"]
    header += [">Worst score", ">Discounted"]
    caption = "Noise is one sigma. The score is positive where the reading is above the fit."
    caption += " Readings, values and scores are means." * (len(result.readings) > 1)
    total = len(result.instruments)
    return _listing("readings", "Instruments", caption, header, rows(), total)


def _typical(sigmas: pd.Series, values: pd.Series) -> float:
    """A few windows without a reading would swell a mean. Those of a unit that is off are 0."""
    usual = sigmas[sigmas > 1e-11 * values.abs().max()]  # less is the rounding of a constant
    return float(usual.median()) if len(usual) else 0.0 if sigmas.count() else np.nan


def _class(by_window: pd.Series) -> str:
    shares = by_window.astype(object).value_counts(normalize=True)
    if len(shares) < 2:
        return "".join(shares.index)
    return f"{shares.index[0]} in {min(int(100 * shares.iloc[0]), 99)} % of windows"


def _values(result: Result) -> Listing:
    several, units, z = len(result.windows) > 1, quantity_units(result), critical(result.confidence)
    names = result.values.columns if result.windows["converged"].any() else []

    def rows() -> Iterator[tuple[bool, list[Any]]]:
        for name in names:
            values, half = (
                result.values[name],
                z * _typical(result.sigmas[name], result.values[name]),
            )
            kind = _class(result.classes[name][values.notna()]) if name in result.classes else ""
            kind = kind or "computed"
            spread = [number(v, half) if several else "" for v in (values.min(), values.max())]
            interval = "unknown" if np.isnan(half) else number(half, half)
            if values.isna().all():
                kind, interval = "unobservable", "–"
            cells = [number(values.mean(), half), interval, *spread, kind]
            yield False, [name, units.get(name, ""), *cells]

    percent = f"{100 * result.confidence:g} %"
    header = ["Quantity", "Unit", ">Mean" if several else ">Value", f">± {percent}"]
    caption = "The ± is that of a typical window, not of the mean. " * several + (
        "Redundant: measured and checked. Nonredundant: measured only. "
        "Observable: worked out from other readings."
    )
    header += [">Lowest", ">Highest", "Class"]
    return _listing("values", "", caption, header, rows(), len(names))
