import asyncio
import threading

from tieline_service import memory
from tieline_service.memory import compute


def test_cycles_of_a_job_are_freed_on_its_own_thread(monkeypatch):
    monkeypatch.setattr(memory, "_owns_process", threading.Event())
    memory._owns_process.set()
    freed_on = []

    class Cycle:
        def __del__(self):
            freed_on.append(threading.get_ident())

    def work():
        cycle = Cycle()
        cycle.itself = cycle
        return threading.get_ident()

    assert [asyncio.run(compute(work))] == freed_on
