"""From a config's experiments to its runs."""

import re
from dataclasses import replace
from itertools import product
from pathlib import Path

from robustbench.campaign.experiments import Experiment
from robustbench.campaign.job import Budget, CampaignJob
from robustbench.campaign.record import Record, with_repeat
from robustbench.campaign.runner import plan
from robustbench.instances.files import read_header
from robustbench.instances.suite import Suite, generate
from robustbench.instances.tsplib import TsplibUnavailable
from robustbench.solvers.config import SD_REFERENCE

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
    for experiment in experiments:
        for config in experiment.configs:
            label = (config if experiment.repeats is None else config.seeded(0)).label
            names[label] = config.display_name or names.get(label)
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
