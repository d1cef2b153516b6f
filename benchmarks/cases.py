"""What is measured, and the target for each figure."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import drmodels as dr
from benchmarks.baselines import by_casadi, by_pyomo
from benchmarks.baselines.task import Unavailable, task_for
from benchmarks.checks import Check, against_baseline, against_exact, against_truth, worst
from benchmarks.loops import Loop, ethylene_oxide, methanol
from benchmarks.measure import best_of, in_new_process
from benchmarks.network import site_network
from benchmarks.table import Row, Target


@dataclass(frozen=True)
class Sizes:
    repeats: int = 3
    windows: int = 720
    long_log: int = 20_000
    year: int = 262_800
    streams: int = 500


QUICK = Sizes(repeats=1, windows=40, long_log=100, year=200, streams=30)
_WARM_UP = 20  # windows or streams: enough to import and load all that a full run needs
_BASELINES: dict[str, tuple[Callable, int]] = {
    "CasADi, usual tuning": (partial(by_casadi.solve, expert=False), 8),
    "CasADi, best tuning": (by_casadi.solve, 8),
    "Pyomo blocks, usual tuning": (partial(by_pyomo.solve, expert=False), 40),
    "Pyomo blocks, best tuning": (by_pyomo.solve, 40),
}


def beside_baselines(build: Callable[[], Loop], sizes: Sizes) -> Iterator[Row]:
    loop = build()
    case = f"{loop.name}, {sizes.windows:,} windows"
    small, log = loop.simulate(_WARM_UP), loop.simulate(sizes.windows)
    warm_up = task_for(loop, small, loop.reconcile(small.readings))
    task = task_for(loop, log, loop.reconcile(log.readings))
    runs, targets = {}, {}
    for name, (solve, speed_up) in _BASELINES.items():
        targets[name] = Target(speed_up, at_least=True)
        try:
            solve(warm_up)
        except Unavailable as reason:
            yield Row(case, f"{name}: {reason}", targets[name])
        else:
            runs[name] = partial(solve, task)
    ours, *others = best_of(sizes.repeats, partial(loop.reconcile, log.readings), *runs.values())
    for name, other in zip(runs, others, strict=True):
        measured = f"{name} {other.seconds:.3g} s, drmodels {ours.seconds:.3g} s"
        check = against_baseline(loop, ours.answer, other.answer)
        yield Row(case, measured, targets[name], other.seconds / ours.seconds, check)


def hampel(sizes: Sizes) -> Iterator[Row]:
    loop = ethylene_oxide()
    clean = loop.simulate(sizes.windows)
    for kind, log in ("no outliers", clean), ("1 % outliers", clean.redraw(0, outliers=0.01)):
        runs = {
            "Hampel": partial(loop.reconcile, log.readings, objective=dr.Hampel()),
            "least squares on the clean log": partial(loop.reconcile, clean.readings),
        }
        yield _cost(f"{loop.name}, {kind}", loop, runs, Target(6), sizes.repeats)


def instantaneous(sizes: Sizes) -> Iterator[Row]:
    for loop in ethylene_oxide(), methanol():
        readings = loop.simulate(sizes.windows).readings
        runs = {
            approach: partial(loop.reconcile, readings, approach=approach)
            for approach in ("instantaneous", "sequential")
        }
        yield _cost(f"{loop.name}, approaches", loop, runs, Target(2), sizes.repeats)


def scaling(sizes: Sizes) -> Iterator[Row]:
    loop = ethylene_oxide()
    runs = {
        f"{windows:,} windows": partial(loop.reconcile, loop.simulate(windows).readings)
        for windows in (10 * sizes.windows, sizes.windows)
    }
    yield _cost(f"{loop.name}, ten times the windows", loop, runs, Target(12), sizes.repeats)


def _cost(case: str, loop: Loop, runs: dict[str, partial], target: Target, repeats: int) -> Row:
    """The time of the first run over that of the second."""
    for run in runs.values():
        run.func(run.args[0][:_WARM_UP], **run.keywords)
    timed = best_of(repeats, *runs.values())
    measured = ", ".join(f"{name} {t.seconds:.3g} s" for name, t in zip(runs, timed, strict=True))
    check = worst(*(against_truth(loop, t.answer) for t in timed))
    return Row(case, measured, target, timed[0].seconds / timed[1].seconds, check)


def memory(windows: int, gigabytes: float) -> Iterator[Row]:
    loop = ethylene_oxide()
    (seconds, check), peak = in_new_process(_reconcile_log, loop.simulate(windows).readings)
    measured = f"peak memory; one run of {seconds:.3g} s"
    yield Row(f"{loop.name}, {windows:,} windows", measured, Target(gigabytes, "GB"), peak, check)


def _reconcile_log(readings: Any) -> tuple[float, Check]:
    loop = ethylene_oxide()
    loop.reconcile(readings[:_WARM_UP])
    [timed] = best_of(1, partial(loop.reconcile, readings))
    return timed.seconds, against_truth(loop, timed.answer)


def network(sizes: Sizes) -> Iterator[Row]:
    few, many = sizes.streams, 10 * sizes.streams
    (short, small_check), small_peak = in_new_process(_reconcile_network, few, sizes.repeats)
    (long, check), peak = in_new_process(_reconcile_network, many, sizes.repeats)
    measured = f"{many:,} streams {long:.3g} s, {few:,} streams {short:.3g} s"
    both = worst(check, small_check)
    yield Row("Network, ten times the streams", measured, Target(25), long / short, both)
    measured = f"peak memory; {small_peak:.3g} GB for {few:,} streams"
    yield Row(f"Network, {many:,} streams", measured, Target(1, "GB"), peak, check)


def _reconcile_network(streams: int, repeats: int) -> tuple[float, Check]:
    site_network(_WARM_UP).reconcile()
    site = site_network(streams)
    [timed] = best_of(repeats, site.reconcile)
    return timed.seconds, against_exact(site, timed.answer)


CASES: dict[str, Callable[[Sizes], Iterator[Row]]] = {
    "eo": partial(beside_baselines, ethylene_oxide),
    "plain": partial(beside_baselines, methanol),
    "hampel": hampel,
    "instantaneous": instantaneous,
    "scaling": scaling,
    "memory": lambda sizes: memory(sizes.long_log, 1),
    "network": network,
    "year": lambda sizes: memory(sizes.year, 4),
}
ON_REQUEST = {"year"}
