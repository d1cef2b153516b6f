"""Two real logs from public repositories. They are not part of this project."""

from pathlib import Path

import pytest

import drmodels as dr

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data" / "pilot_plants"


def real_log(name):
    if not (FOLDER / name).exists():
        pytest.skip(f"{name} is not in {FOLDER}")
    return dr.read_readings(FOLDER / name)
