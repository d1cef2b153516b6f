"""Which meter is wrong, by how much, or is it a leak?"""

from estimators.diagnosis.classical import ClassicalTests, classical_tests
from estimators.diagnosis.find import find_gross_errors
from estimators.diagnosis.record import Diagnosis

__all__ = ["ClassicalTests", "Diagnosis", "classical_tests", "find_gross_errors"]
