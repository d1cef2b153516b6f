"""Writes readings.csv: two simulated days of the reconstructed EO loop, read every 2 minutes."""

from pathlib import Path

import drmodels as dr
from drmodels.plants import eo_loop

FILE = Path(__file__).with_name("readings.csv")
ROWS = 1440


def simulated(rows: int = ROWS) -> dr.Simulation:
    """The log with the published gain errors; the shared analyser has the mean of its three."""
    point = eo_loop.operating_point()
    # A catalyst's selectivity moves far less than the throughput does.
    sizes = {name: 0.003 if name.endswith("selectivity") else 0.02 for name in point}
    return dr.simulate(
        eo_loop.build(),
        eo_loop.instruments("all"),
        point,
        rows=rows,
        seed=1993,
        start="2025-05-17",
        interval="2min",
        trend=sizes,
        jumps=[rows * 15 // 48, rows * 41 // 48],  # at 15:00 and 17:00, as in the report
        gains=eo_loop.published_gains(),
    )


if __name__ == "__main__":
    # Four digits add under 0.4 % to any tag's variance.
    simulated().readings.to_csv(
        FILE, float_format="%.4g", date_format="%Y-%m-%d %H:%M", lineterminator="\n"
    )
