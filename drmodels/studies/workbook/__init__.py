"""A study in an Excel workbook. Its formulas are parsed and translated, and never executed."""

from drmodels.studies.workbook.load import load_workbook_study

__all__ = ["load_workbook_study"]
