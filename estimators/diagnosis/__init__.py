"""Which meter is wrong, by how much, or is it a leak?"""

from estimators.diagnosis.find import find_gross_errors
from estimators.diagnosis.record import Diagnosis

__all__ = ["Diagnosis", "find_gross_errors"]
