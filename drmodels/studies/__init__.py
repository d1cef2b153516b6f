"""Studies: a model, readings, instruments and options, kept in a study file or a workbook."""

from drmodels.studies.load import load_study
from drmodels.studies.study import Study

__all__ = ["Study", "load_study"]
