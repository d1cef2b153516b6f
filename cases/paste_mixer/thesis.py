"""Reproduce the thesis's nominal table and stress test: python thesis.py [--out FOLDER]"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import drmodels as dr

HERE = Path(__file__).resolve().parent
OBJECTIVES = {
    "least_squares": dr.LeastSquares(),
    "contaminated_normal": dr.ContaminatedNormal(),
    "lorentzian": dr.Lorentzian(),
    "hampel": dr.Hampel(),
}
TABLE = ["error_size_pct", "bad_batches_pct"]
SOURCES = ["drmodels", "thesis"]


def weights(study: dr.Study, batches: pd.DataFrame) -> pd.DataFrame:
    """The eleven reconciled weights under each objective."""
    found = {
        name: dr.reconcile(study.model, batches, study.instruments, objective=each, window="all")
        for name, each in OBJECTIVES.items()
    }
    table = pd.DataFrame({name: result.values.iloc[0] for name, result in found.items()})
    names = [*dr.plants.paste_mixer.SIGMAS, "imbalance"]
    return table.loc[[f"{name}.flow" for name in names]].set_axis(names).rename_axis("variable")


def average_rae(study: dr.Study, clean: pd.DataFrame) -> pd.DataFrame:
    """Equation 4.6 in per cent, against the clean batches, averaged over the eleven weights."""
    errors = {}
    for key, batches in pd.read_csv(HERE / "corrupted_batches.csv").groupby(TABLE):
        corrupted = weights(study, batches)
        errors[key] = 100 * ((clean - corrupted) / corrupted).abs().mean(skipna=False)
    return pd.DataFrame(errors).T.rename_axis(TABLE)


def beside(ours: pd.DataFrame, published: str) -> pd.DataFrame:
    theirs = pd.read_csv(HERE / published, index_col=ours.index.names)
    both = pd.concat([ours, theirs], axis=1, keys=SOURCES).swaplevel(axis=1)
    return both[[(name, by) for name in OBJECTIVES for by in SOURCES if (name, by) in both]]


def compare() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The nominal table and the stress test, each with our figures beside the published ones."""
    study = dr.load_study(HERE)
    clean = weights(study, study.readings)
    stress = beside(average_rae(study, clean), "published_average_rae.csv")
    return beside(clean, "published_nominal.csv"), stress


def plot_nominal(nominal: pd.DataFrame) -> Figure:
    ours, theirs = (nominal.xs(by, axis=1, level=1) for by in SOURCES)
    apart = 100 * (ours[theirs.columns] / theirs - 1)
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    axes = figure.subplots()
    for name, marker, colour in zip(apart, "os^", ["#0072B2", "#E69F00", "#009E73"], strict=True):
        axes.plot(apart[name], apart.index, marker, color=colour, label=name.replace("_", " "))
    axes.axvline(0, color="grey", linewidth=0.8)
    axes.grid(axis="y", alpha=0.3)
    axes.invert_yaxis()
    axes.set(xlabel="Our weight above the thesis's (%)", title="Clean batches, against Table 4.2")
    axes.legend()
    return figure


def plot_stress(stress: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(12, 6), layout="constrained")
    panels = figure.subplots(1, len(OBJECTIVES), sharex=True, sharey=True)
    tables = [f"{size:+d} % in {share} % of batches" for size, share in stress.index]
    for axes, name in zip(panels, OBJECTIVES, strict=True):
        for by, marker, colour in zip(stress[name], "ox", ["#0072B2", "#D55E00"], strict=False):
            axes.plot(stress[name, by], tables, marker, color=colour, label=by)
        axes.set(xscale="log", xlabel="Average RAE (%)", title=name.replace("_", " "))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
    figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle("How far corrupted batches move the weights: further left is better")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=HERE / "out" / "thesis")
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    nominal, stress = compare()
    nominal.to_csv(out / "nominal.csv")
    stress.to_csv(out / "stress.csv")
    plot_nominal(nominal).savefig(out / "nominal.png", dpi=120)
    plot_stress(stress).savefig(out / "stress.png", dpi=120)
    print(f"Clean batches (kg)\n{nominal.round(3).to_string()}\n")
    print(f"Average RAE on corrupted batches (%)\n{stress.round(2).to_string()}\n")
    print(f"The worst of the 18 (%)\n{stress.max().unstack().round(2).to_string(na_rep='')}\n")
    print(f"The tables and plots are in {out}.")


if __name__ == "__main__":
    main()
