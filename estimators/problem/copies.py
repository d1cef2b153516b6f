"""Tags that are copies of others, or computed from them, and so fake redundancy.

Real meters have noise of their own. A relation counts only if it holds to the rounding of the
printed digits, in many more rows than it has coefficients, for a tag that moves over many times
that rounding.
"""

from collections.abc import Iterator
from itertools import compress, islice

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from estimators.errors import listing

_ROWS = 240
_GROUP = 80  # tags searched together for combinations
_SPARE_ROWS = 8  # beyond the coefficients of a relation
_MOVEMENT = 10.0  # least standard deviation, in steps of the last printed digit
_MISFIT = 1.5  # the most that a relation leaves unexplained, in units of the rounding
_SEARCHES = 12  # groups
_ENDS = (("out", "in"), ("return", "supply"))
_MOST = 20  # sentences
_ADVICE = "It is no independent measurement: leave out one of their instruments."


def copied_tags(frame: pd.DataFrame) -> list[str]:
    """Return a warning for each tag that repeats another or is computed from others.

    Finds copies, scaled and shifted copies, linear combinations, and products and ratios, from
    a sample of the rows. The later column is named as the computed one. Among more than 80
    tags, combinations are sought between neighbouring columns of the first 960.
    """
    numeric = [at for at, kind in enumerate(frame.dtypes) if kind.kind in "fiu"]
    rows = np.arange(len(frame))
    if len(rows) > _ROWS:
        # Not a stride, which could step over every reading of a slowly logged tag.
        rows = np.sort(np.random.default_rng(0).choice(len(rows), _ROWS, replace=False))
    sample = frame.iloc[np.concatenate([rows, rows - 1, rows - 2]).clip(min=0)]
    sample = sample if len(numeric) == frame.shape[1] else sample.iloc[:, numeric]
    cells = sample.to_numpy(float, na_value=np.nan)
    values, before, earlier = np.split(np.where(np.abs(cells) < 1e100, cells, np.nan), 3)
    usable = _distinct(values) >= _SPARE_ROWS
    if usable.sum() < 2:
        return []
    tags, values = list(map(str, compress(sample.columns.tolist(), usable))), values[:, usable]

    found: dict[int, str] = {}
    first_of: dict[bytes, int] = {}
    for at, column in enumerate(values.T):
        if (first := first_of.setdefault(column.tobytes(), at)) != at:
            found[at] = f"{tags[at]} is a copy of {tags[first]}."
    steps = _printed_steps(values)
    moving = np.nanstd(values, axis=0) > _MOVEMENT * steps.max(axis=0)
    # Good meters whose noise is below their last digit agree too, but from row to row are smooth.
    bends = np.abs(values - 2 * before[:, usable] + earlier[:, usable])
    moving &= (bends > 2.5 * steps).sum(axis=0) >= 0.25 * (~np.isnan(bends)).sum(axis=0)
    for search in _linear, _products:
        left = [at for at in np.flatnonzero(moving).tolist() if at not in found]
        results = search(values[:, left], steps[:, left], [tags[at] for at in left])
        for at, sentence in islice(results, 3 * _MOST):
            found.setdefault(left[at], sentence)
    return [f"{found[at]} {_ADVICE}" for at in sorted(found)[:_MOST]]


def _distinct(values: np.ndarray) -> np.ndarray:
    return (np.diff(np.sort(values, axis=0), axis=0) > 0).sum(axis=0) + 1


def _printed_steps(values: np.ndarray) -> np.ndarray:
    """The last digit's worth in each cell, for fixed decimals or fixed significant digits."""
    size = np.abs(np.nan_to_num(values))
    decade = 10.0 ** np.floor(np.log10(np.where(size > 1e-100, size, 1e-100)))
    top = decade.max(axis=0)

    def coarsest(scaled: np.ndarray) -> np.ndarray:
        # Bisect for the number of decimals that the whole column fits.
        low, high = np.zeros(len(top)), np.full(len(top), 12.0)
        for _ in range(4):
            middle = (low + high) // 2
            shifted = scaled * 10.0**middle
            fits = (np.abs(shifted - np.rint(shifted)) <= 1e-14 * shifted).all(axis=0)
            low, high = np.where(fits, low, middle + 1), np.where(fits, middle, high)
        return 10.0**-high

    steps = np.maximum(coarsest(size / top) * top, coarsest(size / decade) * decade)
    single = (size.clip(max=1e38).astype(np.float32) == size).all(axis=0)
    return np.maximum(steps, np.where(single, 2.0**-23, 0) * size)


def _groups(values: np.ndarray) -> Iterator[list[int]]:
    """Sets of columns few enough to be searched with the rows that they share."""
    present = ~np.isnan(values)
    width = int(np.clip(len(values) - _SPARE_ROWS, 2, _GROUP))
    pending, searches = list(range(values.shape[1])), 0
    if 1 < len(pending) <= width and present.all(axis=1).sum() >= len(pending) + _SPARE_ROWS:
        yield pending
        return
    while len(pending) > 1 and searches < _SEARCHES:
        group: list[int] = []
        shared = np.ones(len(values), dtype=bool)
        for at in pending[: 2 * width]:
            both = shared & present[:, at]
            if len(group) < width and np.count_nonzero(both) > len(group) + _SPARE_ROWS:
                group.append(at)
                shared = both
        yield group
        pending = sorted(set(pending[1:]) - set(group))
        searches += 1


def _look_alikes(values: np.ndarray) -> Iterator[list[int]]:
    """Pairs that may be scaled copies, wherever they stand and whatever gaps they have."""
    own = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    present, own = (~np.isnan(own)).astype(float), np.nan_to_num(own)
    if own.shape[1] <= 5 * _GROUP:
        count, sums, squares = present.T @ present, own.T @ present, (own**2).T @ present
        spread = count * squares - sums**2
        alike = (count * (own.T @ own) - sums * sums.T) ** 2 > 0.995 * spread * spread.T
        pairs = np.argwhere(np.triu(alike & (count > _SPARE_ROWS), 1))
    else:
        order = np.argsort(np.abs(np.cos(np.arange(len(own)) ** 2) @ own))
        pairs = np.sort(np.column_stack([order[:-1], order[1:]]), axis=1)
    pairs = pairs[:10_000]
    left, right = own[:, pairs[:, 0]], own[:, pairs[:, 1]]
    gap = np.minimum(np.abs(left - right).mean(axis=0), np.abs(left + right).mean(axis=0))
    yield from pairs[np.argsort(gap)[:_MOST]].tolist()


def _relations(
    values: np.ndarray, steps: np.ndarray
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each column that earlier ones and a constant explain: its position, theirs, their weights."""
    rows = np.isfinite(values).all(axis=1)
    if values.shape[1] < 2 or rows.sum() <= _SPARE_ROWS:
        return
    # A plant that is off, or a log that holds its last value, repeats rows: they prove nothing.
    _, first = np.unique(values[rows] @ np.cos(np.arange(values.shape[1])), return_index=True)
    values, steps = values[rows][first], steps[rows][first]
    if len(values) > 2 * values.shape[1] + 30:
        # The odd row where a computed tag was clipped or edited has the greatest leverage.
        usual = np.argsort(_leverages(values - values.mean(axis=0)))[:-3]
        values, steps = values[usual], steps[usual]
    centred = values - values.mean(axis=0)
    rounding = np.sqrt((steps**2).mean(axis=0) / 12)
    if _independent(centred.T @ centred, len(values) * (_MISFIT * rounding) ** 2):
        return
    spread = np.abs(values - np.median(values, axis=0)).mean(axis=0)
    kept = np.flatnonzero(spread > _MOVEMENT * rounding)[: max(len(values) - _SPARE_ROWS, 0)]
    for _ in range(_MOST):
        if len(kept) < 2:
            return
        factor = np.array(np.linalg.qr(centred[:, kept] / rounding[kept], mode="r"))
        diagonal = np.diag(factor).copy()
        np.fill_diagonal(factor, np.where(np.abs(diagonal) < 1e-6, 1e-6, diagonal))
        # Column j of the inverse is the regression of tag j on those before it.
        inverse = solve_triangular(factor, np.eye(len(kept)), check_finite=False)
        misfit = (
            1 / np.linalg.norm(inverse, axis=0) / np.sqrt(len(values) - 1 - np.arange(len(kept)))
        )
        if not (misfit < _MISFIT).any():
            return
        last = int(np.argmax(misfit < _MISFIT))
        target, sources = kept[last], kept[:last]
        if fit := _fewest(values, steps, target, sources, _strengths(inverse, factor, last)):
            yield target, *fit
        kept = np.delete(kept, last)


def _independent(gram: np.ndarray, floor: np.ndarray | float) -> bool:
    """Whether no combination of the columns has a sum of squares as low as that of `floor`."""
    _, failed = dpotrf(gram - np.diag(floor + 1e-10 * gram.diagonal()))
    return not failed


def _leverages(centred: np.ndarray) -> np.ndarray:
    gram = centred.T @ centred
    if _independent(gram, 0.0):  # then the quicker way is accurate too
        basis = solve_triangular(dpotrf(gram)[0], centred.T, trans="T", check_finite=False).T
    else:
        basis = np.linalg.qr(centred)[0]
    return (basis**2).sum(axis=1)


def _strengths(inverse: np.ndarray, factor: np.ndarray, last: int) -> np.ndarray:
    """How much worse the regression of column `last` would be without each earlier column."""
    weights = inverse[:last, :last] @ factor[:last, last]
    return np.abs(weights) / np.linalg.norm(inverse[:last, :last], axis=1)


def _fewest(
    values: np.ndarray, steps: np.ndarray, target: int, sources: np.ndarray, strengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The fewest sources that give the target in every row, to within rounding."""
    ranked = sources[np.argsort(-strengths)]
    centred = values - values.mean(axis=0)
    scale = np.linalg.norm(centred, axis=0)
    for count in range(1, min(len(ranked), 12) + 1):
        used = np.sort(ranked[:count])
        weights = (
            np.linalg.lstsq(centred[:, used] / scale[used], centred[:, target])[0] / scale[used]
        )
        residual = centred[:, target] - centred[:, used] @ weights
        slack = (steps[:, target] + steps[:, used] @ np.abs(weights)) / 2
        variance = steps[:, target] ** 2 + steps[:, used] ** 2 @ weights**2
        bounded = (
            np.abs(residual) <= slack + 2 * slack.mean() * (count / len(values)) ** 0.5
        ).all()
        if bounded and residual @ residual < 2 * variance.sum() / 12:
            evidence = _distinct(values[:, [target, *used]]).min() >= _SPARE_ROWS + count
            clear = centred[:, target].std() > _MOVEMENT * np.sqrt(variance.mean())
            return (used, weights) if evidence and clear else None
    return None


def _linear(values: np.ndarray, steps: np.ndarray, tags: list[str]) -> Iterator[tuple[int, str]]:
    groups = list(_groups(values))
    for group in [*_look_alikes(values), *groups] if len(groups) > 1 else groups:
        for at, among, weights in _relations(values[:, group], steps[:, group]):
            target, used = group[at], [group[k] for k in among]
            apart = np.nanmax(np.abs(values[:, target] - values[:, used[0]]))
            if len(used) > 1:
                kind = "a linear combination"
            elif apart <= steps[:, [target, *used]].max():
                kind = "a copy"
            else:
                kind = f"a rescaled copy (slope {weights[0]:.4g})"
            yield target, f"{tags[target]} is {kind} of {listing((tags[k] for k in used), None)}."


def _products(values: np.ndarray, steps: np.ndarray, tags: list[str]) -> Iterator[tuple[int, str]]:
    """A product or ratio is linear in the logarithms of its factors.

    A factor is a tag, the rest of a fraction, or an outlet less its inlet, as in a heat duty.
    """
    position = {tag.casefold(): at for at, tag in enumerate(tags)}
    factors = []  # name, the tag that it stands for, values, steps
    for name, out in position.items():
        for outlet, inlet in _ENDS:
            at = position.get(inlet.join(name.rsplit(outlet, 1)), out)
            if at != out:
                rise = values[:, out] - values[:, at]
                factors.append(
                    (f"({tags[out]} - {tags[at]})", -1, rise, steps[:, [out, at]].sum(1))
                )
    factors += [(tag, at, values[:, at], steps[:, at]) for at, tag in enumerate(tags)]
    for at in np.flatnonzero(~((values < 0) | (values > 1)).any(axis=0)).tolist():
        factors.append((f"(1 - {tags[at]})", at, 1 - values[:, at], steps[:, at]))
    if len(factors) < 2:
        return
    names, owners, sizes, errors = zip(*factors, strict=True)
    size, error = np.abs(sizes).T, np.transpose(errors)
    size = np.where(size > 5 * error, size, np.nan)
    logs, error = np.log(size), error / size
    for group in _groups(logs):
        for at, among, weights in _relations(logs[:, group], error[:, group]):
            target, used = group[at], [group[k] for k in among]
            # Other powers fit by chance where a plant moves little.
            simple = np.allclose(2 * weights, np.rint(2 * weights), atol=0.05)
            if simple and owners[target] >= 0 and owners[target] not in [owners[k] for k in used]:
                kind = "a product or ratio" if len(used) > 1 else "a power"
                sources = listing((names[k] for k in used), None)
                yield owners[target], f"{names[target]} is {kind} of {sources}."
