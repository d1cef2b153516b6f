"""Tests the findings of the IWDE report on simulated readings of the reconstructed EO loop."""

import argparse
import logging
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from make_readings import ROWS, simulated
from matplotlib.figure import Figure

import drmodels as dr
from drmodels.plants import eo_loop

HERE = Path(__file__).parent
SELECTIVITIES = ["R101a.selectivity", "R101b.selectivity"]
LARGE = ["F1", "F13", "F16"]  # the flow meters that the report finds about 7 % off


def bias_table(result: dr.Result, log: dr.Simulation) -> pd.DataFrame:
    """Gain errors in per cent, with their 95 % limits."""
    biases = result.biases
    table = 100 * (biases[["value", "low", "high"]] - 1)
    table.insert(0, "planted", 100 * (log.biases - 1))
    held = table["planted"].between(table["low"], table["high"]).astype("boolean")
    table["held"] = held.where(biases["identifiable"])
    return table.assign(significant=biases["significant"]).droplevel("kind")


def overview(runs: dict[str, tuple[dr.Result, dr.Simulation]]) -> pd.DataFrame:
    rows = {}
    for name, (result, log) in runs.items():
        table, flows = bias_table(result, log), result.sigmas.filter(regex=r"^s\d+\.mass_flow")
        rows[name] = {
            "windows solved": result.windows["converged"].sum(),
            "gains": len(table),
            "with limits": table["held"].count(),
            "planted within": table["held"].sum(),
            "significant": table["significant"].sum(),
            "quantities with a value": f"{result.values.notna().all().mean():.0%}",
            "flows with a sigma": flows.notna().all().sum(),
            "chi2 / redundancy": result.chi2 / result.redundancy,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def by_window(comparison: Any, log: dr.Simulation) -> pd.DataFrame:
    """Each approach's gain errors in per cent, and what single windows make of them."""
    table = 100 * (comparison.table.xs("value", axis=1, level="field").droplevel("kind") - 1)
    table.insert(0, "planted", 100 * (log.biases.droplevel("kind") - 1))
    windows = comparison.results["instantaneous"].window_biases.droplevel("kind", axis=1)
    error = windows.xs("value", axis=1, level="field") - 1
    sigma = windows.xs("sigma", axis=1, level="field")
    table["mean size in a window"] = 100 * error.abs().mean()
    table["% of windows with limits"] = 100 * sigma.notna().mean()
    table["% significant"] = 100 * (error.abs() > 1.96 * sigma).mean()
    return table


def selectivity(comparison: Any, log: dr.Simulation) -> pd.DataFrame:
    """In percentage points: the mean error, the scatter about it, and how often the band holds."""
    rows = {}
    for name in SELECTIVITIES:
        for approach, result in comparison.results.items():
            error, half = result.values[name] - log.truth[name], 1.96 * result.sigmas[name]
            rows[name, approach] = {
                "mean error": 100 * error.mean(),
                "scatter": 100 * error.std(),
                "half band": 100 * half.mean(),
                "% in band": 100 * (error.abs() < half).mean(),
            }
    return pd.DataFrame.from_dict(rows, orient="index")


def iterations(readings: pd.DataFrame, count: int) -> pd.DataFrame:
    """Steps that a window takes alone with no biases, from the solver's log."""
    prepared = dr.prepare(eo_loop.build(), eo_loop.instruments())
    logger, handler, rows = logging.getLogger("estimators.solvers"), BufferingHandler(10**6), []
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    try:
        for row in np.linspace(0, len(readings) - 1, count).astype(int):
            handler.flush()
            prepared.reconcile(readings.iloc[[row]])
            steps = np.array([r.args[-1] for r in handler.buffer if "teration" in r.msg])
            rows.append({"to 0.01 sigma": 1 + np.argmax(steps < 0.01), "to the end": len(steps)})
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
    return pd.DataFrame(rows).agg(["min", "median", "max"])


def noise(study: dr.Study) -> pd.DataFrame:
    """Estimated over true noise, across the 42 tags."""
    true = pd.Series({meter.tag: meter.relative_sigma for meter in study.instruments})
    ratios = {
        method: dr.estimate_noise(study.readings, method=method, relative=True) / true
        for method in ("moving-average", "robust")
    }
    return pd.DataFrame(ratios).agg(["min", "median", "max"])


def recalibration(study: dr.Study, log: dr.Simulation) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The three large errors are put right at the end of the first day.

    Returns their gains on each day, and how well the balances close with no bias estimated.
    """
    later = np.arange(len(log.readings)) >= len(log.readings) // 2
    gains = eo_loop.published_gains()
    steps = {tag: np.where(later, 1.0, gains[tag]) for tag in LARGE}
    readings = log.redraw(2, gains=gains | steps).readings
    days = {"before": readings[~later], "after": readings[later]}
    found = {day: dr.reconcile(study.model, part, study.instruments) for day, part in days.items()}
    tables = {
        day: bias_table(result, log).loc[LARGE, ["value", "low", "high", "significant"]]
        for day, result in found.items()
    }
    # Instead: the meters stay as they are, and the first day's gains correct the second day.
    untouched = log.redraw(2).readings[later]
    days["corrected instead"] = dr.apply_biases(untouched, found["before"])
    closure = {}
    for day, part in days.items():
        result = dr.reconcile(study.model, part, eo_loop.instruments())
        closure[day] = result.chi2 / result.redundancy, 100 * result.windows["passed"].mean()
    return pd.concat(tables, axis=1), pd.DataFrame(closure, ["chi2 / redundancy", "% passed"]).T


def plot_selectivity(comparison: Any, log: dr.Simulation) -> Figure:
    figure = Figure(figsize=(13, 6), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey="row")
    for name, row in zip(SELECTIVITIES, panels, strict=True):
        for (approach, result), axes in zip(comparison.results.items(), row, strict=True):
            value, half = 100 * result.values[name], 196 * result.sigmas[name]
            hours = (value.index - value.index[0]) / pd.Timedelta("1h")
            axes.fill_between(hours, value - half, value + half, color="#BFDFF2", label="95 % band")
            axes.plot(hours, value, color="#0072B2", lw=0.4, label="reconciled")
            axes.plot(hours, 100 * log.truth[name], color="#D55E00", label="true")
            axes.set_title(f"{name.partition('.')[0]}, {approach}")
        row[0].set_ylabel("Selectivity (%)")
    for axes in panels[-1]:
        axes.set_xlabel("Hours")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle("Selectivity of both reactors (simulated)")
    return figure


def plot_recalibration(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(7, 3), layout="constrained")
    axes, rows = figure.subplots(), np.arange(len(table))
    for day, shift, style in ("before", -0.12, "o#D55E00"), ("after", 0.12, "s#0072B2"):
        value, half = table[day, "value"], table[day, "high"] - table[day, "value"]
        axes.errorbar(value, rows + shift, xerr=half, fmt=style[0], color=style[1:], label=day)
    axes.axvline(0, color="grey", lw=0.8)
    axes.set_yticks(rows, table.index)
    axes.invert_yaxis()
    axes.set(xlabel="Gain error (%), with 95 % limits", title="A recalibration (simulated)")
    figure.legend(loc="outside right center")
    return figure


def run(rows: int = ROWS) -> tuple[dict[str, pd.DataFrame], dict[str, Figure]]:
    """The tables and plots, by name. Fewer rows give a quick trial on a shorter log."""
    study, log = dr.load_study(HERE / "study.toml"), simulated(rows)
    model, readings = study.model, study.readings if rows == ROWS else log.readings
    shared = dr.compare_approaches(model, readings, study.instruments)
    runs = {"shared": (shared.results["sequential"], log)}

    apart = log.redraw(1, gains=eo_loop.published_gains(shared_analyser=False))
    for name, prior in ("separate_free", None), ("separate_priors", 0.05):
        meters = eo_loop.instruments("all", shared_analyser=False, gain_sigma=prior)
        runs[name] = dr.reconcile(model, apart.readings, meters), apart

    # The approaches as the report has them, without priors: on the errors that it discusses.
    few = {tag: eo_loop.published_gains()[tag] for tag in [*LARGE, "F3"]}
    plain_log = log.redraw(3, gains=few)
    plain = dr.compare_approaches(model, plain_log.readings, eo_loop.instruments(few))

    gains_by_day, closure = recalibration(study, log)
    tables = {
        "runs": overview(runs),
        **{f"biases_{name}": bias_table(*pair) for name, pair in runs.items()},
        "approaches_shared": by_window(shared, log),
        "approaches_four_gains": by_window(plain, plain_log),
        "selectivity": selectivity(shared, log),
        "recalibration": gains_by_day,
        "closure": closure,
        "iterations": iterations(readings, rows // 24),
        "noise": noise(study),
    }
    figures = {
        "selectivity": plot_selectivity(shared, log),
        "recalibration": plot_recalibration(gains_by_day),
        "approaches_shared": dr.plots.approaches(shared, truth=eo_loop.published_gains()).figure,
        "approaches_four_gains": dr.plots.approaches(plain, truth=few).figure,
        **{f"biases_{name}": dr.plots.biases(pair[0]).figure for name, pair in runs.items()},
    }
    return tables, figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=HERE / "out" / "findings")
    parser.add_argument("--rows", type=int, default=ROWS, help="fewer, for a quick trial")
    arguments = parser.parse_args()
    tables, figures = run(arguments.rows)
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(arguments.out / f"{name}.csv")
        print(f"{name}\n{table.to_string(float_format='{:.2f}'.format)}\n")
    for name, figure in figures.items():
        figure.savefig(arguments.out / f"{name}.png", dpi=120)
    print(f"The tables and plots are in {arguments.out}.")


if __name__ == "__main__":
    main()
