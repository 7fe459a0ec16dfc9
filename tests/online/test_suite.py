import csv
import heapq
from pathlib import Path

import pytest

from prolns.online.settings import SimulationSettings
from prolns.online.suite import STANDARD, online_suite


def ends_by_priority(instance, key):
    """Simulate a job shop in plain Python: a free machine takes the waiting job of the least key."""
    events = [(job.release, j, 0, None) for j, job in enumerate(instance.jobs)]
    queues = [[] for _ in instance.machines]
    busy = set()
    ends = {}
    while events:
        now = events[0][0]
        while events and events[0][0] <= now + 1e-9:
            _, j, step, freed = heapq.heappop(events)
            busy.discard(freed)
            ends[j] = now
            for ((machine, minutes),) in instance.jobs[j].operations[step : step + 1]:
                heapq.heappush(queues[machine], (key(instance.jobs[j]), j, step, minutes))
        for machine, queue in enumerate(queues):
            if queue and machine not in busy:
                _, j, step, minutes = heapq.heappop(queue)
                busy.add(machine)
                heapq.heappush(events, (now + minutes, j, step + 1, machine))
    return ends


def test_its_figures_are_those_of_a_plain_simulation():
    rows = online_suite({}, SimulationSettings(streams=2, stream_jobs=18))
    shop = STANDARD[2]
    for name, key in {"FIFO": lambda job: job.release, "EDD": lambda job: job.due}.items():
        instances = [shop.draw(30, seed) for seed in range(2)]
        scored = [(one.jobs[j], ends_by_priority(one, key)[j]) for one in instances for j in range(9, 27)]
        row = next(row for row in rows if tuple(row.values())[:5] == (*shop[:4], name))
        assert row["Flow time"] == pytest.approx(sum(end - job.release for job, end in scored) / 36, rel=1e-4)
        assert row["Tardiness"] == pytest.approx(sum(max(0, end - job.due) for job, end in scored) / 36, rel=1e-4)


def test_the_command_writes_a_row_for_each_shop_and_method(evaluate):
    assert evaluate("--suite", "online", "--streams", 2, "--stream-jobs", 10)[0] == 0
    rows = list(csv.DictReader(Path("results/online.csv").read_text("utf-8-sig").splitlines()))
    assert len(rows) == 8 * 8
