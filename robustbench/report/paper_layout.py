"""The paper's tables in its own layout, with a row for each size and our figure beside its own."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from robustbench.report import paper
from robustbench.report.paper_races import race, sound_runs
from robustbench.report.table import Column, ReportTable, count, mean_count, rounded, tenths

_CELL = ["nodes", "scenarios"]
_HEADS = {"solved": "#sol", "time": "time", "tree_nodes": "#nodes", "iterations": "#it"}
_OURS = {"solved": count, "time": rounded, "tree_nodes": count, "iterations": mean_count}
_SEARCH = ("solved", "time", "tree_nodes")
_GROUPS_ACROSS = 5
_READING = (
    "Times are seconds, and means are over the solved runs. The paper's figures are in italics; "
    "its times are from other hardware."
)
_OTHER_INSTANCES = "† Not the paper's instances, so not compared."


def paper_layout(
    runs: pd.DataFrame, tables: Mapping[str, ReportTable]
) -> dict[str, list[ReportTable]]:
    """For each of the long tables 1 to 5 that is among `tables`, those that stand for it."""
    layouts: dict[str, Callable[[ReportTable], list[ReportTable]]] = {
        "table1": _dropping_rules,
        "table2": lambda table: _warm_start(table, "d0"),
        "table3": lambda table: _warm_start(table, "d2"),
        "table4": lambda table: [*_milp(table, runs), *_races(runs)],
        "table5": _tours,
    }
    return {name: layout(tables[name]) for name, layout in layouts.items() if name in tables}


class _Sheet:
    """A table that is built column by column. A row without a value stays blank."""

    def __init__(self, rows: pd.Index) -> None:
        self.frame = pd.DataFrame(index=rows)
        self.columns: list[Column] = []

    def add(self, column: Column, values: pd.Series) -> None:
        """The page sets a column by the start and the end of its key, so the number is inside."""
        key = column.key.replace("_", f"_{len(self.columns)}_", 1)
        self.frame[key] = values.reindex(self.frame.index).astype(object)
        self.columns.append(column._replace(key=key))

    def table(self, name: str, title: str, notes: Sequence[str]) -> ReportTable:
        return ReportTable(name, title, self.frame, self.columns, notes)


def _deviation(value: float) -> str:
    return f"{value:+z.1%}" if abs(value) < 0.0995 else f"{value:+.0%}"


def _printed(value: float) -> str:
    return f"{value:.7g}"


def _seconds(value: float) -> str:
    return f"{value:.2f}"


# --------------------------------------------------------------------------------------------------
# Tables 1 to 4, on spanning trees.


def _tree_sheet(long: pd.DataFrame, theirs: pd.DataFrame) -> _Sheet:
    """It has the paper's rows too, which shows what is missing."""
    sizes = [long[_CELL], theirs[_CELL]] if long["paper_instances"].any() else [long[_CELL]]
    cells = pd.concat(sizes).astype(float).drop_duplicates().sort_values(_CELL)
    cells.index = pd.MultiIndex.from_frame(cells)
    nodes = cells["nodes"].mask(cells["nodes"].duplicated())
    sheet = _Sheet(cells.index)
    sheet.add(Column("size_nodes", "|N|", count), nodes)
    sheet.add(Column("size_edges", "|E|", count), nodes * (nodes - 1) / 2)
    sheet.add(Column("size_scenarios", "#sc", count), cells["scenarios"])
    return sheet


def _of(table: pd.DataFrame, column: str, value: str) -> pd.DataFrame:
    return table[table[column] == value].astype(dict.fromkeys(_CELL, float)).set_index(_CELL)


def _add_group(
    sheet: _Sheet,
    group: str,
    measures: Sequence[str],
    ours: pd.DataFrame,
    theirs: pd.DataFrame | None = None,
) -> None:
    for name in measures:
        column = Column(f"our_{name}", _HEADS[name], _OURS[name], group)
        if name != "solved":
            sheet.add(column, ours[f"easiest_{name}"].fillna(ours[name]))
        else:
            # Table 1 has no such column, since SD solves every root.
            usual = "" if "tree_nodes" in measures else str(paper.TREES_PER_CELL)
            sheet.add(column._replace(usual=usual), _solved(ours))
        if theirs is None or (name == "solved" and "tree_nodes" not in measures):
            continue
        shown = _seconds if name == "time" else _printed
        sheet.add(Column(f"paper_{name}", "paper", shown, group), theirs[name])
        if (key := f"{name}_deviation") in ours:
            sheet.add(Column(f"our_{key}", "dev.", _deviation, group), ours[key])


def _solved(cells: pd.DataFrame) -> pd.Series:
    texts = []
    for cell in cells.itertuples():
        text = f"{cell.solved}"
        if cell.runs != paper.TREES_PER_CELL:
            text += f" of {cell.runs}"
        if cell.solved + cell.failed < cell.runs:
            text += f" in {cell.time_limit:g} s"
        if cell.failed:
            text += f", {cell.failed} failed"
        if cell.paper_instances < cell.runs:
            text += "†"
        texts.append(text + ("*" if pd.notna(cell.easiest_time) else ""))
    return pd.Series(texts, cells.index, dtype=object)


def _notes(long: pd.DataFrame) -> list[str]:
    notes = [_READING]
    if (long["solved"] < long["runs"]).any():
        notes.append("A count that a time limit cut short names it; the others may have had more.")
    if long["easiest_time"].notna().any():
        notes.append(f"* {paper.EASIEST} Such an entry shows those means.")
    if (long["comparable"] == "no: unsolved runs").any():
        notes.append("An entry has no deviation if we solved fewer instances than the paper.")
    if (long["paper_instances"] < long["runs"]).any():
        notes.append(_OTHER_INSTANCES)
    return [" ".join(notes)]


def _dropping_rules(long: ReportTable) -> list[ReportTable]:
    theirs = paper.published_settings()
    sheet = _tree_sheet(long.frame, theirs[theirs["config"].isin(paper.SD_RULES)])
    for rule, config in zip(("d0", "d1", "d2"), paper.SD_RULES, strict=True):
        cells = _of(long.frame, "config", config), _of(theirs, "config", config)
        _add_group(sheet, rule, ("solved", "time", "iterations"), *cells)
    return [sheet.table("paper-table1", long.title, _notes(long.frame))]


def _warm_start(long: ReportTable, drop: str) -> list[ReportTable]:
    theirs = paper.published_settings()
    sheet = _tree_sheet(long.frame, theirs)
    for start, words in (("cold", "no warm start"), ("warm", "with warm start")):
        config = f"bb-sd[{drop},{start}]"
        cells = _of(long.frame, "config", config), _of(theirs, "config", config)
        _add_group(sheet, f"{drop}, {words}", (*_SEARCH, "iterations"), *cells)
    notes = _notes(long.frame) + ([paper.ERRATA] if drop == "d0" else [])
    return [sheet.table(f"paper-{long.name}", long.title, notes)]


def _milp(long: ReportTable, runs: pd.DataFrame) -> list[ReportTable]:
    """The paper's two solvers and what stands for them, and then all others that were run."""
    frame, theirs = long.frame, paper.published(4)
    sheet = _tree_sheet(frame, theirs)
    cells = _of(frame, "config", paper.BB_SD), _of(theirs, "solver", "bb-sd")
    _add_group(sheet, "BB-SD (d2, with warm start)", _SEARCH, *cells)
    cplex = _of(theirs, "solver", "cplex")
    for name in _SEARCH:
        shown = _seconds if name == "time" else _printed
        sheet.add(Column(f"paper_{name}", _HEADS[name], shown, "CPLEX, in the paper"), cplex[name])
    first = (paper.BB_SD, paper.LAZY_MILP, "scip")
    for config in first[1:]:
        _add_group(sheet, paper.name_of(runs, config), _SEARCH, _of(frame, "config", config))
    note = (
        "SCIP with lazy subtours is the paper's baseline, with SCIP for CPLEX: default settings, "
        "and subtours separated at integral points only. Tuned SCIP also separates them at "
        "fractional points, and has a start solution and settings chosen for these problems."
    )
    notes = _notes(frame[frame["config"].isin(first)])
    tables = [sheet.table("paper-table4", long.title, [*notes, note])]
    others = sorted(set(frame["config"]) - set(first), key=lambda c: (c != paper.LIBRARY_MASTER, c))
    for start in range(0, len(others), _GROUPS_ACROSS):
        configs = others[start : start + _GROUPS_ACROSS]
        part = frame[frame["config"].isin(configs)]
        sheet = _tree_sheet(part, theirs.iloc[:0])
        for config in configs:
            _add_group(sheet, paper.name_of(runs, config), _SEARCH, _of(part, "config", config))
        title = "Table 4, continued. Other variants and solvers"
        tables.append(sheet.table(f"paper-table4-{len(tables)}", title, _notes(part)))
    return tables


def _races(runs: pd.DataFrame) -> list[ReportTable]:
    """How the race with the MILP changes from cell to cell, and how much the master decides it."""
    trees, theirs = sound_runs(runs, "mst"), paper.published(4)
    rivals = paper.milp_configs(trees)
    pairs = [(paper.BB_SD, rival) for rival in (*rivals, paper.LIBRARY_MASTER)]
    pairs += [(paper.LIBRARY_MASTER, rival) for rival in rivals]
    found: dict[tuple[str, str], dict] = {pair: {} for pair in pairs}
    for cell, its_runs in trees.groupby(_CELL):
        for pair in pairs:
            if result := race(its_runs, *pair):
                found[pair][cell] = result.shown
    if not any(found.values()):
        return []
    sheet = _tree_sheet(theirs.assign(paper_instances=True), theirs)
    ranked = theirs.sort_values(["solved", "time"], ascending=[False, True])
    winners = ranked.drop_duplicates(_CELL).astype(dict.fromkeys(_CELL, float)).set_index(_CELL)
    sheet.add(Column("paper_winner", "the paper's winner", str), winners["solver"].str.upper())
    for (ours, rival), cells in found.items():
        if cells:
            group = f"speed-up of {paper.name_of(trees, ours)} over"
            column = Column("our_speed_up", paper.name_of(trees, rival), str, group)
            sheet.add(column, pd.Series(cells))
    note = (
        "A speed-up is the geometric mean over the instances that at least one of the two solved, "
        "with both cut off at the shorter limit. Below 1, the rival is faster. An unsolved run is "
        "charged the limit: ≥ says that only the rival has such runs, ≤ that only BB-SD has, and ≈ "
        "that both have. The paper's winner solved more, or as many in less time."
    )
    return [sheet.table("races", "The race, as the graph and the scenarios grow", [note])]


# --------------------------------------------------------------------------------------------------
# Table 5, on tours.


def _tours(long: ReportTable) -> list[ReportTable]:
    keys = ["instance", "scenarios"]
    ours = long.frame.set_index(keys)
    theirs = paper.published(5).astype({"scenarios": float}).set_index(keys)
    rows = ours.index.union(theirs.index) if ours.index.isin(theirs.index).any() else ours.index
    sheet = _Sheet(rows)
    cells = rows.to_frame()
    names = cells["instance"].mask(cells["instance"].duplicated())
    sheet.add(Column("size_instance", "instance"), names)
    sheet.add(Column("size_scenarios", "#sc", count), cells["scenarios"])
    for key, group, its_key in (
        ("sd", "SD root node", "sd"),
        ("lp_degree", "degree LP (the paper's “CPLEX root node”)", "cplex_root"),
    ):
        sheet.add(Column("our_bound", "bound", tenths, group), ours[f"{key}_bound"])
        sheet.add(Column("paper_bound", "paper", tenths, group), theirs[f"{its_key}_bound"])
        sheet.add(
            Column("our_deviation", "dev.", "{:+z.2%}".format, group), ours[f"{key}_deviation"]
        )
        sheet.add(Column("our_time", "time", rounded, group), _time(ours, key))
        sheet.add(Column("paper_time", "paper", _seconds, group), theirs[f"{its_key}_time"])
    for key, group in (("lp_subtour", "subtour LP"), ("scip_root", "SCIP root node")):
        sheet.add(Column("our_bound", "bound", tenths, group), ours[f"{key}_bound"])
        sheet.add(Column("our_time", "time", rounded, group), _time(ours, key))
    group = "the MILP's time to SD's bound"
    for key, head in (("lazy_to_sd_bound", "lazy SCIP"), ("scip_to_sd_bound", "tuned SCIP")):
        times = _time(ours, key).reindex(rows).fillna("not run")
        sheet.add(Column("our_time", head, rounded, group), times)
    sheet.add(Column("paper_time", "paper", _seconds, group), theirs["cplex_time_to_sd_bound"])
    notes = list(paper.TOUR_NOTES)
    for reason, cells in long.frame.groupby("comparable"):
        if reason != paper.COMPARABLE:
            where = ", ".join(dict.fromkeys(cells["instance"]))
            notes.append(f"Rows of {where} are not fully compared: {reason.removeprefix('no: ')}.")
    return [sheet.table("paper-table5", long.title, notes)]


def _time(rows: pd.DataFrame, key: str) -> pd.Series:
    """A mean over the runs that finished would hide those that did not."""
    missed = rows[f"{key}_missed"].astype(object)
    return missed.where(missed.notna(), rows[f"{key}_time"])
