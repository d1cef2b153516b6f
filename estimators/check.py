"""What a model and its instruments can determine, before anything is solved."""

import html
import os
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.design.ordinary import OrdinaryPoints, ordinary_points
from estimators.errors import InputError, listing
from estimators.inference.assessment import CLASSES, UNOBSERVABLE, assess
from estimators.problem.build import Setup, set_up
from estimators.problem.instruments import Instrument
from estimators.problem.switches import Switch
from estimators.results.estimates import estimate_tables
from estimators.results.summary import counted

_MOST_NAMES = 40


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Check:
    """What `check` found. It holds for a window in which every tag is read once.

    Attributes:
        unobservable: Variables that no readings determine.
        nonredundant: Tags that nothing can check: their errors pass into the result unseen.
        dependent: Equations that add nothing, each with those it follows from.
        unidentifiable: Parameters by name and biases by (device, kind), each with the reason.
        classes: By variable: "redundant", "nonredundant", "observable", "unobservable" or
            "fixed".
        redundancy: The number of independent checks on the readings of one window.
        notes: What else a reader should know.
    """

    unobservable: tuple[str, ...]
    nonredundant: tuple[str, ...]
    dependent: Mapping[str, tuple[str, ...]]
    unidentifiable: Mapping[Any, str]
    classes: pd.Series
    redundancy: int
    notes: tuple[str, ...]

    def _sections(self) -> Iterator[tuple[str, list[str]]]:
        """Sentences, each with its list."""
        kinds = listing(f"{n:,} {kind}" for kind, n in self.classes.value_counts().items())
        variables = counted(len(self.classes), "variable")
        yield f"{variables}: {kinds}. The redundancy is {self.redundancy:,}.", []
        if self.unobservable:
            names = listing(self.unobservable, _MOST_NAMES)
            yield f"Unobservable: {names}. Add a meter or an equation.", []
        else:
            yield "Every variable is observable.", []
        # A misspelt name in an equation is a new variable, and shows here.
        if len(computed := self.classes.index[self.classes == "observable"]):
            yield f"Worked out without a meter: {listing(computed, _MOST_NAMES)}.", []
        if self.nonredundant:
            yield f"Nothing can check {listing(self.nonredundant, _MOST_NAMES)}.", []
        else:
            yield "Every meter is checked by others.", []
        lines = [
            f"{name!r} follows from {listing(map(repr, others))}."
            if others
            else f"{name!r} always holds."
            for name, others in self.dependent.items()
        ]
        if more := lines[_MOST_NAMES:]:
            lines[_MOST_NAMES:] = [f"And {len(more):,} more."]
        yield "Dependent equations:" if lines else "No equation is dependent.", lines
        if self.unidentifiable:
            yield "Not identifiable:", list(dict.fromkeys(self.unidentifiable.values()))
        if self.notes:
            yield "Notes:", list(self.notes)

    def __repr__(self) -> str:
        lines = []
        for sentence, items in self._sections():
            lines.append(textwrap.fill(sentence, 100))
            lines += [textwrap.fill(f"- {item}", 100, subsequent_indent="  ") for item in items]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        parts = []
        for sentence, items in self._sections():
            bullets = "".join(f"<li>{html.escape(item)}</li>" for item in items)
            parts.append(f"<p>{html.escape(sentence)}</p>" + f"<ul>{bullets}</ul>" * bool(items))
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def check(
    model: Any,
    instruments: Iterable[Instrument],
    readings: Any = None,
    *,
    parameters: Any = (),
    switches: Sequence[Switch] = (),
    units: Mapping[str, str] | None = None,
    window: Any = None,
    correlations: Mapping[Any, float] | None = None,
) -> Check:
    """Say what the instruments can and cannot determine, without fitting any readings.

    The model is examined at ordinary points that obey its equations, so neither sigmas nor start
    values are needed. The arguments are those of `reconcile`, but with the instruments second.

    With `readings`, the points lie near their usual level, a tag with no reading counts as
    unmeasured, and parameters and biases are judged for that many windows. Where `switches` give
    the plant several modes, a variable or tag is listed only if no mode helps it.

    Raises:
        InputError: For bad input, and for equations that contradict each other.
    """
    if isinstance(instruments, pd.DataFrame | pd.Series | Mapping | str | os.PathLike):
        raise InputError(
            "check takes the instruments second, since readings are optional. "
            "Write check(model, instruments, readings), with a list of Instrument objects."
        )
    setup = set_up(
        model,
        instruments,
        parameters=parameters,
        correlations=correlations,
        switches=switches,
        units=units,
    )
    with np.errstate(all="ignore"):
        return _examine(setup, ordinary_points(setup, readings, window), planned=readings is None)


def _examine(setup: Setup, points: OrdinaryPoints, *, planned: bool) -> Check:
    fit, layout = points.fit, points.fit.problem.layout
    found, tags = assess(fit), np.array(fit.problem.tags, dtype=object)
    listed = np.array(layout.quantity_kinds) != "expression"
    variables = np.array(layout.quantities, dtype=object)[listed]
    classes = found.classes[points.firsts][:, listed]
    hidden = (classes == UNOBSERVABLE) & (np.array(layout.quantity_kinds)[listed] == "variable")
    read, checked = fit.problem.readings.present[points.firsts], ~np.isnan(found.scores)
    unchecked = read & ~checked[points.firsts]
    ever_checked = checked[points.firsts].any(axis=0)

    notes = list(_assumptions(setup, points, planned))
    if (sometimes := hidden.any(axis=0) & ~hidden.all(axis=0)).any():
        notes.append(f"Unobservable in some modes of the plant: {listing(variables[sometimes])}.")
    if (sometimes := unchecked.any(axis=0) & ever_checked).any():
        notes.append(f"Unchecked in some modes of the plant: {listing(tags[sometimes])}.")
    names, tables = fit.problem.row_names, estimate_tables(fit, found.errors, 0.95, 1.0)
    return Check(
        unobservable=tuple(variables[hidden.all(axis=0)]),
        nonredundant=tuple(tags[unchecked.any(axis=0) & ~ever_checked]),
        dependent={
            names[row]: tuple(names[other] for other in sorted(others))
            for row, others in sorted(fit.survey.dependent.items())
        },
        unidentifiable={key: why for t in tables for key, why in t["reason"].items() if why},
        classes=pd.Series(np.array(CLASSES)[classes.max(axis=0)], variables, object, "class"),
        # Over many windows, parameters and biases take next to nothing from each.
        redundancy=int(found.redundancy[0] - (len(fit.problem) == 1) * round(found.leverage[0])),
        notes=tuple(notes),
    )


def _assumptions(setup: Setup, points: OrdinaryPoints, planned: bool) -> Iterator[str]:
    if planned and setup.switches:
        yield "With no readings of its status, all equipment was taken to be on."
    if len(points.fit.problem) > 1 and points.fit.problem.layout.shared_names:
        yield (
            "Parameters and biases were judged for a plant that moves. On a flat one, fewer may "
            "be identifiable; `reconcile` then says so."
        )
    if not planned:
        unstated = [i.tag for i in setup.instruments if i.sigma is i.relative_sigma is None]
        if unstated:
            yield (
                f"No sigma is given for {listing(unstated)}, so `reconcile` will take the noise "
                "from the scatter of the readings."
            )
        yield from points.posed.notes
        missing = np.isnan(points.posed.problem.readings.levels())
        if count := int(missing[:, ~missing.all(axis=0)].any(axis=1).sum()):
            yield (
                f"{count:,} of {counted(len(missing), 'window')} lack a reading of some tag, "
                "so less may be known and checked there."
            )
