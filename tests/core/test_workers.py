import io
import logging
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import drmodels as dr
from estimators.linear import local
from estimators.problem import workers
from estimators.solvers import chord
from tests.core.plants import BLEND, blend_truth, meters, noisy

SIGMAS = {"F1": 0.4, "F2": 0.6, "F3": 1.0, "c1": 0.002, "c2": 0.004, "c3": 0.003}
PREPARED = dr.prepare(dr.model_from_equations(BLEND), meters(SIGMAS, F1={"bias": "gain"}))


@pytest.fixture(scope="module")
def log():
    random = np.random.default_rng(0)
    readings = noisy(blend_truth(600, random) * [1.05, 1, 1, 1, 1, 1], SIGMAS, random)
    return readings.mask(random.random(readings.shape) < 0.05)


@pytest.fixture(scope="module")
def whole(log):
    return dr.reconcile(dr.model_from_equations(BLEND), log, meters(SIGMAS, F1={"bias": "gain"}))


@pytest.fixture
def small_chunks(whole, monkeypatch):
    monkeypatch.setattr(local, "_NUMBERS_IN_A_CHUNK", 10_000)
    monkeypatch.setattr(chord, "_RUN", 200)


@pytest.fixture
def at_each_iteration():
    """Lets a test act in the middle of a run."""
    logger, handler = logging.getLogger("estimators.solvers.full_steps"), logging.Handler()
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)

    def register(action):
        handler.emit = lambda record: action(record.args[0]) if record.args[1] == 600 else None

    yield register
    logger.removeHandler(handler)
    logger.setLevel(logging.NOTSET)


def assert_same(result, whole):
    for table in ("values", "sigmas", "scores", "biases"):
        pd.testing.assert_frame_equal(
            getattr(result, table), getattr(whole, table), rtol=1e-4, atol=1e-5
        )


def test_a_prepared_problem_forgets_earlier_readings(log, whole):
    PREPARED.reconcile(1000 * log[:5])
    assert_same(PREPARED.reconcile(log), whole)


def test_a_long_log_agrees_with_ipopt(log, whole):
    instruments = meters(SIGMAS, F1={"bias": "gain"})
    other = dr.reconcile(dr.model_from_equations(BLEND), log, instruments, solver="ipopt")
    assert ((whole.values - other.values).abs() / whole.sigmas).max(axis=None) < 1e-3
    assert (whole.windows["solver"] == "gauss-newton").all()


def test_threads_give_the_serial_answer(log, whole, small_chunks):
    assert_same(PREPARED.reconcile(log), whole)
    with ThreadPoolExecutor(2) as pool:
        assert_same(PREPARED.reconcile(log, executor=pool), whole)


@pytest.mark.slow
def test_processes_give_the_serial_answer(log, whole, small_chunks):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same(PREPARED.reconcile(log, executor=pool), whole)


@pytest.mark.slow
def test_dask_gives_the_serial_answer_though_a_worker_is_lost(
    log, whole, small_chunks, at_each_iteration
):
    distributed = pytest.importorskip("distributed")
    local_only = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local_only) as cluster,
        cluster.get_client() as client,
    ):
        at_each_iteration(lambda iteration: None)
        assert_same(PREPARED.reconcile(log, executor=client.get_executor()), whole)
        lost = []

        def lose_a_worker(iteration):
            if iteration == 2:
                address = max(client.has_what().items(), key=lambda held: len(held[1]))[0]
                lost.append(client.run(os.getpid, workers=[address])[address])
                os.kill(lost[0], 9)

        at_each_iteration(lose_a_worker)
        assert_same(PREPARED.reconcile(log, executor=client.get_executor()), whole)
        assert len(lost) == 1


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("screen", [Terminal, io.StringIO])
def test_progress_shows_on_a_terminal_only_and_ctrl_c_ends_it(
    screen, log, whole, small_chunks, at_each_iteration, monkeypatch
):
    monkeypatch.setattr(workers, "_PATIENCE", 0.0)
    monkeypatch.setattr("sys.stderr", stderr := screen())
    monkeypatch.setenv("TERM", "xterm")

    def press_ctrl_c(iteration):
        if iteration == 2:
            raise KeyboardInterrupt

    at_each_iteration(press_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        PREPARED.reconcile(log)
    shown = stderr.getvalue()
    if screen is Terminal:
        assert "Iteration" in shown and "\x1b[?25h" in shown  # the cursor is back
    else:
        assert not shown
    at_each_iteration(lambda iteration: None)
    assert_same(PREPARED.reconcile(log), whole)


def test_the_blas_library_gets_its_threads_back_even_after_an_error(log, at_each_iteration):
    def counts():
        return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}

    def fail(iteration):
        raise RuntimeError(counts())

    at_each_iteration(fail)
    with threadpool_limits(2, "blas"):
        before = counts()
        with pytest.raises(RuntimeError) as error:
            PREPARED.reconcile(log)
        assert error.value.args[0] <= {1} and counts() == before
