"""What `run` and `reproduce` show while they work, and the options that they share."""

import time
from collections import Counter
from typing import TYPE_CHECKING

import click

from robustbench.core.errors import InputError
from robustbench.core.text import printable

if TYPE_CHECKING:
    from pathlib import Path

    from robustbench.campaign.job import CampaignJob
    from robustbench.campaign.record import Record

_SECONDS_PER_LOG_LINE = 15.0
_INTERRUPTED = 130
_MOST_LISTED = 10

jobs_option = click.option(
    "--jobs",
    "workers",
    type=click.IntRange(1, 1024),
    default=1,
    show_default=True,
    metavar="N",
    help="How many runs to make at once, each in a process of its own.",
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Make the runs on this Dask scheduler's workers."
)


class CampaignProgress:
    """A bar on a terminal; elsewhere, a line now and then."""

    def __init__(self, runs: "Path") -> None:
        from rich import progress
        from rich.console import Console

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
        self.talkative: set[str] = set()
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

    def finished(self, record: "Record") -> None:
        self.counts[_outcome(record)] += 1
        if record.error:
            self.announce(f"{record.title}: {record.status}: {record.error}")
        if record.output and record.config not in self.talkative:
            self.talkative.add(record.config)
            self.announce(
                f"What {record.config} prints is stored with each run, "
                f"first as `output` in {self.runs / record.run_id}.json"
            )
        self.bar.update(self.task, advance=1, description=self._state())
        if self.bar.disable and time.monotonic() - self.last_line > _SECONDS_PER_LOG_LINE:
            self.last_line = time.monotonic()
            self.announce(self._state())

    def refuted(self, records: "list[Record]") -> None:
        for record in records[:_MOST_LISTED]:
            self.announce(f"{record.title}: {record.error}")
        for config, count in Counter(record.config for record in records).items():
            self.announce(f"Warning: {config} is wrong in {count} run(s); a solution refutes it.")

    def close(self) -> None:
        if not self.bar.disable:
            self.bar.stop()

    def _state(self) -> str:
        return f"{self.counts.total()}/{self.total} done: {_tally(self.counts)}"


def make_runs(
    jobs: "list[CampaignJob]", out: "Path", workers: int, scheduler: str | None
) -> "list[Record]":
    """Run the campaign with a progress bar, and print how its runs ended."""
    from contextlib import closing

    from robustbench.campaign.runner import run_campaign
    from robustbench.campaign.store import Store

    store = Store(out)
    try:
        with closing(CampaignProgress(store.runs)) as progress:
            records = run_campaign(jobs, store, progress, workers, scheduler)
    except KeyboardInterrupt:
        click.echo("Interrupted. Finished runs are stored; the same command resumes.", err=True)
        raise click.exceptions.Exit(_INTERRUPTED) from None
    by_config: dict[str, Counter[str]] = {job.config.label: Counter() for job in jobs}
    for record in records:
        by_config[record.config][_outcome(record)] += 1
    width = max(map(len, by_config))
    for config, counts in by_config.items():
        click.echo(f"{printable(config):{width}}  {_tally(counts)}")
    click.echo(f"Runs: {printable(str(store.table))}")
    return records


def raise_failures(records: "list[Record]") -> None:
    from robustbench.campaign.record import BAD_INPUT

    errors = [record.error or "" for record in records if record.status == "error"]
    for error in errors:
        if error.startswith(BAD_INPUT):
            raise InputError(printable(error.removeprefix(BAD_INPUT)))
    if errors:
        wrong = sum(record.is_wrong for record in records)
        counts = f"{len(errors)}" + (f", {wrong} of them with a wrong answer" if wrong else "")
        raise click.ClickException(f"failed runs: {counts}; the same command tries them again")


def _outcome(record: "Record") -> str:
    if record.status == "error":
        return "wrong" if record.is_wrong else "failed"
    return (
        "solved" if record.solved else "feasible" if record.status == "feasible" else "at a limit"
    )


def _tally(counts: Counter[str]) -> str:
    failed = counts["failed"] + counts["wrong"]
    text = f"{counts['solved']} solved, {counts['at a limit']} at a limit, {failed} failed"
    text += f" ({counts['wrong']} with a wrong answer)" if counts["wrong"] else ""
    return text + (f", {counts['feasible']} feasible without a proof" if counts["feasible"] else "")
