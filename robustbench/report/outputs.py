"""Writing tables, profiles and the report from the runs that `campaign.store.read_runs` gives."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from robustbench.core.errors import InputError
from robustbench.core.files import write_or_beside
from robustbench.core.text import Note
from robustbench.report import summaries
from robustbench.report.charts import Chart, general_charts, paper_charts
from robustbench.report.paper import tour_tables, tree_tables
from robustbench.report.runs import distinct, normalise
from robustbench.report.table import (
    Column,
    ReportTable,
    as_csv,
    as_document,
    as_latex,
    as_markdown,
    precise,
)

_WRITERS = {"csv": as_csv, "md": as_markdown, "tex": as_latex}


def write_tables(runs: pd.DataFrame, out: Path, note: Note = print) -> list[Path]:
    """Every table that the runs allow, in out/tables."""
    return save_tables(make_tables(runs), out, note)


def write_profiles(runs: pd.DataFrame, out: Path, note: Note = print) -> list[Path]:
    """The paper's figures that the runs allow and the general profiles, in out/profiles."""
    return save_charts(make_charts(runs), out, ["png"], note)


def write_report(runs: pd.DataFrame, out: Path, note: Note = print) -> Path:
    """out/report.html. Runs read with their history also give the plots of progress."""
    from robustbench.report.page import render_page  # Tables alone need no Matplotlib.

    page = render_page(normalise(runs), make_tables(runs), make_charts(runs))
    return _save(out / "report.html", page, note)


def make_tables(runs: pd.DataFrame, columns: Sequence[str] = ()) -> list[ReportTable]:
    """A table that has any of `columns` shows no other figures."""
    every_run = normalise(runs)
    runs = distinct(every_run)
    general = [summaries.summary(runs, columns), summaries.totals(runs, columns)]
    general += [summaries.quality(runs), summaries.bounds(runs, columns), summaries.speed_ups(runs)]
    tables = [*tree_tables(runs), *tour_tables(runs)]
    tables += [_by_group(_narrowed(table, columns), runs) for table in general]
    tables += [summaries.by_instance(runs), summaries.best_known(every_run)]
    labels = dict(zip(runs["config"], runs["label"], strict=True))
    return [replace(table, labels=labels) for table in tables if not table.frame.empty]


def chosen_tables(tables: Sequence[ReportTable], names: Sequence[str]) -> list[ReportTable]:
    by_name = {table.name: table for table in tables}
    for name in names:
        if name not in by_name:
            raise InputError(f"these runs make no table {name!r}, but {', '.join(by_name)}")
    return [by_name[name] for name in dict.fromkeys(names)]


def _narrowed(table: ReportTable, names: Sequence[str]) -> ReportTable:
    figures = {column.key: column for column in table.columns if column.role == "figure"}
    keys = [key for name in names for key in (name, f"mean_{name}") if key in figures]
    if not keys:
        return table
    # No choice may hide that a configuration was wrong.
    if "wrong" in figures and table.frame["wrong"].any():
        keys.append("wrong")
    # The user has asked for these, so they show even if all rows have the usual value.
    chosen = [figures[key]._replace(usual="") for key in dict.fromkeys(keys)]
    naming = [column for column in table.columns if column.role != "figure"]
    return replace(table, columns=[*naming, *chosen])


def _by_group(table: ReportTable, runs: pd.DataFrame) -> ReportTable:
    """With the groups in the order of their values, and for scripts a column of each of these."""
    groups = runs.drop_duplicates("group").set_index("group")
    frame, columns = table.frame.copy(), list(table.columns)
    for name, key in json.loads(runs["grouped_by"].iloc[0]).items():
        if all(column.key != name for column in columns):
            frame[name] = frame["group"].map(groups[key])
            columns.append(
                Column(name, name, precise if groups[key].dtype == float else None, role="csv")
            )
    frame["group_order"] = frame["group"].map(groups["group_order"])
    frame = frame.sort_values(["problem", "uncertainty", "group_order"], kind="stable")
    return replace(table, frame=frame.reset_index(drop=True), columns=columns)


def make_charts(
    runs: pd.DataFrame, metrics: Sequence[str] = (), split: bool = False
) -> list[Chart]:
    """With no metric, those that suit the runs. With no split either, the paper's figures too."""
    runs = distinct(normalise(runs))
    charts = [] if metrics or split else paper_charts(runs)
    usual = ["time", "quality", "primal-integral"] if runs["heuristic"].any() else ["time"]
    if (runs["status"] == "bound").any():
        usual.append("bound")
    for metric in dict.fromkeys(metrics or usual):
        charts += general_charts(runs, metric, split)
    return charts


def save_tables(tables: Sequence[ReportTable], out: Path, note: Note = print) -> list[Path]:
    files = {
        f"{table.name}.{suffix}": writer(table)
        for table in tables
        for suffix, writer in _WRITERS.items()
    }
    files["tables.tex"] = as_document(files[f"{table.name}.tex"] for table in tables)
    return [_save(out / "tables" / name, content, note) for name, content in files.items()]


def save_charts(
    charts: Sequence[Chart], out: Path, formats: Sequence[str], note: Note = print
) -> list[Path]:
    from robustbench.report.plots import draw_chart

    return [
        _save(out / "profiles" / f"{chart.name}.{suffix}", draw_chart(chart, suffix, note), note)
        for chart in charts
        for suffix in dict.fromkeys(formats)
    ]


def _save(path: Path, content: str | bytes, note: Note) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return write_or_beside(path, content, note)
