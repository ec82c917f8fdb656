"""The table of runs, brought into the one form that every table and plot reads."""

import json
import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from robustbench.core.errors import InputError
from robustbench.core.text import printable

FAILURES = ("error", "memory_limit")
SHIFT = 1.0
"""Seconds added before a geometric mean, so that very short runs do not dominate it."""
TIME_FLOOR = 1e-6
"""Shorter times count as this in a ratio."""

_IDENTITY = ["instance", "config", "threads"]
_TEXTS = (
    *("instance", "problem", "uncertainty", "tsplib", "checksum", "solver", "config", "status"),
    *("error", "machine", "versions"),
)
_NUMBERS = (
    *("nodes", "edges", "scenarios", "beta", "objective", "bound", "gap", "time", "tree_nodes"),
    *("iterations", "time_limit", "memory_limit", "peak_memory", "threads", "size", "shape"),
)
_FOLDERS = re.compile(
    r"""(?<=["'])(?:[A-Za-z]:|~)?[\\/][^"'\n]*[\\/]"""  # Only a quoted path can hold spaces.
    r"""|(?<![\w.:/\\])(?:[A-Za-z]:|~)?[\\/]+(?:[^\s\\/"'<>]+[\\/]+)+"""
)


def normalise(runs: pd.DataFrame) -> pd.DataFrame:
    """Every run, typed and free of local paths, with the columns `solved` and `charged`."""
    if runs.empty:
        raise InputError("there are no runs; make some with `robustbench run`")
    given = runs.reset_index(drop=True)
    runs = given.reindex(columns=[*_TEXTS, *_NUMBERS, "paper", "root_only", "history"])
    for name in _TEXTS:
        runs[name] = runs[name].astype(object).fillna("").astype(str)
    for name in _NUMBERS:
        runs[name] = pd.to_numeric(runs[name], errors="coerce").astype(float)
    for name in ("paper", "root_only"):
        runs[name] = runs[name].astype(str).str.lower().isin(["true", "1", "1.0"])
    runs["uncertainty"] = runs["uncertainty"].replace("", "scenarios")
    # What a runs.csv does not say arrives as a placeholder.
    runs["checksum"] = runs["checksum"].mask(runs["checksum"] == runs["instance"], "")
    runs[["machine", "versions"]] = runs[["machine", "versions"]].replace("{}", "")
    runs["time_limit"] = runs["time_limit"].fillna(np.inf)
    runs["threads"] = runs["threads"].fillna(1)
    # A run that stops at a target bound proves no optimum either.
    runs["root_only"] |= runs["config"].str.contains("to-sd-bound|stop_at_bound=")
    runs["instance"] = _told_apart(_mapped(runs["instance"], _public), runs["checksum"])
    runs["config"] = _told_apart(_mapped(runs["config"], _public_config), runs["config"])
    for name in ("error", "tsplib", "problem", "uncertainty"):
        runs[name] = _mapped(runs[name], _public)

    feasible = runs.loc[np.isfinite(runs["objective"]) & (runs["status"] != "error"), "instance"]
    infeasible = (runs["status"] == "infeasible") & ~runs["instance"].isin(feasible)
    runs["solved"] = (runs["status"] == "optimal") | infeasible
    # Without a limit, an early crash must still not look fast.
    limit = runs["time_limit"].replace(np.inf, runs["time"].max())
    runs["charged"] = runs["time"].where(runs["solved"], limit)
    return runs


def distinct(runs: pd.DataFrame) -> pd.DataFrame:
    """One run for each instance, configuration and thread count.

    Of repeats it keeps a solved one, or else the one with the longest limit that did not fail, and
    among those the last. Keeping the fastest would reward whoever was run most often.
    """
    rank = runs["time_limit"].mask(runs["solved"], np.inf).mask(runs["status"] == "error", -1.0)
    order = np.lexsort((rank, runs["solved"]))
    return runs.iloc[order].drop_duplicates(_IDENTITY, keep="last").sort_index()


def select(runs: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The runs whose configuration or solver is named."""
    if unknown := set(names) - set(runs["config"]) - set(runs["solver"]):
        known = ", ".join(map(repr, sorted(set(runs["config"]))))
        raise InputError(f"no run has the configuration {min(unknown)!r}; there are {known}")
    return runs[runs["config"].isin(names) | runs["solver"].isin(names)]


def caveats(runs: pd.DataFrame) -> list[str]:
    """What makes these runs less comparable with each other than they look."""
    found = []
    machines = {json.dumps(described(text), sort_keys=True) for text in set(runs["machine"]) - {""}}
    if len(machines) > 1:
        found.append(f"The runs come from {len(machines)} machines: times may not be comparable.")
    for column, unit in (("time_limit", "s"), ("memory_limit", "MB")):
        limits = runs[column].fillna(np.inf)
        # Exact and root-bound runs are never compared, so their limits may differ.
        if limits.groupby(runs["root_only"]).nunique().max() > 1:
            shown = [f"{x:g} {unit}" if x < np.inf else "none" for x in sorted(set(limits))]
            found.append(
                f"The runs have different {column.replace('_', ' ')}s: {', '.join(shown)}."
            )
    if repeats := int(runs.duplicated(_IDENTITY).sum()):
        found.append(f"Repeats of an instance and configuration count once ({repeats} left out).")
    return found


def described(text: str) -> dict[str, str]:
    """The fields of a run's `machine` or `versions`."""
    try:
        fields = json.loads(text)
    except ValueError:
        fields = text
    if not isinstance(fields, dict):
        fields = {"description": text}
    return {_public(k): _public(str(v)) for k, v in fields.items() if v is not None}


def cell_statistics(runs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """One row for each value of `keys`. Means are over the solved runs, as in the paper."""
    means = ("time", "tree_nodes", "iterations", "bound")
    cells = runs.assign(
        **{name: runs[name].where(runs["solved"]) for name in means},
        log_time=np.log1p(runs["charged"] / SHIFT),
        failed=runs["status"].isin(FAILURES),
        gap=runs["gap"].mask(runs["solved"] | runs["root_only"] | (runs["status"] == "error")),
    ).groupby(keys, dropna=False)
    table = cells.agg(
        runs=("solved", "size"),
        solved=("solved", "sum"),
        failed=("failed", "sum"),
        paper_instances=("paper", "sum"),
        **{name: (name, "mean") for name in means},
        shifted_time=("log_time", "mean"),
        mean_gap=("gap", "mean"),
        max_gap=("gap", "max"),
        peak_memory=("peak_memory", "max"),
    )
    table["shifted_time"] = SHIFT * np.expm1(table["shifted_time"])
    return table.reset_index()


def _public(text: str) -> str:
    return printable(_FOLDERS.sub("", text))


def _public_config(config: str) -> str:
    """The values of options stay whole, since they may be all that tells two configs apart."""
    solver, bracket, options = config.partition("[")
    return _public(solver) + bracket + printable(options)


def _mapped(texts: pd.Series, change: Callable[[str], str]) -> pd.Series:
    return texts.map({text: change(text) for text in texts.unique()})


def _told_apart(names: pd.Series, identities: pd.Series) -> pd.Series:
    """Numbers the different things that bear one name."""
    known = pd.DataFrame({"name": names, "identity": identities})
    things = known[identities != ""].drop_duplicates()
    things["number"] = things.groupby("name").cumcount() + 1
    numbers = known.merge(things, how="left")["number"].fillna(1).astype(int)
    return names.where(numbers == 1, names + " #" + numbers.astype(str))
