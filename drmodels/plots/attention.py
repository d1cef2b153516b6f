"""Which instruments need attention, and on what evidence. Plots and pages mark the same ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from drmodels.plots import contents
from drmodels.plots.contents import critical, mean, number, tags_of, unpack
from estimators.errors import listing
from estimators.results.result import Result
from estimators.results.summary import counted, suspect_tags


@dataclass(frozen=True)
class Concern:
    """A tag, device or balance. It is `firm` if the evidence points at it and at no other."""

    name: str
    evidence: str  # "fault", "bias", "scores" or "outliers"
    firm: bool
    text: str
    alternatives: tuple[str, ...] = ()


def concerns(outcome: Any) -> list[Concern]:
    """The strongest evidence first. An instrument is named once, unless it has several faults."""
    result, diagnosis = unpack(outcome)
    faults = [] if diagnosis is None else list(_faults(diagnosis))
    named = {tag for fault in faults for tag in tags_of(result, fault.name)}
    others = list(_biases(result))
    # A search has weighed these leads already, unless it left something unexplained.
    if diagnosis is None or not diagnosis.explained:
        wild = list(_outliers(result))
        # Discounted readings also pull their tag's score, though the rest may be sound.
        others += [concern for concern in wild if result.discounted[concern.name].any()]
        others += [*_scores(result), *wild]
    first: dict[str, Concern] = {}
    for concern in others:
        if named.isdisjoint(tags_of(result, concern.name)):
            first.setdefault(concern.name, concern)
    return [*faults, *first.values()]


def marked_names(outcome: Any) -> dict[str, bool]:
    """Each tag or balance of concern, and whether the evidence is firm."""
    result, marked = unpack(outcome)[0], dict[str, bool]()
    for concern in concerns(outcome):
        for name in (concern.name, *concern.alternatives):
            for tag in tags_of(result, name) or [name]:
                marked[tag] = marked.get(tag, False) or concern.firm
    return marked


def _faults(diagnosis: Any) -> Iterator[Concern]:
    faults = diagnosis.faults
    for name, others, text in zip(
        faults["name"], faults["alternatives"], diagnosis.sentences, strict=True
    ):
        yield Concern(name, "fault", diagnosis.explained and not others, text, tuple(others))


def _biases(result: Result) -> Iterator[Concern]:
    table = contents.bias_errors(result)
    if table.empty:
        return
    tested = int(table["sigma"].count())
    limit = critical(result.confidence, tested)
    # What is wrong with the model or with another meter ends up in the biases.
    fits = not result.p_value < 1 - result.confidence
    table["size"] = (table["error"] / table["sigma"]).abs()
    changing = contents.changing_biases(result)
    estimated = {tag for device in table["device"].unique() for tag in tags_of(result, device)}
    for device, terms in table.sort_values("size", ascending=False).groupby("device", sort=False):
        shown = terms[terms["significant"]]
        if shown.empty:
            if terms["sigma"].isna().any():
                yield from _unsplit_bias(result, device, limit, terms.iloc[0])
            continue
        effects = terms["error"] * terms["effect"]
        if max(abs(effects.sum()), effects.abs().max()) <= terms["tolerance"].iloc[0]:
            continue
        parts = [
            f"{'gain error' if t.kind == 'gain' else t.kind} is {contents.with_interval(t)}"
            for t in shown.itertuples()
        ]
        text = f"Its estimated {' and its '.join(parts)}"
        if len(terms) == 1:
            side = "high" if shown["error"].iloc[0] > 0 else "low"
            text = f"{'Reads' if fits else 'May read'} {side}. {text}"
        text += " at the end of the log; it changes with time" * (device in changing)
        clear = bool(shown["size"].max() > limit)
        doubt = f" Among {tested} biases, one so large can be chance." * (not clear)
        if twins := [tag for tag in _twins(result, device) if tag not in estimated]:
            doubt += (
                f" This rests on {listing(twins)} being sound: the balances see these meters "
                "only together, so a fault there can look the same."
            )
        yield Concern(device, "bias", clear and fits, f"{text}.{doubt}")


def _unsplit_bias(result: Result, device: str, limit: float, term: Any) -> Iterator[Concern]:
    """On a flat plant offset and gain are both withheld, yet their joint effect may be plain."""
    for tag in tags_of(result, device)[:1]:
        value, sigma = contents.true_values(result, tag)
        error = mean(result.fitted[tag].to_numpy(float) - value)
        # No less than the sigma of that mean, however the windows are correlated.
        bound = mean(sigma) + term["noise"]
        if abs(error) > limit * bound and not abs(error) <= term["tolerance"]:
            size = f"{number(abs(error), 10 * bound)} {result.instruments.at[tag, 'unit']}".rstrip()
            text = (
                f"It reads about {size} {'high' if error > 0 else 'low'} at this operating "
                "point. The size of each of its biases cannot be determined."
            )
            yield Concern(device, "bias", False, text)


def _scores(result: Result) -> Iterator[Concern]:
    limit = contents.score_limit(result)
    for tag in suspect_tags(result):
        scores = result.scores[tag].dropna()
        beyond = scores[scores.abs() > limit]
        high = (beyond > 0).mean()
        side = "high" if high > 0.9 else "low" if high < 0.1 else "now high, now low"
        if len(scores) == 1:
            size = f": its score is {number(scores.iloc[0], 1.0, '+')}, and the limit {limit:.1f}"
        else:
            size = f" in {len(beyond):,} of {len(scores):,} windows"
        text = f"Reads {side} against the balances{size}."
        if twins := _twins(result, tag):
            text += f" This test cannot tell it from {listing(twins)}."
        yield Concern(tag, "scores", False, text)


def _twins(result: Result, name: str) -> list[str]:
    """Tags whose scores are as large as this one's throughout: they share all their checks."""
    if len(own := tags_of(result, name)) != 1:
        return []
    sizes = result.scores.iloc[:: len(result.scores) // 200 + 1].abs()
    sizes = sizes[sizes[own[0]] > 1e-3]
    same = np.isclose(sizes, sizes[own], rtol=1e-6, atol=0).sum(axis=0) > 0.9 * len(sizes)
    return [tag for tag in sizes.columns[same] if tag != own[0]]


def _outliers(result: Result) -> Iterator[Concern]:
    """Readings further from the fit than noise would put any in the whole log."""
    sizes = result.adjustments.abs()
    limit = contents.adjustment_limit(result)
    for tag, largest in sizes.max().sort_values(ascending=False).items():
        if largest > limit:
            column = sizes[tag].to_numpy(float)
            where = sizes.index[np.nanargmax(column)]
            far, aside = int(np.sum(column > limit)), int(result.discounted[tag].sum())
            text = (
                f"Far from the fit in {far:,} of {counted(sizes[tag].count(), 'row')}, by up to "
                f"{largest:,.1f} sigmas ({sizes.index.name or 'row'} {where})"
                + (f"; {aside:,} discounted." if aside else ".")
            )
            yield Concern(tag, "outliers", False, text)
