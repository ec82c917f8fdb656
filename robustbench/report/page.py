"""The report: one HTML page that needs no other file."""

import base64
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd

from robustbench.report import paper
from robustbench.report.claims import SCOPE, claims
from robustbench.report.plots import draw_chart, draw_histories
from robustbench.report.profiles import Chart
from robustbench.report.runs import FAILURES, caveats, described, distinct
from robustbench.report.summaries import best_known
from robustbench.report.table import ReportTable

_MAX_ROWS = 300
_MAX_CAUSE = 400
_HISTORIES = 4


def render_page(
    every_run: pd.DataFrame, tables: Sequence[ReportTable], charts: Sequence[Chart]
) -> str:
    runs = distinct(every_run)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = (files("robustbench.report") / "page.html").read_text(encoding="utf-8")
    histories = _histories(runs)
    failed = every_run["status"].isin(FAILURES)
    return environment.from_string(template).render(
        citation=paper.CITATION,
        runs=len(runs),
        instances=runs["instance"].nunique(),
        solved=runs["solved"].sum(),
        failed=failed.sum(),
        caveats=caveats(every_run) + _conflicts(every_run),
        scope=SCOPE,
        claims=claims(runs),
        tables={table.name: table for table in tables},
        max_rows=_MAX_ROWS,
        charts=[(chart.title, _embedded(draw_chart(chart, "svg"))) for chart in charts],
        histories=_embedded(draw_histories(histories)) if histories else None,
        failures=_by_cause(every_run[failed]),
        unsolved=_by_cause(runs[~runs["solved"] & ~runs["status"].isin(FAILURES)]),
        machines=_setups(runs["machine"]),
        versions=_setups(runs["versions"]),
        time_limits=sorted(set(runs["time_limit"])),
    )


def _embedded(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _histories(runs: pd.DataFrame) -> list[pd.DataFrame]:
    """The runs of a few instances: of each size, the one with most solvers, then most time."""
    recorded = runs["history"].map(lambda points: isinstance(points, list) and len(points) > 0)
    runs = runs[recorded & (runs["status"] != "error")]
    runs = runs if runs["root_only"].all() else runs[~runs["root_only"]]
    runs = runs[runs["threads"] == runs.groupby("instance")["threads"].transform("min")]
    by_instance = runs.groupby("instance")
    ranked = runs.assign(
        solvers=by_instance["solver"].transform("nunique"),
        total=by_instance["time"].transform("sum"),
    ).sort_values(["solvers", "total"], ascending=False)
    sizes = ["problem", "uncertainty", "nodes", "scenarios", "size"]
    chosen = ranked.drop_duplicates(sizes)["instance"]
    # Variants of one solver run so close together that they would hide each other.
    variant = (runs["config"] != runs["solver"]) & (runs["config"] != paper.BB_SD)
    runs = runs.iloc[variant.argsort(kind="stable")].drop_duplicates(["instance", "solver"])
    return [runs[runs["instance"] == name] for name in chosen.head(_HISTORIES)]


def _conflicts(runs: pd.DataFrame) -> list[str]:
    best = best_known(runs).frame
    names = best.loc[best["status"] == "conflict", "instance"].tolist()
    if not names:
        return []
    listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
    return [f"A bound exceeds a solution's cost on {listed}: a solver is wrong. Run `verify`."]


def _by_cause(runs: pd.DataFrame) -> list[dict[str, Any]]:
    """Runs that ended alike share a row, which keeps the page small."""
    causes = runs["error"].map(lambda text: text[:_MAX_CAUSE] + "…" * (len(text) > _MAX_CAUSE))
    groups = runs.assign(error=causes).groupby(["config", "status", "error"])["instance"]
    return [
        {"config": config, "status": status, "cause": cause, "instances": sorted(instances)}
        for (config, status, cause), instances in groups
    ]


def _setups(texts: pd.Series) -> list[tuple[int, dict[str, str]]]:
    return [(runs, described(text)) for text, runs in texts[texts != ""].value_counts().items()]
