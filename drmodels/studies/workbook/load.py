"""From a workbook to a `Study`."""

from pathlib import Path

import pandas as pd

from drmodels.studies.files import read_bytes
from drmodels.studies.instruments import doubtful_noise
from drmodels.studies.keys import within
from drmodels.studies.options import options_from, window_column
from drmodels.studies.study import Study
from drmodels.studies.workbook.balances import read_balances
from drmodels.studies.workbook.book import Address, Book
from drmodels.studies.workbook.calculator import Calculator
from drmodels.studies.workbook.log import read_log
from drmodels.studies.workbook.settings import read_correlations, read_settings
from drmodels.studies.workbook.variables import declare_variables, read_variables
from estimators.errors import listing
from estimators.models.equations import model_from_relations


def load_workbook_study(path: Path) -> Study:
    """Read the sheets Variables and Balances, and any of Options, Readings and Correlations."""
    calculator = Calculator(Book(read_bytes(path)))
    about, options, reading = read_settings(calculator)
    table = declare_variables(calculator)
    log = read_log(calculator, reading, window_column(options))
    variables = read_variables(calculator, table, None if log is None else list(log.columns))
    readings = pd.DataFrame([variables.readings]) if log is None else log
    calculator.empty.clear()
    relations, leaks, sides = read_balances(calculator)
    notes = _doubts(calculator, sides)
    calculator.work_out_named_cells()
    if misleading := calculator.misleading_names():
        notes.append(
            f"Formulas use names that stand for a variable of another name: {listing(misleading)}. "
            "If they are left over, delete them under Formulas > Name Manager."
        )
    if correlations := read_correlations(calculator):
        options["correlations"] = correlations
    with within("Sheet Options"):
        units = {"units": variables.units} if variables.units else {}
        options = options_from(options, readings, units)
    notes += [*variables.notes, *doubtful_noise(variables.instruments)]
    return Study(
        title=about.get("title", path.stem),
        model=model_from_relations(calculator.variables | calculator.expressions, relations),
        readings=readings,
        instruments=tuple(variables.instruments),
        options=options,
        diagnosis={"leaks": leaks} if leaks else {},
        notes=(*about["notes"], *notes, *readings.attrs.get("notes", ())),
        sources=(path,),
    )


def _doubts(calculator: Calculator, sides: list[Address]) -> list[str]:
    """What Excel accepts without a word, though it is often a slip."""
    rests_on = calculator.rests_on
    doubts = {
        "These readings enter a balance as exact numbers, where the column Value may be meant": [
            *dict.fromkeys(rests_on[side] for side in sides if side in rests_on)
        ],
        "These readings are computed from others but count as independent, which makes the "
        "result look surer than it is": sorted(calculator.readings & rests_on.keys()),
        "These cells are empty, and count as 0 in a balance": list(calculator.empty),
        "These numbers are stored as text, so sums over ranges skip them, as in Excel": list(
            calculator.numbers_as_text
        ),
        "These readings have formulas that drmodels cannot work out, and the values that the "
        "workbook was last saved with were used": calculator.from_saved,
    }
    return [f"{doubt}: {listing(cells)}." for doubt, cells in doubts.items() if cells]
