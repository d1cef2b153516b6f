"""Every candidate fault as a column of one small regression.

The log is cut into stretches of time, and each stretch is summed into a Gram matrix of the
causes. A candidate is a cause times a strength for each stretch, so memory does not grow with
the log. Stretches are single windows near the onsets that were found.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.diagnosis.case import Case, Slack, Trial, in_one_unit
from estimators.diagnosis.faults import Fault
from estimators.diagnosis.probe import Probe

ORDINARY = 7.0  # in sigmas of one reading: larger faults are rarer
COLLINEAR = 1e-9  # a column with less of its squared length left tells nothing new


@dataclass(frozen=True, eq=False)
class Evidence:
    """By stretch, for the causes and then the declared unknowns, as if no fault were fitted."""

    probe: Probe
    edges: np.ndarray  # the first rank of each stretch
    gram: np.ndarray
    score: np.ndarray

    @classmethod
    def of(cls, probe: Probe, trial: Trial, edges: np.ndarray) -> "Evidence":
        width = 2 * probe.case.devices + len(probe.shown)
        stretch = np.searchsorted(edges, probe.case.timeline.ranks, side="right") - 1
        gram, score = np.zeros((len(edges), width, width)), np.zeros((len(edges), width))
        for piece in probe.pieces():
            columns = probe.by_cause(piece.columns, piece.windows)
            for k in np.unique(stretch[piece.windows]):
                within = stretch[piece.windows] == k
                rows = columns[within].reshape(-1, width)
                gram[k] += rows.T @ rows
                score[k] += piece.residual[within].ravel() @ rows
        evidence = cls(probe, edges, gram, score)
        for fault, size in zip(trial.terms, trial.sizes, strict=True):
            score += size * evidence.strength(*fault[1:])[:, None] * gram[:, fault.cause]
        return evidence

    @property
    def case(self) -> Case:
        return self.probe.case

    def strength(self, course: str, onset: int) -> np.ndarray:
        timeline = self.case.timeline
        sums = np.add.reduceat(timeline.strength(course, onset), self.edges)
        return sums / np.diff(self.edges, append=len(timeline))

    @cached_property
    def total(self) -> np.ndarray:
        return self.gram.sum(axis=0)

    @cached_property
    def precision(self) -> np.ndarray:
        """By cause, how many sigmas of one reading a fault of size 1 is. NaN for a leak."""
        problem, members = self.probe.problem, self.case.membership
        raw = self.probe.weights[1][:, : len(members)]
        counts = problem.readings.present.sum(axis=0) @ members
        sums = [np.sum(raw * size, axis=0) @ members for size in (1.0, self.probe.levels**2)]
        return np.append(np.sqrt(np.array(sums) / counts), np.full(len(self.case.leaks), np.nan))

    @cached_property
    def moving(self) -> np.ndarray:
        """By device, whether a gain looks any different from an offset."""
        offsets = np.arange(self.case.devices)
        gains, sizes = offsets + len(offsets), np.diagonal(self.total)
        return self.total[offsets, gains] ** 2 < (1 - COLLINEAR) * sizes[offsets] * sizes[gains]

    def open_causes(self, constant: bool) -> np.ndarray:
        """The causes worth testing: neither a repeat of another, nor estimated anyway."""
        case = self.case
        offsets = np.array([in_one_unit(case, cause) for cause in case.causes[: case.devices]])
        gains = self.moving | ~offsets
        place = {cause.name: k for k, cause in enumerate(case.causes[: case.devices])}
        for term in case.problem.layout.biases if constant else ():
            k = place[term.device]
            (gains if term.kind == "gain" else offsets)[k] = False
            offsets[k] &= self.moving[k]
        return np.concatenate([offsets, gains, np.ones(len(case.leaks), dtype=bool)])


class Candidates:
    """Columns of length one, once the declared unknowns and the slack have had their part.

    `scores` are their test statistics, each alone.
    """

    def __init__(
        self,
        evidence: Evidence,
        slack: Slack,
        kinds: Collection[str],
        held: Sequence[Fault] = (),
        barred: Collection[Fault] = (),
    ) -> None:
        self.evidence, self.slack = evidence, slack
        case, gram = evidence.case, evidence.gram
        self.courses = [("constant", 0)] + [
            (course, int(edge))
            for course in ("step", "drift")
            if course in kinds
            for edge in evidence.edges[case.timeline.possible_onsets(course)[evidence.edges]]
        ]
        self._strengths = np.column_stack([evidence.strength(*course) for course in self.courses])
        count = len(case.causes)
        self._free, self._spread, self._amounts, self.volume = self._nuisance()
        self.explained = self._amounts @ self._amounts
        crossed = gram[:, :count, self._free] @ self._spread
        absorbed = np.tensordot(crossed, self._strengths, axes=(0, 0)).transpose(0, 2, 1)
        self._weights = np.diagonal(gram, axis1=1, axis2=2)[:, :count]
        whole = self._weights.T @ self._strengths**2
        left = whole - np.sum(absorbed**2, axis=2)

        self.visible = left > COLLINEAR * whole
        wanted = np.tile(evidence.open_causes(False)[:, None], len(self.courses))
        wanted[:, 0] = evidence.open_causes(True)
        wanted[:, 0] &= [cause.form in kinds for cause in case.causes]
        if "offset" not in kinds and "gain" in kinds:
            wanted[case.devices : 2 * case.devices, 0] |= evidence.open_causes(True)[: case.devices]
        for faults, state in (held, True), (barred, False):
            for fault in faults:
                if fault[1:] in self.courses:
                    wanted[fault.cause, self.courses.index(fault[1:])] = state
        self.cause, self.course = where = np.nonzero(wanted & self.visible)
        self.length = np.sqrt(left[where])
        self._absorbed = absorbed[where]
        along = (evidence.score[:, :count].T @ self._strengths)[where]
        self.scores = (along - self._absorbed @ self._amounts) / self.length
        self._columns: dict[int, np.ndarray] = {}

    def _nuisance(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Its columns, a root of their covariance, their best move, and their volume."""
        evidence, probe, case = self.evidence, self.evidence.probe, self.evidence.case
        loose, declared = list(self.slack), probe.shown[len(case.leaks) :]
        free = np.append(loose, np.arange(len(case.causes), len(evidence.total))).astype(int)
        weight = np.append(
            1 / np.array([*self.slack.values()]), probe.problem.layout.prior_weight[declared]
        )
        value = np.append(np.zeros(len(loose)), probe.state.shared[declared])
        curvature = evidence.total[np.ix_(free, free)] + np.diag(weight**2)
        length = np.sqrt(np.diagonal(curvature))
        length = np.where(length > 0, length, 1.0)
        sizes, axes = np.linalg.eigh(curvature / np.outer(length, length))
        seen = sizes > 1e-12
        spread = axes[:, seen] / np.sqrt(sizes[seen]) / length[:, None]
        amounts = (evidence.score.sum(axis=0)[free] - weight**2 * value) @ spread
        # The log of how far the readings narrow the priors: what more slack has to pay for.
        volume = np.log(sizes[seen]).sum() + 2 * np.log(length / weight)[: len(loose)].sum()
        return free, spread, amounts, float(volume)

    def __len__(self) -> int:
        return len(self.cause)

    @property
    def constant(self) -> np.ndarray:
        return self.course == 0

    def fault(self, k: int) -> Fault:
        return Fault(int(self.cause[k]), *self.courses[self.course[k]])

    def find(self, faults: Sequence[Fault]) -> list[int]:
        """The places of those of `faults` that are candidates."""
        places = [
            np.flatnonzero((self.cause == cause) & (self.course == self.courses.index(course)))
            for cause, course in ((fault.cause, fault[1:]) for fault in faults)
            if course in self.courses
        ]
        return [int(k) for place in places for k in place]

    def correlations(self, chosen: Sequence[int]) -> np.ndarray:
        """Of every candidate with each chosen one."""
        for k in set(chosen) - self._columns.keys():
            crossed = self.evidence.gram[:, self.cause[k]].T * self._strengths[:, self.course[k]]
            column = (crossed @ self._strengths)[self.cause, self.course]
            column -= self._absorbed @ self._absorbed[k]
            self._columns[k] = column / (self.length * self.length[k])
        return np.array([self._columns[k] for k in chosen]).reshape(len(chosen), len(self)).T

    def among(self, pool: np.ndarray) -> np.ndarray:
        """The correlations within a pool, which is quick for the constant ones."""
        causes, absorbed = self.cause[pool], self._absorbed[pool]
        inner = self.evidence.total[np.ix_(causes, causes)] - absorbed @ absorbed.T
        inner /= np.outer(self.length[pool], self.length[pool])
        changing = np.flatnonzero(~self.constant[pool])
        inner[:, changing] = self.correlations(pool[changing].tolist())[pool]
        inner[changing] = inner[:, changing].T
        return inner

    def chains(self, changing: np.ndarray) -> tuple[int, np.ndarray]:
        """The number of chains of changes, and the correlation of each with the one before."""
        cause, course = self.cause[changing], self.course[changing]
        is_step = np.array([name == "step" for name, _ in self.courses])[course]
        linked = (np.diff(cause) == 0) & (is_step[1:] == is_step[:-1])
        first, second = changing[:-1][linked], changing[1:][linked]
        strengths = self._strengths[:, self.course[first]] * self._strengths[:, self.course[second]]
        inner = np.einsum("bk,bk->k", self._weights[:, self.cause[first]], strengths)
        inner -= np.einsum("ks,ks->k", self._absorbed[first], self._absorbed[second])
        inner /= self.length[first] * self.length[second]
        return len(changing) - len(first), np.abs(inner).clip(max=1.0)

    def sizes(self, chosen: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The best sizes of chosen faults in their own units, and their covariance."""
        chosen, length = list(chosen), self.length[list(chosen)]
        inverse = np.linalg.pinv(self.correlations(chosen)[chosen], hermitian=True)
        return inverse @ self.scores[chosen] / length, inverse / np.outer(length, length)

    def in_sigmas(self, chosen: Sequence[int]) -> np.ndarray:
        """Their sizes against the noise of one reading; NaN for a leak."""
        return np.abs(self.sizes(chosen)[0]) * self.evidence.precision[self.cause[list(chosen)]]

    def following(self, chosen: Sequence[int]) -> np.ndarray:
        """With this set: the errors that have slack, and then the declared unknowns' moves."""
        return self._spread @ (self._amounts - self.sizes(chosen)[0] @ self._absorbed[list(chosen)])

    def beyond_tolerance(self, chosen: Sequence[int]) -> bool:
        """Whether an error that has slack is surely too large to be no fault."""
        loose = list(self.slack)
        tolerances, sigmas = (
            self.evidence.case.tolerances[loose],
            np.linalg.norm(self._spread, axis=1),
        )
        least = (np.abs(self.following(chosen)) - 2.5 * sigmas)[: len(loose)]
        return bool((least > tolerances)[tolerances > 0].any())

    def move(self, chosen: Sequence[int], trial: Trial) -> np.ndarray:
        """By window, how far each cause and declared unknown moves from the trial to this set."""
        timeline, sizes = self.evidence.case.timeline, self.sizes(chosen)[0]
        move = np.zeros((len(timeline), len(self.evidence.total)))
        move[:, self._free] = self.following(chosen)
        faults = (*map(self.fault, chosen), *trial.terms)
        for fault, size in zip(faults, np.append(sizes, -trial.sizes), strict=True):
            move[:, fault.cause] += size * timeline.profile(fault)
        return move
