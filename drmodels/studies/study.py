"""A study as it stands in memory, whichever file it came from."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

import drmodels
from drmodels.studies.keys import within
from estimators.problem.build import set_up
from estimators.problem.instruments import Instrument
from estimators.reconcile import checked_options
from estimators.results.assemble import Options
from estimators.results.result import Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study:
    """All that one reconciliation needs. `load_study` makes one.

    Attributes:
        title: The heading of its report.
        model: The Pyomo model.
        readings: The readings, after conditioning.
        instruments: What each tag measures, and how well.
        options: Keyword arguments of `reconcile`.
        diagnosis: Further keyword arguments of `find_gross_errors`.
        notes: The author's notes, then what was assumed and dropped in reading the files.
        sources: The files that it was read from, the study file first.
    """

    title: str
    model: Any
    readings: pd.DataFrame
    instruments: tuple[Instrument, ...]
    options: Mapping[str, Any] = field(default_factory=dict)
    diagnosis: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    sources: tuple[Path, ...] = ()

    def reconcile(self, **options: Any) -> Result:
        """Run `reconcile`. Keyword arguments replace the study's options."""
        chosen = {**self.options, **options}
        return self._noted(
            drmodels.reconcile(self.model, self.readings, self.instruments, **chosen)
        )

    def check(self) -> Any:
        """Run `check`, which says before any solve what the instruments can determine.

        Raises:
            InputError: Also for an option that only `reconcile` or `diagnose` would use.
        """
        chosen = self._options_for(drmodels.check)
        found = drmodels.check(self.model, self.instruments, self.readings, **chosen)
        self._check_other_options()
        return self._noted(found)

    def _check_other_options(self) -> None:
        from estimators.diagnosis.find import KINDS, checked_kinds
        from estimators.diagnosis.leaks import leaking_rows

        defaults = vars(Options())
        for place, given in ("options", self.options), ("diagnosis", self.diagnosis):
            with within(f"[{place}]"):
                checked_options(**{name: given.get(name, defaults[name]) for name in defaults})
        setup = set_up(self.model, self.instruments, **self._options_for(set_up))
        with within("[diagnosis]"):
            checked_kinds(self.diagnosis.get("kinds", KINDS))
            leaking_rows(self.diagnosis.get("leaks"), setup.model.equation_names)

    def diagnose(self, **options: Any) -> Any:
        """Run `find_gross_errors`. Keyword arguments replace the study's options."""
        chosen = {**self._options_for(drmodels.find_gross_errors), **self.diagnosis, **options}
        found = drmodels.find_gross_errors(self.model, self.readings, self.instruments, **chosen)
        return self._noted(replace(found, result=self._noted(found.result)))

    def _options_for(self, function: Callable[..., Any]) -> dict[str, Any]:
        taken = inspect.signature(function).parameters
        return {name: value for name, value in self.options.items() if name in taken}

    def _noted(self, outcome: Any) -> Any:
        return replace(outcome, notes=tuple(dict.fromkeys([*self.notes, *outcome.notes])))

    def __repr__(self) -> str:
        sizes = f"{len(self.readings):,} rows, {len(self.instruments):,} instruments"
        return f"<Study {self.title!r}: {sizes}>"
