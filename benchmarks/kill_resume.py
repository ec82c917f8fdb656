"""Kill a campaign with `kill -9` at random moments, and compare it with an undisturbed one."""

import random
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import click
import pandas as pd
import psutil

MEASURED = ["time", "cpu_time", "peak_memory", "oracle_time", "master_time", "incumbents"]


def stored(out: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in out.glob("runs/*.json")}


def running(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def kill_once(command: list[str], out: Path, rng: random.Random) -> bool:
    """Kill during start-up, or soon after a few more runs. Returns whether it was still at work."""
    before = stored(out)
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    if rng.random() < 0.25:
        time.sleep(rng.uniform(0, 1))
    else:
        target = len(before) + rng.randint(1, 4)
        while len(list(out.glob("runs/*.json"))) < target and process.poll() is None:
            time.sleep(0.002)
        time.sleep(rng.uniform(0, 0.02))
    if process.poll() is not None:
        return False
    children = process.children(recursive=True)
    process.kill()
    process.wait()
    deadline = time.monotonic() + 30
    while any(map(running, children)):
        assert time.monotonic() < deadline, "a process outlived the command"
        time.sleep(0.02)
    assert before.items() <= stored(out).items(), "a finished run was lost or made again"
    return True


@click.command()
@click.option("--kills", default=20)
@click.option("--solver", "solvers", multiple=True, default=["bb-sd", "sd"])
def kill_campaign(kills: int, solvers: tuple[str, ...]) -> None:
    """Kill a campaign at random moments, and compare its rows with an undisturbed one's."""
    robustbench, rng = [sys.executable, "-m", "robustbench"], random.Random(0)
    with tempfile.TemporaryDirectory() as scratch:
        instances, calm, killed = (Path(scratch, name) for name in ("instances", "calm", "killed"))
        generate = ["generate", "--nodes=14", f"--draws=1-{4 * kills}", f"--out={instances}"]
        subprocess.run([*robustbench, *generate], check=True, capture_output=True)
        command = [*robustbench, "run", str(instances), "--jobs", "2"]
        command += [f"--solver={name}" for name in solvers] + ["--out"]
        subprocess.run([*command, str(calm)], check=True, capture_output=True)
        done = sum(kill_once([*command, str(killed)], killed, rng) for _ in range(kills))
        subprocess.run([*command, str(killed)], check=True, capture_output=True)
        expected, got = (pd.read_csv(f / "runs.csv").drop(columns=MEASURED) for f in (calm, killed))
        pd.testing.assert_frame_equal(got, expected, check_exact=True)
        print(f"{done} kills: the same {len(got)} rows as undisturbed, and no process left behind")


if __name__ == "__main__":  # The tests run this file.
    kill_campaign()
