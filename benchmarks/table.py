"""The figures as a Markdown table."""

from dataclasses import dataclass

from benchmarks.checks import Check

HEADER = "| Case | Measured | Figure | Target | Met | Answer |\n|---|---|--:|--:|---|---|"


@dataclass(frozen=True)
class Target:
    limit: float
    unit: str = "×"
    at_least: bool = False

    def met_by(self, figure: float) -> bool:
        return figure >= self.limit if self.at_least else figure <= self.limit

    def __str__(self) -> str:
        return f"{'≥' if self.at_least else '≤'} {self.limit:g} {self.unit}"


@dataclass(frozen=True)
class Row:
    """One that was skipped has no figure and no check, and `measured` says why."""

    case: str
    measured: str
    target: Target
    figure: float | None = None
    check: Check | None = None

    @property
    def wrong(self) -> bool:
        return self.check is not None and not self.check.passed


def line(row: Row, *, judged: bool = True) -> str:
    """The targets hold for the full sizes, so a quick run is not `judged`."""
    if row.figure is None or row.check is None:
        figure, met, answer = "", "skipped", ""
    else:
        figure = f"{row.figure:.3g} {row.target.unit}"
        met = "" if not judged else "yes" if row.target.met_by(row.figure) else "**no**"
        answer = row.check.text
        if row.wrong:
            met, answer = "**no**", f"**wrong**: {answer}"
    cells = [row.case, row.measured, figure, str(row.target), met, answer]
    return "| " + " | ".join(" ".join(c.split()).replace("|", r"\|") for c in cells) + " |"
