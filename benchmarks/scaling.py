"""How a run scales with its workers.

usage: python benchmarks/scaling.py measure JOB [EFFORT]             one worker against two, by the clock
       python benchmarks/scaling.py simulate JOB [EFFORT] [FOLDER]   schedules from the CPU time of every task

The simulation keeps the order of the tasks and the wait at the end of each stage, and ignores the network. All
that the main process does, saving and messages included, counts as serial.
"""

import heapq
import pickle
import sys
import time
from functools import partial
from pathlib import Path

from fitting.batch.executors import local
from fitting.batch.runner import carry_out
from fitting.batch.saved import SavedWork
from fitting.inputs.job import read_job


def measure(name: str, effort: str = "normal") -> None:
    job, seconds = read_job(name), []
    for count in (1, 2):
        start = time.perf_counter()
        carry_out(job, None, effort, 0, local(count))
        seconds.append(time.perf_counter() - start)
    print(f"{name}: 2 workers are {seconds[0] / seconds[1]:.2f} times as fast as 1, in {seconds[1]:.0f} s")


def timed(function, *arguments):
    start = time.thread_time()
    return function(*arguments), time.thread_time() - start


def makespan(times: list[float], workers: int) -> float:
    free = [0.0] * workers
    for seconds in times:
        heapq.heapreplace(free, free[0] + seconds)
    return max(free)


def simulate(name: str, effort: str = "normal", folder: str | None = None) -> None:
    job, out, stages = read_job(name), folder and Path(folder), []

    waiting, messages = [], []

    def execute(function, tasks):
        stages.append((function.__name__, times := {}))
        since = time.thread_time()
        for number, (result, seconds) in local(None)(partial(timed, function), tasks):
            # Other threads pickle the messages, so their cost is timed on a copy.
            times[number], answer = seconds, pickle.dumps(result)
            messages.append(timed(pickle.dumps, tasks[number])[1] + timed(pickle.loads, answer)[1])
            waiting.append(time.thread_time() - since)
            yield number, result
            since = time.thread_time()

    start, clock = time.thread_time(), time.perf_counter()
    result = carry_out(job, out, effort, 0, execute).result
    alone = time.thread_time() - start - sum(waiting) + sum(messages)
    print(f"{result!r}\n{time.perf_counter() - clock:.0f} s by the clock; {alone:.0f} s of CPU outside the tasks")
    for function, times in stages:
        print(
            f"  {function:20s} {len(times):3d} tasks, {sum(times.values()):5.0f} s, up to {max(times.values()):.1f} s"
        )
    spans = {n: alone + sum(makespan([x[i] for i in sorted(x)], n) for _, x in stages) for n in (1, 2, 16, 128)}
    for workers, span in spans.items():
        print(f"{workers:4d} workers: {span:5.0f} s, {spans[1] / span:.2f} times as fast as 1")
    if out:
        SavedWork.of(job, effort, 0, out).discard()


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    {"measure": measure, "simulate": simulate}[sys.argv[1]](*sys.argv[2:])
