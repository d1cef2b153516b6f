"""Readings from files and databases, as historians and spreadsheets write them."""

from drmodels.readings.read import read_readings

# For the instrument tables of study files; not public.
from drmodels.readings.tables import parse_numbers as parse_numbers
from drmodels.readings.tables import read_table as read_table

__all__ = ["read_readings"]
