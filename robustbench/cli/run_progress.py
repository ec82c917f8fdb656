"""What `run` and `reproduce` share: their options, making the runs, and saying how those ended."""

from collections import Counter
from typing import TYPE_CHECKING

import click

from robustbench.core.errors import InputError
from robustbench.core.text import printable

if TYPE_CHECKING:
    from pathlib import Path

    from robustbench.campaign.job import CampaignJob
    from robustbench.campaign.record import Record

_INTERRUPTED = 130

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


def make_runs(
    jobs: "list[CampaignJob]", out: "Path", workers: int, scheduler: str | None
) -> "list[Record]":
    """Run the campaign with a progress bar, and print how its runs ended."""
    from contextlib import closing

    from robustbench.campaign.progress import CampaignProgress, outcome, tally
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
        by_config[record.config][outcome(record)] += 1
    width = max(map(len, by_config))
    for config, counts in by_config.items():
        click.echo(f"{printable(config):{width}}  {tally(counts)}")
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
