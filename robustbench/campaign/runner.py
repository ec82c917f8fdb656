"""A campaign: planning its runs, making them, and following their progress."""

import re
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import groupby, product
from pathlib import Path
from typing import TYPE_CHECKING

from rich import progress
from rich.console import Console

from robustbench.campaign.code import code_hash
from robustbench.campaign.contradictions import judged
from robustbench.campaign.experiments import Experiment
from robustbench.campaign.record import UNPROVEN, Budget, CampaignJob, Record, with_repeat
from robustbench.campaign.store import Store
from robustbench.core.errors import InputError
from robustbench.core.files import FileInUse
from robustbench.core.text import printable
from robustbench.instances.files import read_header
from robustbench.instances.suite import Suite, generate
from robustbench.instances.tsplib import TsplibUnavailable
from robustbench.solvers.config import SD_REFERENCE, SolverConfig

if TYPE_CHECKING:
    from robustbench.campaign.cluster import DaskWorkers
    from robustbench.campaign.supervisor import LocalWorkers


# --------------------------------------------------------------------------------------------------
# What a campaign shows on standard error while it runs.


_SECONDS_PER_LOG_LINE = 15.0
_MOST_LISTED = 10


class CampaignProgress:
    """A bar on a terminal; elsewhere, a line now and then."""

    def __init__(self, runs: Path) -> None:
        self.console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self.bar = progress.Progress(
            progress.BarColumn(),
            progress.TextColumn("{task.description}"),
            progress.TimeElapsedColumn(),
            console=self.console,
            transient=True,
            refresh_per_second=4,
            disable=not self.console.is_terminal,
        )
        self.task = self.bar.add_task("")
        self.runs, self.total = runs, 0
        self.configs_with_output: set[str] = set()
        self.counts: Counter[str] = Counter()
        self.announced: set[str] = set()
        self.last_line = time.monotonic()

    def begin(self, to_run: int, stored: int) -> None:
        self.total = to_run
        self.announce(f"Runs to make: {to_run}" + (f" ({stored} stored already)" if stored else ""))
        self.bar.update(self.task, total=to_run, description=self._state())
        if not self.bar.disable:
            self.bar.start()

    def announce(self, message: str) -> None:
        if message not in self.announced:
            self.announced.add(message)
            self.console.print(printable(message), soft_wrap=True)

    def finished(self, record: Record) -> None:
        self.counts[outcome(record)] += 1
        if record.error:
            self.announce(f"{record.title}: {record.status}: {record.error}")
        if record.output and record.config not in self.configs_with_output:
            self.configs_with_output.add(record.config)
            self.announce(
                f"What {record.config} prints is stored with each run, "
                f"first as `output` in {self.runs / record.run_id}.json"
            )
        self.bar.update(self.task, advance=1, description=self._state())
        if self.bar.disable and time.monotonic() - self.last_line > _SECONDS_PER_LOG_LINE:
            self.last_line = time.monotonic()
            self.announce(self._state())

    def refuted(self, records: list[Record]) -> None:
        """At the end: the folder's runs on these instances that a better solution shows wrong."""
        for record in records[:_MOST_LISTED]:
            self.announce(f"{record.title}: {record.error}")
        for config, count in Counter(record.config for record in records).items():
            self.announce(f"Warning: {config} is wrong in {count} run(s); a solution refutes it.")

    def close(self) -> None:
        if not self.bar.disable:
            self.bar.stop()

    def _state(self) -> str:
        return f"{self.counts.total()}/{self.total} done: {tally(self.counts)}"


def outcome(record: Record) -> str:
    if record.status == "error":
        return "wrong" if record.is_wrong else "failed"
    if record.status in UNPROVEN:
        return record.status
    return "solved" if record.solved else "at a limit"


def tally(counts: Counter[str]) -> str:
    failed = counts["failed"] + counts["wrong"]
    text = f"{counts['solved']} solved, {counts['at a limit']} at a limit, {failed} failed"
    text += f" ({counts['wrong']} with a wrong answer)" if counts["wrong"] else ""
    text += f", {counts['feasible']} feasible without a proof" if counts["feasible"] else ""
    return text + (f", {counts['bound']} with a bound" if counts["bound"] else "")


# --------------------------------------------------------------------------------------------------
# A campaign: make every run that is not stored yet, and store each as it ends.


def _reference(job: CampaignJob) -> CampaignJob:
    return replace(job, config=SD_REFERENCE, repeat=0)


def plan(jobs: Iterable[CampaignJob]) -> list[CampaignJob]:
    """Each run once, with the SD runs that others need, and the solvers interleaved.

    Interleaving spreads a change in the machine's load over all solvers alike.
    """
    by_instance: dict[tuple[str, int], dict[tuple[int, str], CampaignJob]] = {}
    configs: dict[str, SolverConfig] = {}
    for given in jobs:
        planned = by_instance.setdefault((given.instance.checksum, given.threads), {})
        for job in [_reference(given), given] if given.config.needs_sd_bound else [given]:
            if configs.setdefault(job.config.label, job.config).command != job.config.command:
                raise InputError(f"two different solvers have the name {job.config.label}")
            earlier = planned.get(key := (job.repeat, job.config.label), job)
            planned[key] = replace(earlier, budget=earlier.budget.widened(job.budget))
    codes = {label: code_hash(config) for label, config in configs.items()}
    return [
        replace(job, code=codes[job.config.label])
        for planned in by_instance.values()
        for job in sorted(planned.values(), key=lambda job: job.repeat)
    ]


def run_campaign(
    jobs: list[CampaignJob],
    store: Store,
    progress: CampaignProgress,
    workers: int = 1,
    scheduler: str | None = None,
) -> list[Record]:
    """The records of the planned `jobs`, whether made now or earlier. A refuted one is an error."""
    store.check_writable()
    stored = _resumed(jobs, store, progress)
    pending = [job for job in _taking_turns(jobs) if job.run_id not in stored]
    progress.begin(len(pending), len(stored))
    recorder = _Recorder(store, progress, stored)
    try:
        if pending:
            with closing(_start(min(workers, len(pending)), scheduler, progress)) as pool:
                pool.preflight(_one_of_each_kind(pending))
                store.create()
                first = [job for job in pending if not job.config.needs_sd_bound]
                pool.execute(first, store.settled, recorder.finish)
                pool.execute(
                    _with_targets(pending, store, progress), store.settled, recorder.finish
                )
    except BaseException:
        if store.runs.is_dir():
            with suppress(OSError):  # On a full disk, the first error is the one to show.
                recorder.close()
        raise
    recorder.close()
    instances = {job.instance.checksum for job in jobs}
    stored = {r.run_id: r for r in store.records() if r.checksum in instances} | recorder.records
    records = judged(list(stored.values()))
    progress.refuted([r for r in records if r.is_wrong and not stored[r.run_id].is_wrong])
    return [record for record in records if record.run_id in recorder.records]


def _taking_turns(jobs: list[CampaignJob]) -> list[CampaignJob]:
    """The planned jobs, with another configuration first on each instance and in each repeat.

    If runs take some milliseconds, the first on an instance is about 15% slower, probably from cold
    caches and fresh memory. That is more than many of the differences that a campaign looks for.
    """
    ordered: list[CampaignJob] = []
    for number, (_, on_instance) in enumerate(groupby(jobs, lambda job: job.instance.checksum)):
        for repeat, same in groupby(on_instance, lambda job: job.repeat):
            turn = deque(same)
            turn.rotate(-number - repeat)
            ordered += turn
    return ordered


def _resumed(
    jobs: list[CampaignJob], store: Store, progress: CampaignProgress
) -> dict[str, Record]:
    """The stored runs that still hold. The user is told of those from other or unknown code."""
    stale = store.switch_code({job.config.label: job.code for job in jobs if job.code})
    for (config, code), count in Counter((run.config, run.code) for run in stale).items():
        progress.announce(
            f"The code of {config} has changed, so its {count} earlier run(s) no longer count. "
            f"They are now in {store.replaced / code}, and come back if that code does."
        )
    store.reopen_refuted()
    stored = {}
    for job in jobs:
        if (record := store.settled(job)) is None:
            continue
        stored[job.run_id] = record
        if job.instance.parameters and job.instance.parameters != record.parameters:
            store.update_parameters(job)
        if job.code and not record.code:
            progress.announce(
                f"Warning: some runs of {record.config} were stored without a hash of its code. "
                "If that has changed since, choose a new --out."
            )
    return stored


class _Recorder:
    def __init__(
        self, store: Store, progress: CampaignProgress, records: dict[str, Record]
    ) -> None:
        self.store, self.progress, self.records = store, progress, records
        self._lock = threading.Lock()
        self._held_up: list[tuple[CampaignJob, Record]] = []
        """Runs whose earlier file is open in another program."""
        self._table_due = 0.0 if len(records) < 1000 else time.monotonic() + 60

    def finish(self, job: CampaignJob, record: Record) -> None:
        try:
            self.store.add(job, record)
        except FileInUse:
            self._held_up.append((job, record))
        with self._lock:
            self.records[job.run_id] = record
            self.progress.finished(record)
            if record.has_other_code(job.code):
                self.progress.announce(
                    f"Warning: {record.config} has run with other code than this command found "
                    "at its start. The same command again makes those runs agree."
                )
            if (start := time.monotonic()) >= self._table_due:
                # Keep runs.csv fresh, but spend no more than 1% of the time on it.
                with suppress(FileInUse):
                    self.store.write_table()
                self._table_due = start + max(2.0, 100 * (time.monotonic() - start))

    def close(self) -> None:
        for write in [partial(self.store.add, *each) for each in self._held_up]:
            self._unless_in_use(write)
        self._unless_in_use(self.store.write_table)

    def _unless_in_use(self, write: Callable[[], None]) -> None:
        try:
            write()
        except FileInUse as error:
            self.progress.announce(
                f"Warning: {error.filename} is open in another program, and is out of date. "
                "Close it, and the same command brings it up to date."
            )


def _start(
    workers: int, scheduler: str | None, progress: CampaignProgress
) -> "LocalWorkers | DaskWorkers":
    from robustbench.campaign.cluster import DaskWorkers
    from robustbench.campaign.supervisor import LocalWorkers

    if scheduler is None:
        return LocalWorkers(workers, progress.announce)
    return DaskWorkers(scheduler, progress.announce)


def _one_of_each_kind(jobs: list[CampaignJob]) -> list[CampaignJob]:
    kinds: dict[tuple[str, str, str], CampaignJob] = {}
    for job in jobs:
        columns = job.instance.columns
        kinds.setdefault((columns["problem"], columns["uncertainty"], job.config.label), job)
    return list(kinds.values())


def _with_targets(
    jobs: list[CampaignJob], store: Store, progress: CampaignProgress
) -> list[CampaignJob]:
    """The jobs that stop at SD's bound, now that it is known."""
    targeted = []
    for job in jobs:
        if not job.config.needs_sd_bound:
            continue
        reference = store.get(_reference(job).run_id)
        if reference and reference.status == "optimal":
            targeted.append(replace(job, target=reference.bound))
        else:
            progress.announce(
                f"{job.config.label} was not run on {job.instance.name}, "
                f"because {SD_REFERENCE.label} did not finish there."
            )
    return targeted


# --------------------------------------------------------------------------------------------------
# From a config's experiments to its runs.


_STAND_IN_NODES = 20


def list_runs(experiments: list[Experiment]) -> dict[tuple[str, str], Budget]:
    """The budget for each instance name and config. Generates nothing."""
    runs: dict[tuple[str, str], Budget] = {}
    for experiment in experiments:
        names = [name for suite in experiment.suites for name in suite.names()]
        names += [read_header(path).name for path in experiment.files]
        labels = [
            with_repeat(config.label if experiment.repeats is None else config.seeded(k).label, k)
            for k in range(experiment.repeats or 1)
            for config in experiment.configs
        ]
        if any(config.needs_sd_bound for config in experiment.configs):
            labels.insert(0, SD_REFERENCE.label)
        for run in ((name, label) for name in names for label in labels):
            runs[run] = experiment.budget.widened(runs.get(run, experiment.budget))
    return runs


def of_current_code(records: list[Record], experiments: list[Experiment]) -> list[Record]:
    """Without the runs that this config would make again, since their code has changed."""
    codes = {config.label: code_hash(config) for config in _as_labelled(experiments)}
    return [run for run in records if not run.has_other_code(codes.get(run.config, run.code))]


def _as_labelled(experiments: list[Experiment]) -> list[SolverConfig]:
    """Each config with the label that its runs get."""
    return [
        config if experiment.repeats is None else config.seeded(0)
        for experiment in experiments
        for config in experiment.configs
    ]


def make_jobs(experiments: list[Experiment], folder: Path) -> tuple[list[CampaignJob], list[str]]:
    """Generate the instances into `folder`. Also returns what the user must be told."""
    jobs: list[CampaignJob] = []
    notices: list[str] = []
    for experiment in experiments:
        paths = list(experiment.files)
        for suite in experiment.suites:
            try:
                paths += generate(suite, folder)
            except TsplibUnavailable as error:
                paths += generate(_euclidean(suite), folder)
                notices.append(
                    f"{experiment.name} ran on random Euclidean instances, so the paper's Table 5 "
                    f"was not compared. The TSPLIB instances are unavailable: {error}"
                )
        for instance, config in product(map(read_header, paths), experiment.configs):
            jobs += CampaignJob(instance, config, experiment.budget).repeated(experiment.repeats)
    return plan(jobs), list(dict.fromkeys(notices))


def display_names(experiments: list[Experiment]) -> dict[str, str | None]:
    """For each config's label. One experiment's name for it holds in the others too."""
    names: dict[str, str | None] = {}
    for config in _as_labelled(experiments):
        names[config.label] = config.display_name or names.get(config.label)
    return names


def overruns(jobs: list[CampaignJob], records: list[Record]) -> list[str]:
    """A notice if runs that were stored earlier had more time than this config would give."""
    limits = {job.run_id: job.budget.time_limit for job in jobs}
    count = sum(r.time_limit > limits[r.run_id] < r.time for r in records)
    if not count:
        return []
    return [
        f"Runs stored earlier that took longer than this config allows: {count}. "
        "To hold every run to its limit, choose a new --out."
    ]


def _euclidean(suite: Suite) -> Suite:
    """Tours of the same sizes: a TSPLIB name ends in its number of nodes."""
    sizes = (re.search(r"\d+$", Path(name).stem) for name in suite.tsplib)
    nodes = [int(size[0]) if size else _STAND_IN_NODES for size in sizes]
    draws = suite.draws or (() if suite.nodes else (1,))
    return replace(suite, tsplib=(), nodes=[*suite.nodes, *nodes], draws=draws)
