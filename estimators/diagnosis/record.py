"""What `find_gross_errors` returns."""

import html
import textwrap
from dataclasses import dataclass

import pandas as pd

from estimators.results.result import Result
from estimators.results.summary import counted

COLUMNS = {
    "name": object,
    "kind": object,
    "size": float,
    "sigma": float,
    "alternatives": object,
    "onset": object,
    "end": object,
    "relative_size": float,
    "severity": float,
    "rows": int,
    "unit": object,
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagnosis:
    """A work list of faults, and the reconciliation that allows for them.

    Attributes:
        result: The full nonlinear solve with the faults estimated, and with outliers and stuck
            readings left out.
        faults: A row for each fault, the most severe first and isolated outliers last.
            `name` is a tag, device or balance. `kind` is "offset", "gain", "bias" (either of
            those), "step", "drift", "leak", "stuck" or "outlier". `size` and `sigma` are reading
            minus truth at the mean operating point, in the instrument's `unit`; for a drift at
            the end of the log, for outliers of the largest, and for a leak the loss.
            `alternatives` are the names that could take its place. `onset` and `end` label the
            first and last window affected, and are None for a fault that is there from the
            start or lasts. `relative_size` is a fraction of the true value. `severity` is the
            size over the noise of one reading, or over the tolerance if that is larger. `rows`
            counts the rows affected.
        sentences: A plain paragraph for each row of `faults`.
        notes: What limits the diagnosis, such as the meters that nothing checks.
        excluded: By row and tag, whether the reading was left out as an outlier or as stuck.
        unchecked: The devices and balances in which no fault could have been found.
        explained: Whether the corrected result passes the global test.
        confidence: On sound data, the chance that no fault is reported.
    """

    result: Result
    faults: pd.DataFrame
    sentences: tuple[str, ...]
    notes: tuple[str, ...]
    excluded: pd.DataFrame
    unchecked: tuple[str, ...]
    explained: bool
    confidence: float

    def _headline(self) -> str:
        if not self.result.windows["converged"].any():
            return "No window could be solved, so nothing was tested."
        found = counted(len(self.faults), "fault") if len(self.faults) else "No fault"
        return f"{found} found at {100 * self.confidence:g} % confidence."

    def summary(self) -> str:
        """The work list and the notes, as plain text."""
        items = [
            textwrap.fill(f"{k}. {text}", 100, subsequent_indent="   ")
            for k, text in enumerate(self.sentences, 1)
        ]
        notes = [textwrap.fill(f"- {note}", 100, subsequent_indent="  ") for note in self.notes]
        return "\n\n".join(filter(None, [self._headline(), *items, "\n".join(notes)]))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        shown = self.faults[["name", "kind", "size", "sigma", "unit"]].assign(
            onset=["" if onset is None else str(onset) for onset in self.faults["onset"]],
            alternatives=[", ".join(map(str, names)) for names in self.faults["alternatives"]],
        )
        table = shown.to_html(index=False, float_format="{:.4g}".format) if len(shown) else ""
        items, notes = (
            "".join(f"<li>{html.escape(text)}</li>" for text in texts)
            for texts in (self.sentences, self.notes)
        )
        # The classes keep MathJax from reading a dollar sign in a tag as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{self._headline()}</p>{table}'
            f"<ol>{items}</ol><ul>{notes}</ul></div>"
        )
