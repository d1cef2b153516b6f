"""Which meter is wrong, by how much, or is it a leak?"""

from estimators.diagnosis.record import Diagnosis

__all__ = ["Diagnosis"]
