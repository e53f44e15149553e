import _thread
import multiprocessing
import os
import signal
import threading
import time

import numpy as np
import pytest
import thetasum
from distributed import Client, LocalCluster
from families import chain
from thetasum import Lattice

HOPELESS = {"scale": 2, "rel_tol": 1e-9, "method": "walk"}


def test_another_thread_runs_meanwhile_and_ctrl_c_interrupts():
    # A process that was started in the background ignores the signal.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    started = threading.Event()
    threading.Thread(target=lambda: started.wait() and _thread.interrupt_main()).start()
    with pytest.raises(KeyboardInterrupt):
        Lattice.named("Leech").theta(progress=lambda *_: started.set(), **HOPELESS)
    assert float(Lattice.named("Z1").theta(scale=99)) == 1


def test_progress_is_shown(capsys):
    Lattice.named("Leech").theta(progress=True, time_limit=0.5, allow_unresolved=True, **HOPELESS)
    assert capsys.readouterr().err.strip()


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
def test_a_forked_child_gets_threads_of_its_own():
    lattice = Lattice.named("E8")
    expected = lattice.theta().value
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(lattice.theta).get(timeout=60).value == expected


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_batch_on_a_cluster(client):
    lattice, centers = Lattice.named("D4"), np.random.default_rng(1).normal(size=(5, 3, 4))
    np.testing.assert_array_equal(
        thetasum.distribute(client, lattice, centers).log_value, lattice.theta(centers).log_value
    )


def test_an_estimate_on_a_cluster_survives_a_killed_worker(client):
    problem = chain(np.random.default_rng(2), True, 1, False)
    arguments = {"method": "walk", "samples": 400_000, "tasks": 16, "seed": 1, **problem.arguments}
    whole, single = (
        thetasum.distribute(client, problem.lattice, **arguments),
        problem.lattice.theta(**problem.arguments, method="walk", samples=400_000, seed=1),
    )
    assert whole.status == "estimated" and whole.log_lower <= problem.log_theta <= whole.log_upper
    assert whole.log_upper - whole.log_lower < (single.log_upper - single.log_lower) / 3
    workers, results = client.run(os.getpid), []
    runner = threading.Thread(
        target=lambda: results.append(thetasum.distribute(client, problem.lattice, **arguments))
    )
    while any(client.has_what().values()):
        time.sleep(0.01)
    runner.start()
    # A worker that holds finished runs is killed while others are still to come.
    while not (
        holders := [
            worker for worker, keys in client.has_what().items() if any("theta" in str(key) for key in keys)
        ]
    ):
        assert runner.is_alive()
    os.kill(workers[holders[0]], signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
    assert runner.is_alive()
    runner.join()
    assert (results[0].log_lower, results[0].log_upper) == (whole.log_lower, whole.log_upper)


def test_the_reported_seed_repeats_a_distributed_run(client):
    lattice, arguments = (
        Lattice.from_gram(3 * np.eye(30) + 0.1),
        {"method": "walk", "samples": 5000, "tasks": 3},
    )
    first = thetasum.distribute(client, lattice, **arguments)
    assert thetasum.distribute(client, lattice, seed=first.seed, **arguments).log_value == first.log_value


def test_one_time_limit_covers_a_batch_and_all_tasks(client):
    """The first task uses up the limit, so the last never start, and have no upper bound."""
    leech, arguments = Lattice.named("Leech"), {"time_limit": 0.3, "allow_unresolved": True, **HOPELESS}
    assert all("time limit" in item.reason for item in leech.theta(phase=np.full((40, 24), 0.1), **arguments))
    spread = thetasum.distribute(client, leech, np.full((40, 24), 0.1), tasks=40, **arguments)
    assert np.isinf(spread.log_upper).sum() > 30
