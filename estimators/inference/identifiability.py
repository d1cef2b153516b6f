"""Which combinations of parameters and biases the readings determine.

The fitted states scatter with the noise, and to a linearisation that scatter looks like a plant
that moves. Its share of the information is measured by scattering the states once more.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth

from estimators.linear.elimination import Eliminator
from estimators.linear.local import Linearised, chunks, linearise
from estimators.linear.shared import SharedSystem
from estimators.linear.state import State
from estimators.problem.misfit import Misfit
from estimators.problem.problem import Problem

_NUDGE = 0.1  # in sigmas
_NEGLIGIBLE_SHARE = 0.025  # changes a sigma by as much
# A gain is a ratio. With a larger sigma than this the noise in its denominator counts, and a
# linearised interval does not hold.
LOOSEST_GAIN = 0.1
_PROBES = 32
_EFFORT = 1_000_000  # numbers in the slopes of all nudged windows together


def information(misfit: Misfit) -> np.ndarray:
    """The curvature that each reading is worth on average; less if it is suspect."""
    return misfit.of_losses("slope") * misfit.trust


@dataclass(frozen=True, eq=False)
class Identifiability:
    """Directions are columns, in the scaled shared unknowns."""

    system: SharedSystem  # from the readings alone
    open: np.ndarray  # neither readings nor priors see these
    unsettled: np.ndarray  # the biases are not estimated along these, but held
    weak: int  # how many of them only the noise seems to settle
    loose: int  # and how many leave a gain too uncertain for a linearised interval
    held: np.ndarray  # rows that keep the biases nearest to neutral along those
    false_information: np.ndarray  # rows: a root of the part that is only scatter
    parameter_shares: np.ndarray  # the scatter's share in the information on each parameter


def metric(problem: Problem, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights for the distance from neutral: of the priors, and of the biases without one."""
    prior = (problem.layout.prior_weight * scale) ** 2
    return prior, (problem.layout.is_bias & (prior == 0)).astype(float)


def identify(
    problem: Problem,
    state: State,
    eliminator: Eliminator,
    earlier: Identifiability | None = None,
    system: SharedSystem | None = None,
) -> Identifiability:
    """As many directions as an `earlier` analysis held stay unsettled."""
    layout, count = problem.layout, len(state.shared)
    scale, nothing = eliminator.scales.columns[layout.shared], np.zeros((0, count))
    if system is None:
        linearised = linearise(problem, state, eliminator, information) if count else ()
        system = sum(map(SharedSystem.of, linearised), SharedSystem.empty(count))
    seen = system.solve(nothing)
    open_ = system.with_priors(layout, state.shared, scale).solve(nothing).open
    # A gain that trades against its true value also changes the weight that relative noise takes
    # from that value. This removes up to twice as much curvature again as the scatter feigns.
    reweighted = any(
        t.kind == "gain" and problem.relative[list(t.instruments)].any() for t in layout.biases
    )
    counted = 3 if reweighted else 1
    scatter = _scatter(problem, state, eliminator, seen.spread, _NEGLIGIBLE_SHARE / counted)

    # The biases are judged with the parameters following them.
    axes = _bias_axes(seen.spread * system.length[:, None], layout.is_bias)
    shares, turn = np.linalg.eigh(counted * axes.T @ scatter @ axes)
    shares, axes = shares[::-1], axes @ turn[:, ::-1]
    signal = np.maximum(1 / np.maximum(shares, 1e-12) - 1, 0.0)
    # The real information must exceed the false, and be known to about a fifth.
    doubtful = (signal < 1) | (signal**2 * len(problem) < 25 * (2 + 4 * signal))
    weak = min(max(int(doubtful.sum()), earlier.weak if earlier else 0), len(shares))

    # A gain is a ratio. One that is only loosely known wanders, unless it is far from neutral.
    slopes, rest = system.data[:, :-1], axes[:, weak:]
    gains = np.array([False] * len(layout.parameters) + [t.kind == "gain" for t in layout.biases])
    moved = seen.spread[np.flatnonzero(gains * (layout.prior_weight == 0))] @ rest
    variances, turn = np.linalg.eigh(moved.T @ moved)
    estimate = seen.amounts + (slopes @ seen.spread).T @ (
        slopes @ (state.shared / scale * layout.is_bias)
    )
    unclear = np.abs(estimate @ rest @ turn) < 4
    order = np.argsort(-variances * unclear, kind="stable")
    loose = int(np.sum(variances * unclear > LOOSEST_GAIN**2))
    loose = min(max(loose, earlier.weak + earlier.loose - weak if earlier else 0), len(order))
    directions = seen.spread @ np.hstack([axes[:, :weak], rest @ turn[:, order[:loose]]])
    # Holding a weak direction still lets some of its noise in, and none of that is information.
    shares = np.where(np.arange(len(shares)) < weak, 1.0, np.maximum(shares, 0.0))
    false = np.sqrt(shares) * (slopes @ seen.spread @ axes)

    unseen = seen.open if weak + loose else open_
    unseen = unseen @ _bias_axes(unseen * system.length[:, None], layout.is_bias)
    unsettled = np.hstack([unseen, directions])
    unsettled /= np.abs(unsettled[layout.is_bias]).max(axis=0, initial=1e-300)
    rows = np.add(*metric(problem, scale))[:, None] * unsettled
    lines = seen.spread[~layout.is_bias]
    return Identifiability(
        system=system,
        open=open_ / np.abs(open_).max(axis=0, initial=1e-300),
        unsettled=unsettled,
        weak=weak,
        loose=loose,
        held=np.linalg.qr(rows)[0].T if rows.size else nothing,
        false_information=false.T @ slopes,
        parameter_shares=np.sum(lines @ scatter * lines, axis=1)
        / np.maximum(np.sum(lines**2, axis=1), 1e-300),
    )


def _bias_axes(directions: np.ndarray, is_bias: np.ndarray) -> np.ndarray:
    """An orthonormal basis for the combinations of `directions` that move some bias."""
    if not directions[is_bias].size:
        return np.zeros((directions.shape[1], 0))
    moved = directions[is_bias]
    if np.abs(moved).max() < 1e-6 * min(np.abs(directions).max(), 1.0):
        return np.zeros((directions.shape[1], 0))
    return orth(np.where(np.abs(moved) > 1e-7, moved, 0.0).T, rcond=1e-9)


def _scatter(
    problem: Problem, state: State, eliminator: Eliminator, spread: np.ndarray, negligible: float
) -> np.ndarray:
    """The information that the scatter of the fitted states adds, along the columns of `spread`.

    Zero if its largest share is below `negligible`.
    """
    none = np.zeros((spread.shape[1],) * 2)
    if not none.size or not problem.functions.curved_rows.any():
        return none
    layout, count = problem.layout, len(problem)
    free = max(len(layout.variables) - state.enforced.sum(axis=1).min(), 0)
    draws = max(_EFFORT // (problem.functions.rows.pattern.shape[0] * (free + 10)), 200)
    draws = min(draws, 5000)
    for total in _PROBES, draws:
        if count * free <= total:
            # Few enough to nudge each window along each of its own axes, with no randomness.
            windows, weight = np.repeat(np.arange(count), free), 1.0
            nudges = np.tile(np.eye(free), (count, 1))
        else:
            windows, weight = (
                np.linspace(0, count, total, endpoint=False).astype(int),
                count / total,
            )
            nudges = np.random.default_rng(0).choice([-1.0, 1.0], (total, free))
        if not len(windows):
            return none
        part, at, scatter = problem.take(windows), state.take(windows), none.copy()
        for ws in chunks(part):
            change = _change(part.take(ws), at.take(ws), eliminator, nudges[ws]) @ spread
            scatter += weight * change.T @ change
        share = np.linalg.eigvalsh(scatter)[-1]
        small = share < _NEGLIGIBLE_SHARE * (0.6 if total == _PROBES else 1)
        if small and share < negligible:
            return none
        if small or count * free <= total:  # a rough figure will do for a small share
            break
    return scatter


def _change(
    problem: Problem, state: State, eliminator: Eliminator, nudges: np.ndarray
) -> np.ndarray:
    """How the reduced slopes change for each sigma that the states are nudged."""
    [before] = linearise(problem, state, eliminator, information)
    variables = state.variables.copy()
    for local in before.groups:
        elimination = local.elimination
        free = min(elimination.free, nudges.shape[1])
        coordinates = np.zeros((elimination.coordinates, 1, len(local.windows)))
        own = local.spread[:, :, :free] @ nudges[local.windows, :free, None]
        coordinates[: elimination.free] = _NUDGE * own.transpose(1, 2, 0)
        move = elimination.expand(coordinates)[: elimination.variables, 0].T
        variables[local.windows] += move * eliminator.scales.columns[problem.layout.local]
    weights = information(before.misfit)
    [after] = linearise(problem, replace(state, variables=variables), eliminator, lambda _: weights)
    (old, old_rank), (new, new_rank) = _reduced(before), _reduced(after)
    # A nudge off a singular point, such as no flow, changes the structure and not just slopes.
    comparable = (old_rank == new_rank) & (old_rank >= 0)
    return (new - old)[comparable].reshape(-1, len(state.shared)) / _NUDGE


def _reduced(chunk: Linearised) -> tuple[np.ndarray, np.ndarray]:
    shape = (len(chunk.problem), len(chunk.problem.instruments), len(chunk.state.shared))
    slopes, rank = np.zeros(shape), np.full(shape[0], -1)
    for local in chunk.groups:
        slopes[local.windows], rank[local.windows] = local.reduced[:, :, :-1], local.rank
    return slopes, rank
