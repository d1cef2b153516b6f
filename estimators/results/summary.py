"""A result in a few sentences and small tables, for a terminal or a notebook."""

import html
import textwrap

import numpy as np
import pandas as pd
from scipy import special

from estimators.errors import listing
from estimators.results.result import Result

_MOST_ROWS = 20


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def verdict(result: Result) -> list[str]:
    """Was it solved, do the balances close, and which readings stand out?"""
    windows = result.windows
    solved, tested = int(windows["converged"].sum()), windows["p_value"].notna()
    lines = [
        f"Solved {solved:,} of {counted(len(windows), 'window')} from "
        f"{counted(len(result.readings), 'row')} of {counted(len(result.instruments), 'tag')}, "
        f"with {result.options['objective']}."
    ]
    if not solved:
        return lines
    if result.redundancy <= 0 and not tested.any():
        return [*lines, "There is no redundancy, so nothing checks the readings."]
    agrees = result.p_value >= 1 - result.confidence
    lines.append(
        f"The global test {'passes' if agrees else 'FAILS'}: chi-square is {result.chi2:,.1f} on "
        f"{counted(result.redundancy, 'degree')} of freedom (p = {result.p_value:.2g})."
    )
    if len(windows) > 1:
        lines.append(
            f"{int(windows['passed'][tested].sum()):,} of {int(tested.sum()):,} windows pass; "
            f"with noise alone about {100 * result.confidence:g} % would."
        )
    if result.scores.isna().all(axis=None):
        lines.append("No balance checks any meter: the test only compares repeated readings.")
    elif suspects := suspect_tags(result):
        lines.append(f"Readings that stand out: {listing(suspects)}.")
    if (count := result.discounted.sum()).any():
        tags = listing(f"{tag} ({n:,})" for tag, n in count.nlargest(len(count)).items() if n)
        lines.append(f"The objective discounted {counted(int(count.sum()), 'reading')}: {tags}.")
    return lines


def suspect_tags(result: Result) -> list[str]:
    """Tags that fail the measurement test more often than chance explains, the worst first.

    One faulty meter also raises the scores of its neighbours.
    """
    scores, alpha = result.scores.dropna(axis=1, how="all"), 1 - result.confidence
    each = alpha / max(scores.shape[1], 1)
    beyond = (scores.abs() > -special.ndtri(each / 2)).sum()
    chance = special.bdtrc(beyond.to_numpy() - 1, scores.count().to_numpy(), each)
    size = np.sqrt((scores**2).mean())
    return size[chance <= each * (1 + 1e-9)].sort_values(ascending=False).index.tolist()


def _tables(result: Result) -> dict[str, pd.DataFrame]:
    interval = ["value", "sigma", "low", "high"]
    tables = {
        "Parameters": result.parameters[interval],
        "Biases": result.biases[[*interval, "significant"]],
    }
    if len(result.windows) == 1:
        columns = {"value": result.values, "sigma": result.sigmas, "class": result.classes}
        table = pd.DataFrame({name: frame.iloc[0] for name, frame in columns.items()})
        tables["Values"] = table.reindex(result.values.columns).fillna({"class": "expression"})
    else:
        means = {"value": result.values.mean(), "typical sigma": result.sigmas.median()}
        tables["Means over the windows"] = pd.DataFrame(means)
    return {
        title + (f" (first {_MOST_ROWS} of {len(table)})" * (len(table) > _MOST_ROWS)): table.head(
            _MOST_ROWS
        )
        for title, table in tables.items()
        if len(table)
    }


def _number(value: float) -> str:
    return f"{value:.6g}"


def as_text(result: Result) -> str:
    parts = ["\n".join(textwrap.fill(line, 100) for line in verdict(result))]
    for title, table in _tables(result).items():
        parts.append(f"{title}\n{table.to_string(float_format=_number, index_names=False)}")
    notes = (
        textwrap.fill(n, 100, initial_indent="- ", subsequent_indent="  ") for n in result.notes
    )
    return "\n\n".join(filter(None, [*parts, "\n".join(notes)]))


def as_html(result: Result) -> str:
    parts = [f"<p>{'<br>'.join(map(html.escape, verdict(result)))}</p>"]
    for title, table in _tables(result).items():
        parts.append(f"<h4>{title}</h4>{table.to_html(float_format=_number, index_names=False)}")
    notes = "".join(f"<li>{html.escape(note)}</li>" for note in result.notes)
    # The classes keep MathJax from reading a dollar sign in a tag as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}<ul>{notes}</ul></div>'
