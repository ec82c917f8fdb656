"""The table of runs, with each verdict on a run."""

import json
import math
import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from robustbench.campaign import contradictions, rows
from robustbench.campaign.contradictions import Claim
from robustbench.campaign.record import (
    ADDED_ON_READING,
    COLUMNS,
    EARLY,
    SOLVED,
    UNPROVEN,
    WRONG_ANSWER,
    last_moment,
)
from robustbench.core.errors import InputError
from robustbench.core.text import listed, printable
from robustbench.solvers.config import default_label
from robustbench.solvers.registry import MAIN_SOLVERS, SOLVERS

# --------------------------------------------------------------------------------------------------
# How good a run's solutions were, and how soon they came, beside the best known solution.


MEASURES = ("primal_gap", "primal_integral", "time_to_best")

Incumbents = Sequence[Sequence[float]]
"""Pairs of a time and an objective, each later and better than the one before."""


def _measures(runs: pd.DataFrame) -> pd.DataFrame:
    """`MEASURES` for each run. A measure is infinite if the run never got there.

    It is NaN if it does not apply: the run seeks only a bound, no solution of the instance is
    known, or the run was stored without the times of its solutions.
    """
    # All runs of an instance are followed equally long. Otherwise a short limit would be a gain.
    exact = runs[~runs["root_only"]]
    ends = exact["time_limit"].where(np.isfinite(exact["time_limit"]), exact["time"])
    horizons = runs["instance"].map(ends.groupby(exact["instance"]).max())
    found = np.full((len(runs), len(MEASURES)), np.nan)
    for row, (run, horizon) in enumerate(zip(runs.itertuples(), horizons, strict=True)):
        if run.root_only or not math.isfinite(run.best):
            continue
        timed = parse_incumbents(run.incumbents)
        incumbents = [
            (min(seconds, horizon), run.best if objective <= run.best + run.slack else objective)
            for seconds, objective in timed or [(min(run.time, run.time_limit), run.objective)]
            if seconds <= last_moment(run.time_limit) and objective < math.inf and not run.failed
        ]
        found[row, 0] = gap_to(run.best, incumbents[-1][1] if incumbents else math.inf)
        if timed or not incumbents:
            integral = primal_integral(incumbents, run.best, horizon)
            reached = min(
                (t for t, objective in incumbents if objective == run.best), default=np.inf
            )
            found[row, 1:] = integral, reached
    return pd.DataFrame(found, index=runs.index, columns=MEASURES)


def _bound_gaps(runs: pd.DataFrame) -> pd.Series:
    """How far each bound lies below the best known solution, as a share of that.

    It is infinite for a run without a bound, and NaN if no solution of the instance is known.
    """
    best, below = runs["best"], runs["best"] - runs["bound"]
    # One tolerance is a solver's gap, and the other covers its rounding.
    gaps = (below / best.abs()).mask(best == 0, 1.0).mask(below <= 2 * runs["slack"], 0.0)
    return gaps.where(runs["has_bound"], np.inf).where(np.isfinite(best))


def gap_to(best: float, objective: float) -> float:
    """As a share of the best value. Where that is 0, any other solution is 100% off."""
    if objective <= best or objective == math.inf:
        return max(objective - best, 0.0)
    return (objective - best) / abs(best) if best else 1.0


def primal_integral(incumbents: Incumbents, best: float, horizon: float) -> float:
    """The integral over time of a gap that is 1 without a solution, and never more than that."""
    total, since, gap = 0.0, 0.0, 1.0
    for seconds, objective in incumbents:
        total += gap * (seconds - since)
        larger = max(abs(objective), abs(best))
        since, gap = seconds, min(abs(objective - best) / larger, 1.0) if larger else 0.0
    return total + gap * (horizon - since)


def parse_incumbents(text: str) -> Incumbents:
    """A cell of a runs.csv, which anyone may have edited. What is not understood is unknown."""
    try:
        return [(float(seconds), float(objective)) for seconds, objective in json.loads(text)]
    except (ValueError, TypeError):
        return []


# --------------------------------------------------------------------------------------------------
# The table of runs, brought into the one form that every table and plot reads.


FAILURES = ("error", "memory_limit")
SHIFT = 1.0
"""Seconds added before a geometric mean, so that very short runs do not dominate it. The user may
choose another."""
TIME_FLOOR = 1e-6
"""Shorter times count as this in a ratio."""

FAMILY = ["problem", "uncertainty", "group", "threads"]
"""Runs that differ in any of these are never pooled."""

OWN = "own:"
"""In front of the name of a user's column, so that none is taken for one that we derive."""
GROUPINGS = ("class", "folder", "problem")

_IDENTITY = ["instance", "config", "threads", "repeat"]
_FOLDERS = re.compile(
    r"""(?<=["'])(?:[A-Za-z]:|~)?[\\/][^"'\n]*[\\/]"""  # Only a quoted path can hold spaces.
    r"""|(?<![\w.:/\\])(?:[A-Za-z]:|~)?[\\/]+(?:[^\s\\/"'<>]+[\\/]+)+"""
)


def normalise(
    runs: pd.DataFrame, grouping: str | Sequence[str] = "class", shift: float = SHIFT
) -> pd.DataFrame:
    """Every run, typed, free of local paths, and judged beside all the others.

    Runs that were normalised already stay as they are, so a selection keeps its verdicts.
    `grouping` holds any of `GROUPINGS`, and names of columns.
    """
    if runs.empty:
        raise InputError("there are no runs; make some with `robustbench run`")
    if "charged" in runs:
        return runs
    runs = _cleaned(runs)
    _refute(runs)
    _judge(runs)
    _compare_machines(runs)
    runs[list(MEASURES)] = _measures(runs)
    runs["bound_gap"], runs["shift"] = _bound_gaps(runs), shift
    _group(runs, [grouping] if isinstance(grouping, str) else grouping)
    runs["label"], runs["style"] = _labels(runs), _styles(runs)
    return runs


def _cleaned(runs: pd.DataFrame) -> pd.DataFrame:
    runs = rows.to_frame(runs)
    own = [name for name in runs if name not in COLUMNS and name not in ADDED_ON_READING]
    for name in own:
        runs[name] = _numbers_or_texts(runs[name])
    runs = runs.rename(columns={name: f"{OWN}{name}" for name in own})
    runs["display_name"], runs["history"] = runs.get("display_name", ""), runs.get("history")
    runs[["machine", "versions"]] = runs[["machine", "versions"]].replace("{}", "")
    runs["machine"] = _one_text_per_machine(runs["machine"])
    # A run that stops at a target bound proves no optimum either.
    runs["root_only"] |= runs["config"].str.contains("to-sd-bound|stop_at_bound=")
    runs["instance"] = _made_unique(_mapped(runs["instance"], _public), runs["checksum"])
    runs["config"] = _made_unique(_mapped(runs["config"], _public_config), runs["config"])
    versions = runs["code"].mask(runs["code"] == "").groupby(runs["config"]).transform("nunique")
    is_ambiguous = (versions > 1) & (runs["code"] != "")
    runs["config"] = runs["config"].mask(is_ambiguous, runs["config"] + "@" + runs["code"])
    for name in ("error", "tsplib", "problem", "uncertainty", "class_name"):
        runs[name] = _mapped(runs[name], _public)
    for name in ("instance_folder", "display_name"):
        runs[name] = _mapped(runs[name], printable)
    return runs


def _one_text_per_machine(texts: pd.Series) -> pd.Series:
    """Descriptions that differ only in the order of their fields are of one machine."""
    fields = _mapped(texts, lambda text: json.dumps(described(text), sort_keys=True))
    return texts.groupby(fields).transform("first")


def _numbers_or_texts(cells: pd.Series) -> pd.Series:
    """A cell without a value stays NaN."""
    texts = cells.map(lambda cell: printable(str(cell)), na_action="ignore")
    numbers = pd.to_numeric(texts, errors="coerce").astype(float)
    return numbers if numbers.count() == texts.count() else texts.astype(object)


def column_key(runs: pd.DataFrame, name: str, also: Sequence[str] = ()) -> str:
    """Where the normalised runs hold the column that runs.csv has under this name.

    `also` holds the other names that a user may have meant.
    """
    known = {key.removeprefix(OWN): key for key in runs if key.startswith(OWN) or key in COLUMNS}
    if name not in known:
        similar = listed(list(dict.fromkeys([*known, *also])), near=name)
        raise InputError(f"there is no column {name!r}; the nearest are {similar}")
    if not (runs[known[name]].dropna() != "").any():
        raise InputError(f"no run has a value in the column {name!r}")
    return known[name]


def count_names(runs: pd.DataFrame) -> list[str]:
    """The columns that solvers have added with `Result.counts`."""
    names = dict.fromkeys(name for text in runs["counts"].unique() for name in _fields(text))
    return [name for name in names if OWN + name in runs and runs[OWN + name].dtype == float]


def _refute(runs: pd.DataFrame) -> None:
    """Make each refuted run an error, and add the columns `best` and `slack` of its instance."""
    checksums = _first_given(runs, "checksum", "instance")
    identified = runs.assign(checksum=checksums.where(checksums != "", runs["instance"]))
    claims = list(map(Claim._make, identified[list(Claim._fields)].itertuples(index=False)))
    best = contradictions.best_solutions(claims)
    for row, claim in enumerate(claims):
        if fault := contradictions.contradiction(claim, best.get(claim.checksum)):
            runs.loc[row, ["status", "error"]] = ["error", WRONG_ANSWER + fault]
    runs["best"] = [best[c.checksum].objective if c.checksum in best else np.inf for c in claims]
    tolerances = runs.groupby("instance")["tolerance"].transform("max")
    runs["slack"] = list(map(contradictions.slack, runs["best"].replace(np.inf, 0), tolerances))


def _compare_machines(runs: pd.DataFrame) -> None:
    """Add what keeps a faster machine from passing for a faster solver.

    An instance's usual machine is the one with the most runs on it. For a run from any other,
    `missed_limit` is the longest limit at which a copy of it timed out on the usual one.
    """
    on_its_machine = runs.groupby(["instance", "machine"])["instance"].transform("size")
    is_usual = on_its_machine == on_its_machine.groupby(runs["instance"]).transform("max")
    missed = runs["time_limit"].where(is_usual & (runs["status"] == "time_limit"))
    longest = missed.groupby([runs[key] for key in _IDENTITY]).transform("max")
    runs["usual_machine"], runs["missed_limit"] = is_usual, longest.mask(is_usual)


def _judge(runs: pd.DataFrame) -> None:
    """Add what each run achieved, and what its configuration is."""
    status = runs["status"]
    runs["failed"] = status.isin(FAILURES)
    runs["wrong"] = (status == "error") & runs["error"].str.startswith(WRONG_ANSWER)
    runs["has_bound"] = has_bound = np.isfinite(runs["bound"]) & (status != "error")
    is_disputed = (status == "unbounded") & runs["instance"].isin(runs.loc[has_bound, "instance"])
    runs["solved"] = status.isin(SOLVED) & ~is_disputed

    def count(condition: pd.Series) -> pd.Series:
        keys = [runs[key] for key in ("config", "problem", "uncertainty")]
        return condition.groupby(keys).transform("sum")

    runs["discredited"] = count(runs["wrong"]) > 0
    # A method that mostly ends with a bound is compared with the others that seek only that.
    runs["root_only"] |= count(status == "bound") > count(runs["solved"] | (status == "feasible"))
    runs["finished"] = runs["solved"] | (runs["root_only"] & (status == "bound"))
    # Without a limit, an early crash must still not look fast.
    limit = runs["time_limit"].replace(np.inf, runs["time"].max())
    runs["charged"] = runs["time"].where(runs["finished"], limit)
    runs["gives_bounds"] = runs["root_only"] | (count(runs["bound"] > -np.inf) > 0)
    # Before there was a status `feasible`, a heuristic said `time_limit` whenever it ended.
    ended_early = (status == "time_limit") & (runs["time"] < EARLY * runs["time_limit"])
    gives_up = count(status.isin(UNPROVEN) | ended_early) > count(runs["solved"])
    never_bounds = (count(has_bound | runs["solved"]) == 0) & (count(~runs["failed"]) > 0)
    runs["heuristic"] = (gives_up | never_bounds) & ~runs["solver"].isin(SOLVERS)


def _group(runs: pd.DataFrame, grouping: Sequence[str]) -> None:
    """Add each run's `group`, such as `beta=2`, and its `group_order`, in which 2 precedes 10."""
    values, words, keys = [], [], {}
    for name in dict.fromkeys(grouping):
        if name in GROUPINGS:
            values.append(groups := _groups(runs, name))
            words.append(groups)
            continue
        keys[name] = column_key(runs, name)
        values.append(cells := runs[keys[name]])
        texts = cells.map(lambda v: f"{v:.15g}" if isinstance(v, float) else v, na_action="ignore")
        words.append(pd.Series([f"{name}={v}" for v in texts.astype(object).fillna("none")]))
    runs["group"] = [", ".join(filter(None, parts)) for parts in zip(*words, strict=True)]
    runs["group_order"] = runs.groupby(
        [cells.to_numpy() for cells in values], dropna=False
    ).ngroup()
    runs["grouped_by"] = json.dumps(keys)


def _groups(runs: pd.DataFrame, grouping: str) -> pd.Series:
    """By class, the paper's recipes have no name, and a user's own files take their folder's."""
    folders = _first_given(runs, "instance_folder", "instance")
    if grouping != "class":
        return folders if grouping == "folder" else pd.Series("", runs.index)
    groups = folders.mask(runs["beta"].notna(), "").mask(runs["size"].notna(), "random")
    groups = groups.mask(runs["parameters"] != "", folders)  # These may be called beta or size.
    groups = groups.mask(runs["class_name"] != "", runs["class_name"])
    is_telling = groups.nunique() > 1 or (runs["class_name"] != "").any()
    return groups if is_telling else pd.Series("", runs.index)


def _labels(runs: pd.DataFrame) -> pd.Series:
    names = _first_given(runs, "display_name", "config")
    return _made_unique(names.where(names != "", runs["config"]), runs["config"])


def _styles(runs: pd.DataFrame) -> pd.Series:
    """A number for each configuration. Those that may share a figure get neighbouring ones."""
    others = runs.sort_values(["root_only", "config"])["config"]
    order = dict.fromkeys([*map(default_label, MAIN_SOLVERS), *others])
    return runs["config"].map({config: number for number, config in enumerate(order)})


def _first_given(runs: pd.DataFrame, column: str, about: str) -> pd.Series:
    """For each run, the first text that any run with the same `about` has in this column."""
    given = runs[runs[column] != ""].drop_duplicates(about).set_index(about)[column]
    return runs[about].map(given).astype(object).fillna("").astype(str)


def distinct(runs: pd.DataFrame) -> pd.DataFrame:
    """One run for each instance, configuration, thread count and repeat.

    Of copies it keeps a wrong one, else a solved one, else the one with the longest limit that did
    not fail. Among those it keeps one from the instance's usual machine, so that times are
    comparable, and then the last. Keeping the fastest would reward whoever was run most often.
    """
    rank = runs["time_limit"].mask(runs["solved"], np.inf).mask(runs["status"] == "error", -1.0)
    order = np.lexsort((runs["usual_machine"], rank, runs["solved"], runs["wrong"]))
    return runs.iloc[order].drop_duplicates(_IDENTITY, keep="last").sort_index()


def median_runs(runs: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Of each run's repeats the middle one, or the worse of two. Only `solved` counts as good."""
    ranked = runs.sort_values(by, ascending=[key != "solved" for key in by])
    repeats = ranked.groupby(["instance", "config", "threads"])
    return ranked[repeats.cumcount() == repeats["repeat"].transform("size") // 2].sort_index()


def select(runs: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The runs whose configuration, display name or solver is named."""
    named = runs[["config", "label", "solver"]]
    if unknown := set(names) - set(named.to_numpy().flat):
        known = ", ".join(map(repr, sorted(set(runs["config"]))))
        raise InputError(f"no run has the configuration {min(unknown)!r}; there are {known}")
    return runs[named.isin(names).any(axis=1)]


def shown_limits(limits: pd.Series, unit: str) -> list[str]:
    """Each limit that occurs, as text, with the lowest first."""
    return [f"{each:g} {unit}" if each < np.inf else "none" for each in sorted(set(limits))]


def caveats(runs: pd.DataFrame) -> list[str]:
    """What makes these runs less comparable with each other than they look."""
    found = [
        f"{label} gave a wrong answer in {count} run(s), so none of its proofs counts in a profile "
        "or a speed-up."
        for label, count in runs.loc[runs["wrong"], "label"].value_counts().items()
    ]
    machines = set(runs["machine"]) - {""}
    if len(machines) > 1:
        found.append(f"The runs come from {len(machines)} machines: times may not be comparable.")
    for column, unit in (("time_limit", "s"), ("memory_limit", "MB")):
        limits = runs[column]
        # Exact and root-bound runs are never compared, so their limits may differ.
        if limits.groupby(runs["root_only"]).nunique().max() > 1:
            shown = shown_limits(limits, unit)
            found.append(
                f"The runs have different {column.replace('_', ' ')}s: {', '.join(shown)}."
            )
    for config in sorted(set(runs["config"][runs["code"] != ""])):
        if (its := runs[runs["config"] == config])["code"].eq("").any():
            found.append(f"Some runs of {config} have no hash of its code, which may have changed.")
        elif config.endswith("@" + its["code"].iloc[0]):
            found.append(f"{config} is one of several versions of that code, which are kept apart.")
    if copies := int(runs.duplicated(_IDENTITY).sum()):
        found.append(f"A run that is in several folders counts once ({copies} left out).")
    return found


def described(text: str) -> dict[str, str]:
    """The fields of a run's `machine` or `versions`."""
    fields = _fields(text) or {"description": text}
    return {_public(k): _public(str(v)) for k, v in fields.items() if v is not None}


def _fields(text: str) -> dict[str, object]:
    """A cell that should hold a JSON object, but which anyone may have edited."""
    try:
        fields = json.loads(text)
    except ValueError:
        return {}
    return fields if isinstance(fields, dict) else {}


def sgm_note(runs: pd.DataFrame) -> str:
    """What the shifted geometric mean is in a table of these runs, and whether it says much."""
    shift = runs["shift"].max()
    note = (
        f"SGM is the geometric mean of all times, shifted by {shift:g} s, with unsolved runs "
        "charged the limit."
    )
    typical = runs.loc[runs["finished"], "time"].clip(lower=TIME_FLOOR).median()
    if not typical < shift / 2:
        return note
    return (
        f"{note} The shift dominates: half of the solved runs take at most {typical:.2g} s, and "
        f"SGM hides their ratios. Try --shift {10 ** math.floor(math.log10(typical)):g}."
    )


def cell_statistics(runs: pd.DataFrame, keys: list[str], more: Sequence[str] = ()) -> pd.DataFrame:
    """One row for each value of `keys`. Means are over the solved runs, as in the paper.

    The columns in `more` are averaged over all runs that did not end in an error.
    """
    shift, has_bound, is_error = runs["shift"].max(), runs["has_bound"], runs["status"] == "error"
    has_no_gap = runs["solved"] | runs["root_only"] | is_error
    gap = runs["gap"].mask(has_no_gap | (runs["heuristic"] & np.isinf(runs["gap"])))
    finite = {name: runs[name].replace(np.inf, np.nan) for name in (*MEASURES, "bound_gap")}
    of_finished = ("time", "tree_nodes", "iterations", "bound")
    counted = {
        "runs": pd.Series(True, runs.index),
        **{name: runs[name] for name in ("solved", "failed", "wrong")},
        "found": finite["primal_gap"].notna(),
        "best_found": runs["primal_gap"] == 0,
        "bounded": has_bound,
        "tight": runs["bound_gap"] == 0,
        "paper_instances": runs["paper"],
    }
    averaged = {
        **finite,
        **{name: runs[name].where(runs["finished"]) for name in of_finished},
        "shifted_time": np.log((runs["charged"] + shift).clip(lower=TIME_FLOOR)),
        "mean_gap": gap,
        "mean_bound": runs["bound"].where(has_bound),
        "bound_time": runs["time"].where(has_bound),
        **{f"more:{name}": runs[name].mask(is_error) for name in more},
    }
    greatest = {
        "max_primal_gap": finite["primal_gap"],
        "max_bound_gap": finite["bound_gap"],
        "max_gap": gap,
        "peak_memory": runs["peak_memory"],
    }
    figures = pd.DataFrame({key: runs[key] for key in keys} | counted | averaged | greatest)
    cells = figures.groupby(keys, dropna=False)
    parts = cells[list(counted)].sum(), cells[list(averaged)].mean(), cells[list(greatest)].max()
    table = pd.concat(parts, axis=1)
    table["shifted_time"] = (np.exp(table["shifted_time"]) - shift).clip(lower=0)
    return table.reset_index()


def _public(text: str) -> str:
    return printable(_FOLDERS.sub("", text))


def _public_config(config: str) -> str:
    """The values of options stay whole, since they may be all that tells two configs apart."""
    solver, bracket, options = config.partition("[")
    return _public(solver) + bracket + printable(options)


def _mapped(texts: pd.Series, change: Callable[[str], str]) -> pd.Series:
    return texts.map({text: change(text) for text in texts.unique()})


def _made_unique(names: pd.Series, identities: pd.Series) -> pd.Series:
    """Numbers the different things that bear one name."""
    known = pd.DataFrame({"name": names, "identity": identities})
    things = known[identities != ""].drop_duplicates()
    things["number"] = things.groupby("name").cumcount() + 1
    numbers = known.merge(things, how="left")["number"].fillna(1).astype(int)
    return names.where(numbers == 1, names + " #" + numbers.astype(str))
