"""The set of faults that fits best, where each must pay for itself, and the sets nearly as good.

The cost of a set is the sum of its members' penalties, less the chi-square that it explains.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from math import comb

import numpy as np

from estimators.diagnosis.evidence import COLLINEAR, Candidates

MOST_FAULTS = 30
_EFFORT = 2_500_000  # sets tried in one exchange
_CHANGES_IN_POOL = 16
_MOST_RIVALS = 500  # from one exchange
_BETTER = 1e-6

Sets = dict[frozenset[int], float]


class Standing:
    """What each candidate would add to a set, and to the set without each of its members."""

    def __init__(self, candidates: Candidates, chosen: Sequence[int]) -> None:
        chosen, columns = list(chosen), candidates.correlations(chosen)
        inverse = np.linalg.pinv(columns[chosen], rcond=1e-14, hermitian=True)
        self.sizes = inverse @ candidates.scores[chosen]
        self.explained = float(self.sizes @ candidates.scores[chosen])
        self._variances = np.diagonal(inverse)
        self._follow = columns @ inverse
        self.left = 1 - np.sum(self._follow * columns, axis=1)
        self.left[chosen] = 0.0
        self._scores = candidates.scores - columns @ self.sizes

    @property
    def worth(self) -> np.ndarray:
        """The chi-square that only each member explains."""
        return self.sizes**2 / self._variances

    def added(self) -> np.ndarray:
        return _gain(self._scores, self.left)

    def swapped(self) -> np.ndarray:
        """By candidate and member, the chi-square that it explains in the member's place."""
        share = self._follow / self._variances
        return _gain(
            self._scores[:, None] + share * self.sizes, self.left[:, None] + share * self._follow
        )


def _gain(scores: np.ndarray, left: np.ndarray) -> np.ndarray:
    return np.where(left > 10 * COLLINEAR, scores**2 / np.maximum(left, COLLINEAR), -np.inf)


def cost(candidates: Candidates, penalties: np.ndarray, chosen: Sequence[int]) -> float:
    return float(penalties[list(chosen)].sum()) - Standing(candidates, chosen).explained


def descend(
    candidates: Candidates, penalties: np.ndarray, start: Sequence[int], most: int = MOST_FAULTS
) -> list[int]:
    """Drop, swap or add one fault at a time, while that lowers the cost."""
    chosen = list(start)
    for _ in range(10 * MOST_FAULTS if len(candidates) else 0):
        standing = Standing(candidates, chosen)
        earned = standing.worth - penalties[chosen]
        swaps = standing.swapped() - penalties[:, None] - earned
        added = standing.added() - penalties
        if earned.min(initial=0.0) < 0:
            del chosen[int(earned.argmin())]
        elif swaps.max(initial=0.0) > _BETTER + 1e-12 * standing.explained:
            new, old = np.unravel_index(swaps.argmax(), swaps.shape)
            chosen[old] = int(new)
        elif added.max() > 0 and len(chosen) < most:
            chosen.append(int(added.argmax()))
        else:
            break
    return chosen


def best_set(candidates: Candidates, penalties: np.ndarray, start: Sequence[int]) -> list[int]:
    """Exact among sets of up to three faults while that is cheap, and by exchanges beyond."""
    chosen = descend(candidates, penalties, start)
    for _ in range(MOST_FAULTS):
        present = cost(candidates, penalties, chosen)
        better = exchanges(candidates, penalties, chosen, present - 1e-9 * abs(present) - _BETTER)
        if not better:
            break
        other = descend(candidates, penalties, sorted(min(better, key=better.__getitem__)))
        if cost(candidates, penalties, other) >= present:
            break
        chosen = other
    # Faults that hide each other must be the plainer, or the many pairs would add false alarms.
    hidden = (candidates.scores**2 <= penalties).all()
    if hidden and cost(candidates, penalties, chosen) > -penalties[chosen].sum() / 2:
        return []
    return chosen


def exchanges(
    candidates: Candidates, penalties: np.ndarray, chosen: Sequence[int], below: float
) -> Sets:
    """The sets that cost less than `below`, and differ from `chosen` in up to three members."""
    pool, count = _pool(candidates, penalties, chosen), len(chosen)
    depth = next(
        depth
        for depth in (3, 2, 1)
        if comb(count + 1, min(depth, count)) * comb(len(pool), depth) <= _EFFORT or depth == 1
    )
    sizes = {max(count - depth, 0), max(count - depth + 1, 0)}
    kept = [some for size in sizes for some in combinations(chosen, size)]
    return extensions(candidates, penalties, pool, kept, depth, below)


def extensions(
    candidates: Candidates,
    penalties: np.ndarray,
    pool: np.ndarray,
    bases: Iterable[Sequence[int]],
    depth: int,
    below: float,
) -> Sets:
    """Each base with up to `depth` more from the sorted pool, if that costs less than `below`."""
    inner, scores, penalties = candidates.among(pool), candidates.scores[pool], penalties[pool]
    found: Sets = {}
    for base in bases:
        some = np.searchsorted(pool, base)
        inverse = np.linalg.pinv(inner[np.ix_(some, some)], rcond=1e-14, hermitian=True)
        follow = inner[:, some] @ inverse
        rest = inner - follow @ inner[some]
        rest[some] = rest[:, some] = 0.0
        spent = penalties[some].sum() - scores[some] @ inverse @ scores[some]
        room = min(depth, MOST_FAULTS - len(some))
        for more, costs in _completions(
            rest, scores - follow @ scores[some], penalties, room, below - spent
        ):
            for k in np.argsort(costs)[:_MOST_RIVALS]:
                found[frozenset([*base, *pool[more[k]].tolist()])] = spent + costs[k]
    return found


def _pool(candidates: Candidates, penalties: np.ndarray, chosen: Sequence[int]) -> np.ndarray:
    """The constant faults, the chosen ones, and the likeliest change of some more causes."""
    standing = Standing(candidates, chosen)
    gains = np.column_stack([standing.added(), standing.swapped(), candidates.scores**2])
    promise = np.where(candidates.constant[:, None], -np.inf, gains - penalties[:, None])
    changes: dict[int, None] = {}
    for column in promise.T:
        order = np.flatnonzero(column > 0)
        order = order[np.argsort(-column[order])]
        firsts = np.sort(np.unique(candidates.cause[order], return_index=True)[1])
        changes |= dict.fromkeys(order[firsts[: -(-_CHANGES_IN_POOL // len(promise.T))]].tolist())
    return np.union1d(np.flatnonzero(candidates.constant), [*chosen, *changes]).astype(int)


def _completions(
    inner: np.ndarray, scores: np.ndarray, penalties: np.ndarray, depth: int, below: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """All sets of up to `depth` columns that cost less than `below`, as rows, with their costs."""
    if below > 0:
        yield np.zeros((1, 0), dtype=int), np.zeros(1)
    if depth < 1:
        return
    left = np.diagonal(inner)
    live = np.flatnonzero(left > 10 * COLLINEAR)
    inner, scores, penalties, left = (
        inner[np.ix_(live, live)],
        scores[live],
        penalties[live],
        left[live],
    )
    singles = penalties - scores**2 / left
    yield live[singles < below, None], singles[singles < below]
    if depth < 2 or len(live) < 2:
        return
    # Row i of these is what remains of each column once column i is in the set.
    follow = inner / left[:, None]
    scores, left = scores - follow * scores[:, None], left - follow * inner
    first, second = np.nonzero(np.triu(left > 10 * COLLINEAR, 1))
    pivot, lead = left[first, second], scores[first, second]
    pairs = singles[first] + penalties[second] - lead**2 / pivot
    yield live[np.column_stack([first, second])[pairs < below]], pairs[pairs < below]
    if depth < 3:
        return
    sets, costs = [np.zeros((0, 3), dtype=int)], [np.zeros(0)]
    for part in np.array_split(np.argsort(second, kind="stable"), 1 + len(second) // 300):
        i, j = first[part], second[part]
        later = slice(j.min(initial=len(live)) + 1, None)
        cross = inner[j, later] - follow[i, j, None] * inner[i, later]
        share = cross / pivot[part, None]
        gains = _gain(scores[i, later] - share * lead[part, None], left[i, later] - share * cross)
        triples = pairs[part, None] + penalties[later] - gains
        at, third = np.nonzero(triples < below)
        ordered = third + later.start > j[at]
        sets.append(np.column_stack([i[at], j[at], third + later.start])[ordered])
        costs.append(triples[at, third][ordered])
    yield live[np.vstack(sets)], np.concatenate(costs)
