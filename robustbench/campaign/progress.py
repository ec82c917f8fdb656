"""What a campaign shows on standard error while it runs."""

import time
from collections import Counter
from pathlib import Path

from rich import progress
from rich.console import Console

from robustbench.campaign.record import Record
from robustbench.core.text import printable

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
    return (
        "solved" if record.solved else "feasible" if record.status == "feasible" else "at a limit"
    )


def tally(counts: Counter[str]) -> str:
    failed = counts["failed"] + counts["wrong"]
    text = f"{counts['solved']} solved, {counts['at a limit']} at a limit, {failed} failed"
    text += f" ({counts['wrong']} with a wrong answer)" if counts["wrong"] else ""
    return text + (f", {counts['feasible']} feasible without a proof" if counts["feasible"] else "")
