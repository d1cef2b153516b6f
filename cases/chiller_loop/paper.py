"""The paper's method beside ours, on the simulated log: python paper.py [--out FOLDER]"""

import argparse
import tomllib
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import drmodels as dr

HERE = Path(__file__).resolve().parent
LOOP = dr.plants.chiller_loop
# The paper's equations 10: the trusted sensor that each doubtful one should equal.
TRUSTED = {"TT1": "TrC1", "TT2": "TrC2", "TT3": "ToC1", "TT4": "ToC2"}
TRUSTED |= dict.fromkeys(["FT2", "FT3", "FT4"], "FT1")
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#BBBBBB"


def conditioned(raw: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """The filtered log and its steady windows, by the two steps of study.toml."""
    study = tomllib.loads((HERE / "study.toml").read_text(encoding="utf-8"))
    options = {step.pop("step"): step for step in study["conditioning"]}
    smooth = dr.conditioning.low_pass(raw, **options["low_pass"])
    return smooth, dr.conditioning.steady_windows(smooth, **options["steady_windows"])


def split(windows: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Rows to fit and to test. Every fifth steady window is held out, so both chillers are."""
    held_out = windows.isin(windows.dropna().unique()[4::5])
    return windows.notna() & ~held_out, held_out


def differences(log: pd.DataFrame) -> pd.DataFrame:
    """Each doubtful sensor minus its trusted one; thermometers only while their chiller runs."""
    table = pd.DataFrame({tag: log[tag] - log[trusted] for tag, trusted in TRUSTED.items()})
    for tag in table.filter(like="TT"):
        table[tag] = table[tag].where(log[f"RUN{TRUSTED[tag][-1]}"] == 1)
    return table


def papers_offsets(log: pd.DataFrame) -> pd.Series:
    """Least squares on the paper's equations, pair by pair, which is the mean difference."""
    return differences(log).mean()


def reconciled(log: pd.DataFrame, windows: pd.Series, free=tuple(TRUSTED)) -> dr.Result:
    """All balances and windows at once, with the offsets of the tags in `free`."""
    meters = LOOP.instruments(offsets=free)
    return dr.reconcile(LOOP.build(), log, meters, window=windows, switches=LOOP.switches())


def errors(log: pd.DataFrame, offsets: pd.DataFrame) -> pd.DataFrame:
    """MSE and MAE of the corrected sensors against the trusted ones, for each set of offsets."""
    rows = {}
    for kind, prefix in {"temperatures": "TT", "flows": "FT"}.items():
        for method, correction in offsets.items():
            left = (differences(log) - correction).filter(like=prefix).stack().dropna()
            rows[kind, method] = {"MSE": (left**2).mean(), "MAE": left.abs().mean()}
    return pd.DataFrame(rows).T.rename_axis(["sensors", "correction"])


def compare(raw: pd.DataFrame, log: pd.DataFrame, windows: pd.Series) -> dict[str, pd.DataFrame]:
    """Fit both methods on the same rows of `log`, and judge them on measured values alone."""
    fitting, held_out = split(windows)
    ours = reconciled(log, windows.where(fitting)).biases.droplevel("kind")
    offsets = pd.DataFrame(
        {"none": 0.0, "paper": papers_offsets(log[fitting]), "drmodels": ours["value"]}
    )
    judged = {"raw": raw, "filtered": dr.conditioning.without_filled(log)}
    held = {name: errors(table[held_out], offsets) for name, table in judged.items()}
    shown = offsets.assign(none=pd.Series(LOOP.OFFSETS)).rename(columns={"none": "planted"})
    return {
        "offsets": shown.join(ours[["low", "high"]]).loc[list(TRUSTED)].rename_axis("tag"),
        "held_out": pd.concat(held, names=["readings"]),
    }


def draw(raw: pd.DataFrame, filled: pd.DataFrame, windows: pd.Series, offsets: pd.Series) -> Figure:
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    figure.suptitle("Simulated log. Grey bands: not steady, and left out")
    measured = dr.conditioning.without_filled(filled)
    raw, filled, measured, windows = (t.asfreq("10s") for t in (raw, filled, measured, windows))
    hours = (raw.index - raw.index[0].normalize()) / pd.Timedelta("1h")
    panels = {"TT2": "Return to chiller 2, °C", "TT3": "From chiller 1, °C", "FT3": "Flow, L/min"}
    for ax, (tag, label) in zip(figure.subplots(3, sharex=True), panels.items(), strict=True):
        ax.fill_between(
            hours, 0, 1, windows.isna(), color="#EEEEEE", transform=ax.get_xaxis_transform()
        )
        ax.plot(hours, raw[tag], color=GREY, lw=0.4, label=f"{tag} as logged")
        ax.plot(hours, measured[tag], color="black", lw=0.6, label="filtered")
        gaps = filled[tag].where(measured[tag].isna())
        ax.plot(hours, gaps, ".", color="#009E73", ms=3, label="filled by the forest")
        ax.plot(hours, measured[TRUSTED[tag]], color=BLUE, lw=0.6, label=f"{TRUSTED[tag]}, trusted")
        ax.plot(hours, measured[tag] - offsets[tag], color=ORANGE, lw=0.6, label="corrected")
        ax.set_ylabel(label)
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    ax.set_xlabel("Hours since midnight. Chiller 2 runs from 12 to 24")
    return figure


def main(out: Path) -> None:
    raw = dr.read_readings(f"sqlite:///{HERE / 'plant.db'}", table="log")
    smooth, windows = conditioned(raw)
    filled = dr.conditioning.fill_gaps(smooth, "forest")
    tables = compare(raw, filled, windows)
    all_free = reconciled(filled, windows, free=[*TRUSTED, "FT1"]).biases.droplevel("kind")
    tables["all_flow_meters_free"] = all_free[["value", "low", "high", "identifiable", "reason"]]

    out.mkdir(parents=True, exist_ok=True)
    print(f"Simulated log: {len(raw):,} rows, {windows.nunique()} steady windows.")
    for name, table in tables.items():
        table.to_csv(out / f"{name}.csv")
        print(f"\n{name}\n{table.drop(columns='reason', errors='ignore').round(4).to_string()}")
    print(all_free.loc["FT1", "reason"])
    draw(raw, filled, windows, tables["offsets"]["drmodels"]).savefig(out / "log.png", dpi=120)
    heat_map = Figure(figsize=(8, 7), layout="constrained")
    sensors = [meter.tag for meter in LOOP.instruments()]
    ax = dr.plots.correlations(filled.loc[windows.notna(), sensors], ax=heat_map.subplots())
    ax.set_xlabel("Simulated log, steady rows")
    heat_map.savefig(out / "correlations.png", dpi=120)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=HERE / "out" / "paper")
    main(parser.parse_args().out)
