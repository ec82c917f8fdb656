"""`robustbench reproduce`"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from robustbench.cli.results import noting_once
from robustbench.cli.run import jobs_option, make_runs, raise_failures, scheduler_option
from robustbench.cli.verify import show_verdict
from robustbench.core.text import printable

if TYPE_CHECKING:
    from robustbench.campaign.experiments import Experiment
    from robustbench.campaign.record import CampaignJob, Record


@click.command()
@click.argument("config", default="quick")
@jobs_option
@scheduler_option
@click.option("--dry-run", is_flag=True, help="Only list the runs and their worst-case time.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="results",
    show_default=True,
    help="The folder for instances, runs, tables, profiles and the report.",
)
def reproduce(config: str, workers: int, scheduler: str | None, dry_run: bool, out: Path) -> None:
    """Generate, run, verify and report one config. The same command again resumes.

    CONFIG is a TOML file, or the name of a bundled one: quick (the default), extended, full,
    table1 to table5, figure-dropping, figure-warm-start, figure-milp, grid, long or classes.
    """
    from robustbench.campaign import runner, verification
    from robustbench.campaign.experiments import find_config, read_config
    from robustbench.campaign.store import Store

    experiments = read_config(find_config(config))
    if dry_run:
        _list_runs(experiments, out, workers)
        return
    Store(out).check_writable()
    _tell("Preparing the instances.")
    jobs, notices = runner.make_jobs(experiments, out / "instances")
    for notice in notices:
        _tell(notice)
    records = make_runs(jobs, out, workers, scheduler)
    Store(out).set_display_names(runner.display_names(experiments))
    verdict = verification.verify([(out, record) for record in records], _folders(jobs))
    show_verdict(verdict)
    _write_outputs(records, out, verdict.failures)
    for notice in notices + runner.overruns(jobs, records):
        _tell(notice)
    if verdict.failures:
        raise click.ClickException("VERIFICATION FAILED: do not trust these results")
    raise_failures(records)


def _tell(message: str) -> None:
    click.echo(printable(message), err=True)


def _folders(jobs: "list[CampaignJob]") -> list[Path]:
    return list(dict.fromkeys(Path(job.instance.path) for job in jobs))


def _write_outputs(
    records: "list[Record]", out: Path, failures: "list[tuple[Record, str]]"
) -> None:
    from robustbench.campaign.record import WRONG_ANSWER
    from robustbench.campaign.store import read_runs
    from robustbench.report import claims, outputs
    from robustbench.report.runs import distinct, normalise

    runs = read_runs([out], history=True)
    for record, fault in failures:
        # So that the tables leave it out, and the report lists it.
        runs["error"] = runs["error"].astype(object)
        faulty = runs["run_id"] == record.run_id
        runs.loc[faulty, ["status", "error"]] = [
            "error",
            f"{WRONG_ANSWER}verification failed: {fault}",
        ]
    # The folder's other runs may refute these, or hold better solutions.
    is_own = runs["run_id"].isin([record.run_id for record in records])
    runs = normalise(runs)[is_own]
    written = {
        "Tables": outputs.write_tables(runs, out, _tell),
        "Profiles": outputs.write_profiles(runs, out, noting_once()),
    }
    for kind, paths in written.items():
        for folder in dict.fromkeys(path.parent for path in paths):
            click.echo(printable(f"{kind}: {folder}"))
    judged = claims.claims(distinct(runs))
    if not all(claim.lacks_runs for claim in judged):
        click.echo(claims.tally(judged))
        for number, claim in enumerate(judged, 1):
            click.echo(f"{number:4}. {claim.statement}: {claim.verdict}")
    click.echo(printable(f"Report: {outputs.write_report(runs, out, _tell)}"))


def _list_runs(experiments: "list[Experiment]", out: Path, workers: int) -> None:
    from robustbench.campaign import runner
    from robustbench.campaign.contradictions import judged
    from robustbench.campaign.record import with_repeat
    from robustbench.campaign.store import Store

    records = [record for record in judged(Store(out).records()) if record.threads == 1]
    records = runner.of_current_code(records, experiments)
    stored = {(r.instance, with_repeat(r.config, r.repeat)): r for r in records}
    runs = runner.list_runs(experiments)
    limits = []
    for (instance, config), budget in runs.items():
        done = (record := stored.get((instance, config))) and record.settles(budget)
        limits += [] if done else [budget.time_limit]
        state = "stored" if done else f"{budget.time_limit:g} s"
        click.echo(f"{printable(instance):26} {printable(config):20} {state}")
    longest = max(limits, default=0.0)
    click.echo(
        f"{len(runs)} runs, {len(limits)} still to make. Worst case, if each takes its time limit: "
        f"{_duration(max(sum(limits) / workers, longest))} with --jobs {workers}."
    )


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} seconds"
