"""Results as files: tables, a workbook, a report, plots, and an archive that loads back."""

from drmodels.outputs.files import atomic
from drmodels.outputs.report import write_plots, write_report
from drmodels.outputs.saved import load_result, save_result
from drmodels.outputs.tables import write_results

__all__ = [
    "atomic",
    "load_result",
    "save_result",
    "write_plots",
    "write_report",
    "write_results",
]
