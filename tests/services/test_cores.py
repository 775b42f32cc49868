"""DSOs on one machine share its cores, or send their projections to Dask."""

import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from tests.services import messages
from tests.services.processes import Service, until
from tieline_dso.workers.pools import SlotPool
from tieline_dso.workers.slots import FROZEN_S, Slots

HOLDER = """
import pathlib, sys
from tieline_dso.workers.slots import Slots
with Slots(pathlib.Path(sys.argv[1]), 1).hold():
    print("held", flush=True)
    sys.stdin.read()
"""


@contextmanager
def holder(folder):
    command = [sys.executable, "-c", HOLDER, folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"held\n"
        try:
            yield process
        finally:
            process.kill()


def test_pools_together_use_every_slot_and_no_more(tmp_path):
    running, most, guard = set(), [0], threading.Lock()
    both = threading.Event()

    def task(name):
        with guard:
            running.add(name)
            most[0] = max(most[0], len(running))
            if len(running) == 2:
                both.set()
        assert both.wait(60)
        time.sleep(0.002)
        with guard:
            running.remove(name)
        return name

    def dso(k):
        slots, names = Slots(tmp_path, 2), [(k, period) for period in range(12)]
        with slots.hold(), SlotPool(slots) as pool:
            return list(pool.map(task, names)) == names

    assert dso(0)
    assert most == [2]
    with ThreadPoolExecutor(5) as federation:
        assert all(federation.map(dso, range(5)))
    assert most == [2]


def test_a_pool_passes_errors_on_and_frees_its_slots(tmp_path):
    slots = Slots(tmp_path, 2)
    with pytest.raises(ZeroDivisionError), slots.hold(), SlotPool(slots) as pool:
        list(pool.map(lambda k: 1 / k, range(50)))
    assert slots.try_take()
    assert slots.try_take()
    assert not slots.try_take()


def test_a_killed_holder_frees_its_slot(tmp_path):
    with holder(tmp_path):
        pass
    assert Slots(tmp_path, 1).try_take().beat.name == "0-0.beat"


def test_a_frozen_holder_starves_nobody(tmp_path):
    slots = Slots(tmp_path, 1)
    with holder(tmp_path) as process:
        time.sleep(FROZEN_S + 0.5)
        assert not slots.try_take()
        process.send_signal(signal.SIGSTOP)
        assert until(slots.try_take)
        assert not Slots(tmp_path, 1).try_take()


@pytest.mark.parametrize("physics", ["linear", "ac"])
@pytest.mark.sweep
def test_a_dask_cluster_gives_the_same_offer_and_may_go_away(physics, site, tmp_path):
    distributed = pytest.importorskip("distributed")
    with Service("dso", site.folder / "north.toml", tmp_path / "alone", physics=physics) as alone:
        here = messages.offered(alone.session(alone.token("peer")))
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=tmp_path,
    )
    address = cluster.scheduler_address
    settings = {"dask_address": address, "physics": physics}
    with Service("dso", site.folder / "north.toml", tmp_path / "dso", **settings) as dso:
        peer = dso.session(dso.token("peer"))
        with cluster, cluster.get_client() as client, distributed.get_task_stream(client) as tasks:
            there = messages.offered(peer, offer="exact")
        assert len(tasks.data) == len(here["blocks"])
        assert there["blocks"] == here["blocks"]

        assert messages.offered(peer)["blocks"] == here["blocks"]
        assert "the Dask cluster does not answer" in dso.log
