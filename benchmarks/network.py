"""An invented site-wide flow network, with one simulated snapshot and its exact solution."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import splu, spsolve

import drmodels as dr

_STREAMS_PER_UNIT = 2.5
_REACH = 10  # a local stream ends at most this many units further on
_BOUNDARY_SHARE = 0.05  # of the streams are feeds, and as many are products
_RECYCLE_SHARE = 0.02  # go back to any earlier unit
_UNMEASURED_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Network:
    model: Any  # with a variable `flow[k]` for each stream
    instruments: list[Any]
    readings: dict[str, float]
    incidence: sparse.csr_array  # by unit and stream: 1 entering, -1 leaving
    measured: np.ndarray  # the stream of each instrument

    def reconcile(self) -> Any:
        return dr.reconcile(self.model, self.readings, self.instruments)

    def exact(self, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and sigmas of some streams, from the optimality conditions by SciPy."""
        size = sum(self.incidence.shape)
        weights, pull = np.zeros(self.incidence.shape[1]), np.zeros(size)
        weights[self.measured] = [meter.sigma**-2 for meter in self.instruments]
        pull[self.measured] = weights[self.measured] * list(self.readings.values())
        blocks = [[sparse.diags_array(weights), self.incidence.T], [self.incidence, None]]
        factors = splu(sparse.block_array(blocks, format="csc"))
        variances = [factors.solve(np.eye(1, size, k)[0])[k] for k in streams]
        return factors.solve(pull)[streams], np.sqrt(variances)


def site_network(streams: int, seed: int = 0) -> Network:
    """Mostly local connections, some long recycles, and a tenth of the streams unmeasured."""
    random = np.random.default_rng(seed)
    units = int(streams / _STREAMS_PER_UNIT)
    source, sink = _connections(streams, units, random)
    true = _flows(source, sink, units, random)
    ends = (np.r_[sink, source], np.tile(np.arange(streams), 2))
    incidence = sparse.csr_array((np.repeat([1.0, -1.0], streams), ends))[:units]

    measured = np.setdiff1d(np.arange(streams), _unmeasured(source, sink, units, random))
    sigmas = true * random.uniform(0.005, 0.03, streams)
    noisy = random.normal(true, sigmas)
    instruments = [dr.Instrument(f"F{k}", f"flow[{k}]", sigma=sigmas[k]) for k in measured]
    readings = {f"F{k}": noisy[k] for k in measured}

    def balance(model: Any, unit: int) -> Any:
        entering, leaving = (np.flatnonzero(end == unit).tolist() for end in (sink, source))
        return sum(model.flow[k] for k in entering) == sum(model.flow[k] for k in leaving)

    model = pyo.ConcreteModel("site")
    model.flow = pyo.Var(range(streams))
    model.balance = pyo.Constraint(range(units), rule=balance)
    return Network(model, instruments, readings, incidence, measured)


def _connections(
    streams: int, units: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of each stream. The surroundings count as the unit after the last."""
    pairs = {(units, 0)} | {(unit, unit + 1) for unit in range(units)}
    while len(pairs) < streams:
        unit, kind = int(random.integers(1, units)), random.random() * (1 - units / streams)
        if kind < 2 * _BOUNDARY_SHARE:
            pair = (units, unit) if kind < _BOUNDARY_SHARE else (unit, units)
        elif kind < 2 * _BOUNDARY_SHARE + _RECYCLE_SHARE:
            pair = unit, int(random.integers(unit))
        else:
            pair = unit, min(unit + int(random.integers(2, _REACH + 1)), units)
        if pair[::-1] not in pairs:
            pairs.add(pair)
    source, sink = np.array(sorted(pairs)).T
    return source, sink


def _flows(
    source: np.ndarray, sink: np.ndarray, units: int, random: np.random.Generator
) -> np.ndarray:
    """Each unit splits what it receives in fixed shares."""
    shares = random.uniform(1, 3, len(source))
    shares /= np.bincount(source, shares)[source]
    passed = sparse.csc_array((shares, (sink, source)))
    supply = 100.0 * np.count_nonzero(source == units)
    fed = supply * passed[:units, [units]].toarray()
    through = spsolve(sparse.eye_array(units, format="csc") - passed[:units, :units], fed)
    return shares * np.append(through, supply)[source]


def _unmeasured(
    source: np.ndarray, sink: np.ndarray, units: int, random: np.random.Generator
) -> np.ndarray:
    """Streams of one spanning tree: they close no cycle, so every one is observable."""
    order = random.permutation(len(source))
    ends = (source[order].astype(np.int32), sink[order].astype(np.int32))
    graph = sparse.csr_array((np.arange(1.0, len(order) + 1), ends), shape=(units + 1,) * 2)
    ranks = np.sort(minimum_spanning_tree(graph).data).astype(int) - 1
    return order[ranks[: round(_UNMEASURED_SHARE * len(order))]]
