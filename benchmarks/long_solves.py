"""Hard trees: speed beside another checkout, threads, the moving bound, memory, and kills."""

import argparse
import json
import logging
import os
import pickle
import random
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from robustbench.core.result import Limits
from robustbench.core.search.pool.cluster import Cluster
from robustbench.instances.files import write_instance
from robustbench.instances.suite import build
from robustbench.solvers import bb_sd
from robustbench.solvers.registry import SOLVERS

HERE = Path(__file__).parents[1]
CELLS = ("n40-m1000-b2", "n30-m1000-b2", "n40-m100-b3")
MODEST = "mst-n30-m100-b3-d2"
HUGE = "mst-n60-m1000-b3-d11"

# It runs in either checkout, so it uses only what both have.
SOLVE = """
import json, resource, sys
from robustbench.core.result import Limits
from robustbench.instances.suite import build
from robustbench.solvers.registry import SOLVERS
instance, limits, found = build(sys.argv[1]), json.loads(sys.argv[2]), {}
for name, given in (("sd", {}), ("bb-sd-plus", limits)):
    solver = SOLVERS[name]
    solver.load().prepare(instance, solver.defaults, lambda _: None)
    found[name] = solver.load().solve(instance, solver.defaults, Limits(**given))
result, root = found["bb-sd-plus"], found["sd"].bound
def closed(share):
    bound = max(point.bound for point in result.history if point.time <= share * result.time)
    return (bound - root) / (result.objective - root)
print(json.dumps({
    "status": result.status, "objective": result.objective, "time": result.time,
    "half": closed(0.5), "end": closed(1), "nodes": result.tree_nodes,
    "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
}))
"""


def solve(name: str, checkout: Path = HERE, **limits: float) -> dict:
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, "-c", SOLVE, name, json.dumps(limits)]
    done = subprocess.run(
        command, cwd=checkout, env=environment, check=True, stdout=subprocess.PIPE
    )
    return json.loads(done.stdout)


def hard_runs(release: Path, most: float) -> Iterator[tuple[str, dict]]:
    """In each cell, the first draw beyond 10 that takes the release from 5 to `most` seconds."""
    for cell in CELLS:
        for draw in range(11, 31):
            run = solve(name := f"mst-{cell}-d{draw}", release, time_limit=most)
            if run["status"] == "optimal" and run["time"] >= 5:
                yield name, run
                break


def speed(runs: Iterable[tuple[str, dict]]) -> None:
    print("| instance | release, s | 1 thread, s | 2 threads, s | gap closed at half time |")
    print("| --- | --- | --- | --- | --- |")
    over_release, over_one = [], []
    for name, old in runs:
        one, two = solve(name), solve(name, threads=2)
        for run in (old, one, two):
            assert run["status"] == "optimal" and abs(run["objective"] - old["objective"]) < 2e-6
        times = " | ".join(f"{run['time']:.1f}" for run in (old, one, two))
        print(f"| {name} | {times} | {one['half']:.0%} |", flush=True)
        over_release.append(old["time"] / one["time"])
        over_one.append(one["time"] / two["time"])
    print(f"one thread against the release: {statistics.geometric_mean(over_release):.2f} times")
    print(f"two threads against one: {statistics.geometric_mean(over_one):.2f} times")


def memory(seconds: float) -> None:
    run = solve(HUGE, time_limit=seconds)
    print(
        f"{HUGE} after {run['time']:.0f} s and {run['nodes']} nodes: {run['megabytes']:.0f} MB "
        f"at the peak, {run['end']:.0%} of the root gap closed"
    )


@contextmanager
def two_dask_workers() -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster

    # A local cluster would retire a worker that is killed again soon after its restart.
    dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, Client(cluster) as client:
        yield client


def messages(name: str) -> None:
    """What the estimate for many cores rests on. This process is the scheduler too."""
    orders, reports, submit, report = [], [], Cluster.submit, Cluster.report
    Cluster.submit = lambda crew, order: orders.append(order) or submit(crew, order)
    Cluster.report = lambda crew, done: reports.append(report(crew, done)) or reports[-1]
    instance, options = build(name), SOLVERS["bb-sd-plus"].defaults
    bb_sd.prepare(instance, options, print)
    alone = bb_sd.solve(instance, options, Limits())
    with two_dask_workers() as client:
        result = bb_sd.solve(instance, options, Limits(scheduler=client.scheduler.address))
        start, executor = time.process_time(), client.get_executor(pure=False)
        for order in orders * 5:  # Without the search, the scheduler's idling does not count.
            executor.submit(bytes, pickle.dumps(order)).result()
        cpu = (time.process_time() - start) / 5
    sizes = [len(pickle.dumps(message)) for message in orders + reports]
    nodes, dives = [r.effort["tree_nodes"] for r in reports], sum(r.dives for r in reports)
    print(f"{name}: {result.tree_nodes} nodes, {dives} dives, {len(orders)} orders")
    print(f"nodes, against one thread: {result.tree_nodes / alone.tree_nodes:.2f} times")
    print(f"nodes in an order: median {statistics.median(nodes):.0f}, most {max(nodes)}")
    print(f"bytes in a message: median {statistics.median(sizes):.0f}, most {max(sizes)}")
    print(f"CPU of the command and the scheduler: {1000 * cpu / len(orders):.1f} ms for an order")


def await_checkpoints(process: subprocess.Popen, path: Path, count: int) -> None:
    """A run that gets so far has loaded its kernels, and is searching."""
    seen = {path.read_bytes() if path.exists() else b""}
    while len(seen) <= count and process.poll() is None:
        time.sleep(0.01)
        seen.add(path.read_bytes() if path.exists() else b"")


def kills(name: str, count: int, client: Any = None) -> None:
    """Kill the command at random moments of the search; on Dask, a worker every other time."""
    calm, rng, done, solves = solve(name), random.Random(0), 0, 0
    with tempfile.TemporaryDirectory() as folder:
        file, saved = Path(folder, "instance.json"), Path(folder, "saved")
        write_instance(build(name), file)
        command = [sys.executable, "-m", "robustbench", "solve", file, "--json"]
        command += ["--checkpoint", saved, "--checkpoint-every", "0.02"]
        command += ["--scheduler", client.scheduler.address] if client else ["--threads", "2"]
        while done < count or saved.exists():
            process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
            for victim in ("worker", "command")[client is None :]:
                await_checkpoints(process, saved, 3)
                time.sleep(rng.uniform(0, calm["time"] / count))
                if done < count and process.poll() is None:
                    done += 1
                    if victim == "worker":
                        os.kill(rng.choice(list(client.run(os.getpid).values())), signal.SIGKILL)
                    else:
                        process.kill()
            output = process.communicate()[0]
            if process.returncode != -signal.SIGKILL:
                result, solves = json.loads(output), solves + 1
                assert result["status"] == "optimal"
                assert abs(result["objective"] - calm["objective"]) < 2e-6
                saved.unlink()
    where = "on Dask" if client else "with two threads"
    print(f"{done} kills {where}, over {solves} solve(s) of {name}: the undisturbed optimum")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["speed", "memory", "messages", "kills"])
    parser.add_argument("--release", type=Path, help="a checkout to compare one thread with")
    parser.add_argument("--instance", action="append", help="in place of the usual ones")
    parser.add_argument("--seconds", type=float, default=600, help="for memory")
    parser.add_argument("--most", type=float, default=120, help="seconds of the release, for speed")
    parser.add_argument("--kills", type=int, default=20)
    given = parser.parse_args()
    names = given.instance or [MODEST]
    if given.part == "speed":
        if given.release is None:
            parser.error("speed needs --release")
        release = given.release.resolve()
        chosen = ((name, solve(name, release)) for name in names)
        speed(chosen if given.instance else hard_runs(release, given.most))
    elif given.part == "memory":
        memory(given.seconds)
    elif given.part == "messages":
        messages(names[0])
    else:
        kills(names[0], given.kills)
        with two_dask_workers() as client:
            kills(names[0], given.kills, client)


if __name__ == "__main__":
    main()
