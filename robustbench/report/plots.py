"""Drawing charts. Dashes and markers keep them legible in grey."""

import io
import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import (
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    PercentFormatter,
)

from robustbench.core.arrays import Floats
from robustbench.core.text import Note
from robustbench.report.charts import METRICS, Chart, LegendEntry, Profile, Scatter, Timeline, Trend
from robustbench.report.drawing import noting_missing_glyphs
from robustbench.report.table import counted

_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#000000", "#a2488a", "#e69f00", "#56b4e9", "#8c6d00"),
    *("#b2182b", "#666666", "#5e3c99", "#6b8e23", "#e7298a"),
)
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_MARKERS = "os^Dv<>p*hd"
_GUIDE: dict[str, Any] = {"color": "#777777", "linewidth": 0.8, "zorder": 1.5}
_WIDTHS = {1: 4.8, 2: 7.2, 3: 10.0}
"""In inches, by the number of panels across. One panel is as wide as the text of an article."""
_PANEL_HEIGHT, _SQUARE, _LINE, _HANDLE, _CHARACTER = 2.7, 4.2, 0.2, 0.75, 0.075
_LONGEST_LABEL = 60
_MAX_STEPS = 400
_MARKERS_PER_CURVE = 6
_WIDEST_LINEAR_GAP = 0.25
_WIDEST_LINEAR_SPAN, _MOST_OWN_TICKS = 20, 8
_ENDINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "solved": ("", {"marker": ".", "markersize": 4, "alpha": 0.5}),
    "unproven": ("ended without a proof", {"marker": "+", "markersize": 5}),
    "limit": ("unsolved, at the limit", {"marker": "o", "markersize": 11, "fillstyle": "none"}),
    "failed": ("failed or wrong", {"marker": "x", "markersize": 7, "zorder": 4}),
}
"""How a run's point is explained and drawn."""
_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e4e4e4",
    "svg.fonttype": "none",
    "svg.hashsalt": "robustbench",
    "pdf.fonttype": 42,
}
# Without a date, the same runs give the same bytes.
_METADATA: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}

Legend = Mapping[str, LegendEntry]


def draw_chart(chart: Chart, image_format: str, note: Note | None = None) -> bytes:
    panels = chart.panels
    columns = 3 if len(panels) == 3 else min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    shown = [chart.legend[c] for c in sorted({c for panel in panels for c in panel.configs})]
    labels = [textwrap.fill(entry.label, _LONGEST_LABEL) for entry in shown]
    width, longest = _WIDTHS[columns], min(_LONGEST_LABEL, max(map(len, labels), default=0))
    across = max(1, min(len(labels), int(width / (_HANDLE + _CHARACTER * longest))))
    # A scatter plot has no curves, and is square.
    panel_height = _PANEL_HEIGHT if shown else min(width / columns, _SQUARE)
    height = panel_height * rows + _LINE * (2 + math.ceil(len(labels) / across))
    # An SVG file holds its labels as text, for the viewer's own fonts.
    note = note if note and image_format != "svg" else lambda _: None
    with matplotlib.style.context(["default", _SETTINGS]), noting_missing_glyphs(note):
        figure = Figure(figsize=(width, height), layout="constrained")
        figure.suptitle(chart.title, fontweight="bold")
        for number, panel in enumerate(panels, 1):
            _PANELS[type(panel)](figure.add_subplot(rows, columns, number), panel, chart.legend)
        if shown:
            handles = [Line2D([], [], **_style(entry.style)) for entry in shown]
            # Matplotlib would hide a label that starts with an underscore.
            labels = [f" {label}" if label.startswith("_") else label for label in labels]
            place: Any = "outside lower center"
            figure.legend(handles, labels, loc=place, ncols=across, handlelength=4, frameon=False)
        image = io.BytesIO()
        figure.savefig(image, format=image_format, dpi=150, metadata=_METADATA.get(image_format))
    return image.getvalue()


def _style(index: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 5,
        "markerfacecolor": "white",
        "linewidth": 1.5,
    }


def _profile_panel(axes: Axes, profile: Profile, legend: Legend) -> None:
    values, metric = profile.values, METRICS[profile.metric]
    finite = values.to_numpy()[np.isfinite(values.to_numpy())]
    if metric.is_gap:
        low, high = 0.0, 1.1 * finite.max(initial=0) or 0.01
        _percentages(axes, high)
        xlabel = metric.name
    else:
        low = 1.0 if profile.relative or not finite.size else finite.min() / 1.1
        high = low * max(finite.max(initial=low) / low, 1.9) ** 1.06
        axes.set(xscale="log", xlim=(low, high))
        _plain_ticks(axes.xaxis, high / low)
        xlabel = metric.name + (", as a multiple of the best" if profile.relative else metric.unit)
    for place, config in enumerate(values):
        ordered = np.sort(values[config].to_numpy())
        steps = np.unique(np.r_[low, ordered[np.isfinite(ordered)], high])
        if steps.size > _MAX_STEPS:
            steps = np.r_[low, _spread(axes, np.linspace(0, 1, _MAX_STEPS)[1:])]
        shares = np.searchsorted(ordered, steps, side="right") / ordered.size
        _staircase(axes, steps, shares, legend[config], (place + 0.5) / values.shape[1])
    left_out = f"\n({profile.left_out} more were not run by all)" if profile.left_out else ""
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(
        title=f"{profile.title}: {counted(len(values), 'instance')}{left_out}",
        xlabel=xlabel,
        ylabel=metric.reached or "instances solved",
        ylim=(-0.03, 1.03),
    )


def _scatter_panel(axes: Axes, scatter: Scatter, legend: Legend) -> None:
    times, solved = scatter.comparison.times, scatter.comparison.solved.all(axis=0)
    errors = scatter.comparison.errors.any(axis=0)
    ends = times.min() / 1.6, times.max() * 1.6
    axes.set(xscale="log", yscale="log", xlim=ends, ylim=ends, aspect="equal")
    for axis, config in ((axes.xaxis, scatter.across), (axes.yaxis, scatter.up)):
        _plain_ticks(axis, ends[1] / ends[0])
        axis.set_label_text(textwrap.fill(f"{legend[config].label}: time (s)", 45))
    axes.plot(ends, ends, label="equally fast", **_GUIDE)
    for label, chosen, style in (
        ("both solved", solved, {"marker": "o", "alpha": 0.6}),
        ("unsolved, at the limit", ~solved & ~errors, {"marker": "^", "markerfacecolor": "none"}),
        ("failed or wrong", errors, {"marker": "x"}),
    ):
        if chosen.any():
            axes.plot(
                *times[:, chosen],
                label=label,
                color="#333333",
                markersize=4.5,
                linestyle="none",
                **style,
            )
    axes.legend(loc="best", fontsize=8)
    axes.set_title(f"{scatter.title}: {counted(times.shape[1], 'instance')}")


def _trend_panel(axes: Axes, trend: Trend, legend: Legend) -> None:
    points, metric = trend.points, METRICS[trend.metric]
    points = points.assign(x=_trend_axis(axes, points["x"]))
    for config, runs in points.groupby("config"):
        style = _style(legend[config].style)
        medians = runs.groupby("x")["y"].median()
        axes.plot(medians.index, medians, **style, zorder=3)
        for ending, same in runs.groupby("ending"):
            marks = {"color": style["color"], "linestyle": "none", **_ENDINGS[ending][1]}
            axes.plot(same["x"], same["y"], **marks)
    for ending, (label, marks) in _ENDINGS.items():
        if label and (points["ending"] == ending).any():
            axes.plot([], [], label=label, color="#333333", linestyle="none", **marks)
    if (points["ending"] != "solved").any():
        axes.legend(loc="best", fontsize=8)
    if metric.is_gap:
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))
    else:
        axes.set_yscale("log")
        _plain_ticks(axes.yaxis, points["y"].max() / points["y"].min())
    axes.set(
        title=f"{trend.title}: {counted(len(points), 'run')}",
        xlabel=trend.column,
        ylabel=textwrap.fill(f"{metric.name}{metric.unit}, with medians", 35),
    )


def _trend_axis(axes: Axes, values: pd.Series) -> pd.Series:
    """Set up the x axis, and return the place of each value on it."""
    distinct = sorted(set(values))
    if values.dtype != float:
        axes.set_xticks(range(len(distinct)), list(map(str, distinct)))
        axes.set_xlim(-0.5, len(distinct) - 0.5)
        return values.map(distinct.index)
    if 0 < _WIDEST_LINEAR_SPAN * distinct[0] < distinct[-1]:
        axes.set_xscale("log")
        _plain_ticks(axes.xaxis, distinct[-1] / distinct[0])
    if len(distinct) <= _MOST_OWN_TICKS:
        axes.set_xticks(distinct, [f"{value:g}" for value in distinct])
    return values


def _timeline_panel(axes: Axes, timeline: Timeline, legend: Legend) -> None:
    times = np.concatenate([history[:, 0] for history in timeline.histories.values()])
    high = times.max() * 1.3
    low = max(times.min(), high * 1e-5) / 1.3
    axes.set(xscale="log", xlim=(low, high))
    _plain_ticks(axes.xaxis, high / low)
    for place, (config, history) in enumerate(timeline.histories.items()):
        history = history[
            np.unique(np.linspace(0, len(history) - 1, _MAX_STEPS).round().astype(int))
        ]
        for values in (history[:, 1], history[:, 2]):
            if (known := np.isfinite(values)).any():
                offset = (place + 0.5) / len(timeline.histories)
                _staircase(axes, history[known, 0], values[known], legend[config], offset)
    if math.isfinite(timeline.best):
        axes.axhline(timeline.best, **_GUIDE)
    axes.set(title=timeline.title, xlabel="time (s)", ylabel="worst-case cost")
    axes.ticklabel_format(axis="y", useOffset=False)
    _zoom(axes, timeline.histories.values(), timeline.best)


_PANELS: dict[type, Any] = {
    Profile: _profile_panel,
    Scatter: _scatter_panel,
    Timeline: _timeline_panel,
    Trend: _trend_panel,
}


def _zoom(axes: Axes, histories: Iterable[Floats], best: float) -> None:
    """A solver's first values can be so far off that they would flatten everything else."""
    tails = np.concatenate([history[len(history) // 4 :, 1:].ravel() for history in histories])
    tails = np.append(tails, best)
    tails = tails[np.isfinite(tails)]
    if tails.size and (spread := np.ptp(tails)) > 0:
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, tails.min() - spread), min(top, tails.max() + spread))


def _staircase(axes: Axes, x: Floats, y: Floats, entry: LegendEntry, offset: float) -> None:
    """Each curve has its markers at another `offset`, so that equal curves can be told apart."""
    style = _style(entry.style)
    axes.step(x, y, where="post", **{**style, "marker": None})
    marked = _spread(axes, (np.arange(_MARKERS_PER_CURVE) + offset) / _MARKERS_PER_CURVE)
    marked = marked[(x[0] <= marked) & (marked <= x[-1])]
    marked = marked if marked.size else x[-1:]
    heights = y[np.searchsorted(x, marked, side="right") - 1]
    axes.plot(marked, heights, **{**style, "linestyle": "none"})


def _spread(axes: Axes, shares: Floats) -> Floats:
    """The values at these shares of the x axis's length, whatever its scale."""
    scale = axes.xaxis.get_transform()
    left, right = scale.transform(np.array(axes.get_xlim()))
    return scale.inverted().transform(left + shares * (right - left))


def _percentages(axes: Axes, high: float) -> None:
    """One poor solver must not squeeze the others into the margin."""
    if high > _WIDEST_LINEAR_GAP:
        axes.set_xscale("symlog", linthresh=0.01)
    axes.set_xlim(0, high)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))


def _plain_ticks(axis: Axis, span: float) -> None:
    """For a logarithmic axis whose ends are a factor of `span` apart."""
    if span < 4:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < 100 else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
