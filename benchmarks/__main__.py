"""`python -m benchmarks NAME`"""

from pathlib import Path

import click
from threadpoolctl import threadpool_limits

from benchmarks import (
    against,
    families,
    holdout,
    interval_regret,
    kill_resume,
    long_solves,
    many_rules,
    models,
    overheads,
    paper,
    prepared_plans,
    public,
    speed_ups,
    steering,
)
from robustbench import InputError

TOPICS = (
    interval_regret,
    against,
    families,
    holdout,
    kill_resume,
    long_solves,
    many_rules,
    models,
    overheads,
    paper,
    prepared_plans,
    public,
    speed_ups,
    steering,
)


@click.group(context_settings={"show_default": True, "terminal_width": 100})
@click.option(
    "--keep",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A CSV file for the raw runs behind each speed-up, from which `speed-ups` makes a table.",
)
def main(keep: Path | None) -> None:
    """Measure robustbench. Every benchmark ends with exit code 1 if it meets a wrong answer.

    Those that are only instances and solvers are configs in benchmarks/configs, for
    `robustbench reproduce`.
    """


for topic in TOPICS:
    for command in vars(topic).values():
        if isinstance(command, click.Command):
            main.add_command(command)

if __name__ == "__main__":
    try:
        with threadpool_limits(1):
            main(prog_name="python -m benchmarks")
    except InputError as error:
        click.echo(f"Error: {error}", err=True)
        raise SystemExit(2) from None
