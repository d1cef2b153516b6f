"""A pivot order for sparse Gaussian elimination, chosen on one window to serve many."""

import heapq
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.problem.functions import Pattern

NEGLIGIBLE = 1e-10  # an entry this far below its row's size is zero
_THRESHOLD = 0.25  # a pivot is at least this share of the largest entry in its row


@dataclass(frozen=True, eq=False)
class Pivot:
    """One step. Numbers live in slots: the pivot in `slot`, and the rest of its row after it."""

    column: int
    slot: int
    rest: slice
    rest_columns: np.ndarray
    below: np.ndarray  # slots that hold this column in the rows still to come
    updated: np.ndarray  # for each of those rows, its slots for `rest_columns`


@dataclass(frozen=True, eq=False)
class Plan:
    """Columns are the variables, the shared unknowns, and last the residual."""

    slots: int
    entries: np.ndarray  # (position, slot) of the Jacobian's entries
    residuals: np.ndarray  # (row, slot)
    pivots: tuple[Pivot, ...]
    pivot_rows: np.ndarray
    pivot_slots: np.ndarray
    ratio_slots: np.ndarray  # the variables' entries in pivot rows, which must stay moderate
    free: np.ndarray  # variables that no row determines
    in_equations: np.ndarray  # for the shared unknowns and the residual: whether in a pivot row
    dependent_rows: np.ndarray
    vanishing: np.ndarray  # (row, slot) of the variables' entries in dependent rows
    leftover: np.ndarray  # (place among dependent rows, column, slot) of their other entries

    @cached_property
    def substitution(self) -> tuple[np.ndarray, list[tuple[int, np.ndarray, np.ndarray]]]:
        """The pivot rows' ratios as (pivot's column, other column, slot), in two parts.

        The first has the columns that no row determines. The second, last pivot first, the rest.
        """
        determined, direct, chained = {pivot.column for pivot in self.pivots}, [], []
        for pivot in reversed(self.pivots):
            ratios = list(enumerate(pivot.rest_columns.tolist(), pivot.rest.start))
            direct += [(pivot.column, k, slot) for slot, k in ratios if k not in determined]
            if later := [(k, slot) for slot, k in ratios if k in determined]:
                others, slots = np.array(later).T
                chained.append((pivot.column, others, slots))
        return np.array(direct, dtype=int).reshape(-1, 3).T, chained


def plan_elimination(
    pattern: Pattern,
    entries: np.ndarray,
    row_sizes: np.ndarray,
    enforced: np.ndarray,
    pinned: np.ndarray,
    column_rank: np.ndarray,
    row_rank: np.ndarray,
) -> Plan:
    """Markowitz's rule with a threshold. Rows and columns of lower rank are used first."""
    variables, residual_column = len(pinned), pattern.shape[1]
    value: list[float] = []
    sources: list[int] = []
    rows: dict[int, dict[int, int]] = {int(row): {} for row in np.flatnonzero(enforced)}
    rows_with: list[set[int]] = [set() for _ in range(variables)]
    skipped = np.append(pinned, np.zeros(residual_column - variables, dtype=bool))
    used = np.flatnonzero(enforced[pattern.rows] & ~skipped[pattern.columns])
    for source, row, column, entry in zip(
        *(a.tolist() for a in (used, pattern.rows[used], pattern.columns[used], entries[used])),
        strict=True,
    ):
        rows[row][column] = len(value)
        value.append(entry)
        sources.append(source)
        if column < variables:
            rows_with[column].add(row)
    for slots in rows.values():
        slots[residual_column] = len(value)
        value.append(0.0)

    inputs = sources, list(rows), residual_column + 1
    row_ranks, column_ranks = row_rank.tolist(), column_rank.tolist()
    queue = [(row_ranks[row], len(slots), row) for row, slots in rows.items()]
    heapq.heapify(queue)
    steps, dependent, limits = [], {}, (NEGLIGIBLE * row_sizes).tolist()
    while queue:
        _, length, row = heapq.heappop(queue)
        if row not in rows or length != len(rows[row]):
            continue
        slots = rows.pop(row)
        sizes = {column: abs(value[slot]) for column, slot in slots.items() if column < variables}
        for column in sizes:
            rows_with[column].discard(row)
        least = _THRESHOLD * max(sizes.values(), default=0.0)
        if least <= limits[row]:
            dependent[row] = slots
            continue
        column = min(
            (column for column, size in sizes.items() if size >= least),
            key=lambda column: (column_ranks[column], len(rows_with[column]), -sizes[column]),
        )
        pivot = slots.pop(column)
        below, updated = [], []
        for other in rows_with[column]:
            theirs = rows[other]
            below.append(theirs.pop(column))
            factor = value[below[-1]] / value[pivot]
            for rest_column, slot in slots.items():
                if (target := theirs.get(rest_column)) is None:
                    target = theirs[rest_column] = len(value)
                    value.append(0.0)
                    if rest_column < variables:
                        rows_with[rest_column].add(other)
                value[target] -= factor * value[slot]
                updated.append(target)
            heapq.heappush(queue, (row_ranks[other], len(theirs), other))
        steps.append((row, column, pivot, slots, below, updated))
    return _packed(steps, dependent, inputs, len(value), pinned)


def _packed(
    steps: list, dependent: dict[int, dict[int, int]], inputs: tuple, count: int, pinned: np.ndarray
) -> Plan:
    """Renumber the slots so that each pivot row lies in one piece."""
    variables, (sources, rows, width) = len(pinned), inputs
    leading = [slot for _, _, pivot, rest, _, _ in steps for slot in (pivot, *rest.values())]
    place = np.full(count, -1)
    place[leading] = np.arange(len(leading))
    place[place < 0] = np.arange(len(leading), count)

    # The column of each of those slots, and for each step its `below` and then its `updated`.
    columns = np.array([k for _, own, _, rest, _, _ in steps for k in (own, *rest)], dtype=int)
    touched = place[[slot for *_, below, updated in steps for slot in below + updated]]
    pivots, slot, end = [], 0, 0
    for _, column, _, rest, below, updated in steps:
        span = slice(slot + 1, slot + 1 + len(rest))
        start, middle, end = end, end + len(below), end + len(below) + len(updated)
        targets = touched[middle:end].reshape(len(below), len(rest))
        pivots.append(Pivot(column, slot, span, columns[span], touched[start:middle], targets))
        slot = span.stop
    pivot_slots = np.array([pivot.slot for pivot in pivots], dtype=int)
    free, in_equations, is_ratio = ~pinned, np.arange(width) == width - 1, columns < variables
    free[columns[pivot_slots]], in_equations[columns], is_ratio[pivot_slots] = False, True, False
    remains = [
        (row, k, column, place[old])
        for k, (row, slots) in enumerate(dependent.items())
        for column, old in slots.items()
    ]
    table = np.array(remains, dtype=int).reshape(-1, 4).T
    return Plan(
        slots=count,
        entries=np.array([sources, place[: len(sources)]], dtype=int),
        residuals=np.array([rows, place[len(sources) :][: len(rows)]], dtype=int),
        pivots=tuple(pivots),
        pivot_rows=np.array([step[0] for step in steps], dtype=int),
        pivot_slots=pivot_slots,
        ratio_slots=np.flatnonzero(is_ratio),
        free=np.flatnonzero(free),
        in_equations=in_equations[variables:],
        dependent_rows=np.array(list(dependent), dtype=int),
        vanishing=table[[0, 3]][:, table[2] < variables],
        leftover=table[1:, table[2] >= variables],
    )
