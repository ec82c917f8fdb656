"""A campaign: make every run that is not stored yet, and store each as it ends."""

import threading
import time
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from robustbench.campaign.contradictions import judged
from robustbench.campaign.job import CampaignJob
from robustbench.campaign.progress import CampaignProgress
from robustbench.campaign.record import Record
from robustbench.campaign.store import Store
from robustbench.core.files import FileInUse
from robustbench.solvers.config import SD_REFERENCE

if TYPE_CHECKING:
    from robustbench.campaign.cluster import DaskWorkers
    from robustbench.campaign.local import LocalWorkers


def _reference(job: CampaignJob) -> CampaignJob:
    return replace(job, config=SD_REFERENCE, repeat=0)


def plan(jobs: Iterable[CampaignJob]) -> list[CampaignJob]:
    """Each run once, with the SD runs that others need, and the solvers interleaved.

    Interleaving spreads a change in the machine's load over all solvers alike.
    """
    by_instance: dict[tuple[str, int], dict[tuple[int, str], CampaignJob]] = {}
    for given in jobs:
        planned = by_instance.setdefault((given.instance.checksum, given.threads), {})
        for job in [_reference(given), given] if given.config.needs_sd_bound else [given]:
            earlier = planned.get(key := (job.repeat, job.config.label), job)
            planned[key] = replace(earlier, budget=earlier.budget.widened(job.budget))
    return [
        job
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
    store.reopen_refuted()
    stored = {job.run_id: record for job in jobs if (record := store.settled(job))}
    pending = [job for job in jobs if job.run_id not in stored]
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
    from robustbench.campaign.local import LocalWorkers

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
