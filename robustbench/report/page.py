"""The report: one HTML page that needs no other file."""

import base64
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd

from robustbench.report import claims, paper
from robustbench.report.charts import Chart, sample_progress
from robustbench.report.paper_layout import paper_layout
from robustbench.report.paper_races import WINNING
from robustbench.report.paper_scope import left_out, master_share, replaced, stand_ins
from robustbench.report.plots import draw_chart
from robustbench.report.runs import caveats, described, distinct, shown_limits
from robustbench.report.table import ReportTable
from robustbench.solvers.registry import SOLVERS

_MAX_ROWS = 300
_MAX_CAUSE = 400


def render_page(
    every_run: pd.DataFrame, tables: Sequence[ReportTable], charts: Sequence[Chart]
) -> str:
    runs = distinct(every_run)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = (files("robustbench.report") / "page.html").read_text(encoding="utf-8")
    progress, failed = sample_progress(runs), every_run["failed"]
    by_name = {table.name: table for table in tables}
    return environment.from_string(template).render(
        paper=_beside_the_paper(runs, by_name),
        runs=len(runs),
        instances=runs["instance"].nunique(),
        solved=runs["solved"].sum(),
        failed=failed.sum(),
        wrong=every_run["wrong"].sum(),
        caveats=caveats(every_run),
        tables=by_name,
        seeks_bounds=(runs["root_only"] | (runs["status"] == "bound")).any(),
        max_rows=_MAX_ROWS,
        charts={chart.name: (chart.title, _embedded(draw_chart(chart, "svg"))) for chart in charts},
        progress=progress and _embedded(draw_chart(progress, "svg")),
        failures=_by_cause(every_run[failed]),
        unsolved=_by_cause(runs[~runs["solved"] & ~runs["failed"]]),
        machines=_setups(runs["machine"]),
        versions=_setups(runs["versions"]),
        time_limits=shown_limits(runs["time_limit"], "s"),
    )


def _beside_the_paper(runs: pd.DataFrame, tables: dict[str, ReportTable]) -> dict[str, Any] | None:
    """What the page says of the paper, if any of its tables has a run."""
    layout = paper_layout(runs, tables)
    if not layout:
        return None
    judged, is_stand_in = claims.claims(runs), paper.is_stand_in(runs)
    is_judged = is_stand_in.any() or not all(claim.lacks_runs for claim in judged)
    is_the_papers = (runs["paper"] | is_stand_in) & runs["solver"].isin(SOLVERS)
    return {
        "citation": paper.CITATION,
        "is_reproduction": is_judged and is_the_papers.all(),
        "claims": judged if is_judged else [],
        "tally": claims.tally(judged),
        "scope": claims.SCOPE,
        "winning": WINNING,
        "stand_ins": stand_ins(runs),
        "left_out": left_out(runs, tables, judged),
        "replaced": replaced(runs),
        "master_share": master_share(runs),
        "layout": layout,
    }


def _embedded(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _by_cause(runs: pd.DataFrame) -> list[dict[str, Any]]:
    """Runs that ended alike share a row, which keeps the page small."""
    causes = runs["error"].map(
        lambda text: text if len(text) <= _MAX_CAUSE else text[:_MAX_CAUSE] + "…"
    )
    groups = runs.assign(error=causes).groupby(["label", "status", "error"])["instance"]
    return [
        {
            "config": config,
            "status": status,
            "cause": cause,
            "instances": sorted(set(instances)),
            "runs": len(instances),
        }
        for (config, status, cause), instances in groups
    ]


def _setups(texts: pd.Series) -> list[tuple[int, dict[str, str]]]:
    return [(runs, described(text)) for text, runs in texts[texts != ""].value_counts().items()]
