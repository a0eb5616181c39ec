import json
import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bayesmacro as bm
from bayesmacro.runtime.progress import stop_if_cancelled, thread_map


def draw(number, rng):
    return {"value": rng.normal(), "pair": rng.normal(size=2)}


def test_results_do_not_depend_on_how_work_is_split():
    whole = bm.replicate(draw, 40, seed=3).results
    with ThreadPoolExecutor(3) as pool:
        pd.testing.assert_frame_equal(bm.replicate(draw, 40, seed=3, executor=pool).results, whole)
    pd.testing.assert_frame_equal(bm.replicate(draw, 7, seed=3).results, whole[:7])
    assert whole["value"].is_unique


@pytest.mark.slow
def test_a_forking_pool_does_not_deadlock(ar1):
    fit = ar1.model.fit()
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork")) as pool:
        apart = fit.bootstrap(4, executor=pool).results
    pd.testing.assert_frame_equal(apart, fit.bootstrap(4).results)


def test_failures_are_counted_and_reported():
    with pytest.warns(bm.ConvergenceWarning, match="2 of 6 failed.*ZeroDivisionError"):
        done = bm.replicate(lambda number, rng: {"x": 1 / (number % 3)}, 6)
    assert (list(done.failures), list(done.results.index)) == ([0, 3], [1, 2, 4, 5])
    with pytest.raises(bm.InputError, match="3 of 3 failed"):
        bm.replicate(lambda number, rng: {"x": 1 / 0}, 3)


def test_an_interrupted_run_resumes(tmp_path):
    path, calls = tmp_path / "study.jsonl", []

    def interrupted(number, rng):
        if number >= 10:
            raise KeyboardInterrupt
        return draw(number, rng)

    with pytest.raises(KeyboardInterrupt):
        bm.replicate(interrupted, 20, checkpoint=path)
    path.write_bytes(path.read_bytes()[:-9])
    resumed = bm.replicate(lambda n, rng: calls.append(n) or draw(n, rng), 20, checkpoint=path)
    pd.testing.assert_frame_equal(resumed.results, bm.replicate(draw, 20).results)
    assert 10 < len(calls) < 15
    with pytest.raises(bm.InputError, match="not a checkpoint of this study"):
        bm.replicate(draw, 20, checkpoint=path, seed=1)


def test_ctrl_c_stops_every_thread():
    ran_out = []

    def endless(number):
        if number == 0:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        for _ in range(6000):
            stop_if_cancelled()
            threading.Event().wait(0.01)
        ran_out.append(number)

    # A shell starts its background jobs with SIGINT ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            thread_map(endless, range(4))
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert ran_out == []


def test_the_bar_is_shown_on_request(capsys):
    bm.replicate(draw, 5, progress=True, label="Study")
    assert "Study:" in capsys.readouterr().err


def test_a_checkpoint_without_a_seed_resumes_its_own_stream(tmp_path):
    path = tmp_path / "study.jsonl"
    first = bm.replicate(draw, 5, seed=None, checkpoint=path).results
    resumed = bm.replicate(draw, 9, seed=None, checkpoint=path).results
    seed = json.loads(path.read_text().splitlines()[0])["seed"]
    pd.testing.assert_frame_equal(resumed, bm.replicate(draw, 9, seed=seed).results)
    pd.testing.assert_frame_equal(resumed[:5], first)
    assert not bm.replicate(draw, 5, seed=None).results.equals(first)


def test_a_pool_that_is_replaced_keeps_its_initializer():
    forking, ready = multiprocessing.get_context("fork"), "import os; os.environ['READY'] = '7'"
    with ProcessPoolExecutor(1, forking, exec, (ready, {})) as pool:
        done = bm.replicate(lambda number, rng: {"x": int(os.environ["READY"])}, 1, executor=pool)
    assert done.results["x"].item() == 7


def test_a_numpy_integer_seeds_the_bootstrap(gdp):
    model = bm.Density(gdp, "normal")
    fits = [model.fit(covariance="bootstrap", seed=seed) for seed in (np.int64(3), 3)]
    assert [fit.options["seed"] for fit in fits] == [3, 3]
    pd.testing.assert_series_equal(*(fit.std_errors for fit in fits))
