"""Pictures of profiles and of a search's progress. Dashes and markers keep them legible in grey."""

import io
import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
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
from robustbench.report.drawing import noting_missing_glyphs
from robustbench.report.profiles import Chart, Profile

_COLOURS = ("#0072b2", "#d55e00", "#000000", "#009e73", "#a2488a", "#8c6d00", "#666666")
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_MARKERS = "os^Dv<>p*hd"
_MAX_STEPS = 400
_MARKERS_PER_CURVE = 6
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
_MEASURES = {"time": "time", "iterations": "iterations", "nodes": "tree nodes"}


def draw_chart(chart: Chart, image_format: str, note: Note | None = None) -> bytes:
    configs = sorted({config for panel in chart.panels for config in panel.costs})
    return _draw(chart.title, chart.panels, configs, _profile_panel, image_format, note)


def draw_histories(instances: Sequence[pd.DataFrame]) -> bytes:
    """One panel for each instance's runs, as SVG."""
    configs = sorted({config for runs in instances for config in runs["config"]})
    title = "Incumbent (falling) and bound (rising)"
    return _draw(title, instances, configs, _history_panel, "svg", None)


def _draw(
    title: str,
    panels: Sequence[Any],
    configs: list[str],
    draw_panel: Callable[[Axes, Any, list[str]], None],
    image_format: str,
    note: Note | None,
) -> bytes:
    columns = 3 if len(panels) == 3 else min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    width = (6.4, 9.0, 11.0)[columns - 1]
    labels = [textwrap.fill(config, 60) for config in configs]
    across = max(1, min(len(labels), int(width / (0.9 + 0.075 * min(60, max(map(len, labels)))))))
    height = 3.1 * rows + 0.5 + 0.22 * math.ceil(len(labels) / across)
    # An SVG file holds its labels as text, for the viewer's own fonts.
    note = note if note and image_format != "svg" else lambda _: None
    with matplotlib.style.context(["default", _SETTINGS]), noting_missing_glyphs(note):
        figure = Figure(figsize=(width, height), layout="constrained")
        figure.suptitle(title, fontweight="bold")
        for number, panel in enumerate(panels, 1):
            draw_panel(figure.add_subplot(rows, columns, number), panel, configs)
        handles = [Line2D([], [], **_style(index)) for index in range(len(configs))]
        # Matplotlib would hide a label that starts with an underscore.
        labels = [f" {label}" if label.startswith("_") else label for label in labels]
        figure.legend(
            handles, labels, loc="outside lower center", ncols=across, handlelength=4, frameon=False
        )
        image = io.BytesIO()
        figure.savefig(image, format=image_format, dpi=130, metadata=_METADATA.get(image_format))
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


def _profile_panel(axes: Axes, profile: Profile, configs: list[str]) -> None:
    values = profile.values
    finite = values.to_numpy()[np.isfinite(values.to_numpy())]
    low = 1.0 if profile.relative or not finite.size else finite.min() / 1.1
    high = low * max(finite.max(initial=low) / low, 1.9) ** 1.06
    _logarithmic(axes, low, high)
    for config in values:
        ordered = np.sort(values[config].to_numpy())
        steps = np.unique(np.r_[low, ordered[np.isfinite(ordered)], high])
        if steps.size > _MAX_STEPS:
            steps = np.geomspace(low, high, _MAX_STEPS)
        shares = np.searchsorted(ordered, steps, side="right") / ordered.size
        _staircase(axes, steps, shares, configs.index(config), len(configs))
    measure = _MEASURES[profile.metric]
    absolute = f"{measure} (s)" if profile.metric == "time" else measure
    counted = f"{len(values)} instance{'s' * (len(values) != 1)}"
    left_out = f"\n({profile.left_out} more were not run by all)" if profile.left_out else ""
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(
        title=f"{profile.title}: {counted}{left_out}",
        xlabel=f"{measure}, as a multiple of the best" if profile.relative else absolute,
        ylabel="instances solved",
        ylim=(-0.03, 1.03),
    )


def _history_panel(axes: Axes, runs: pd.DataFrame, configs: list[str]) -> None:
    histories = {run.config: _history(run) for run in runs.itertuples()}
    times = np.concatenate([history[:, 0] for history in histories.values()])
    high = times.max() * 1.3
    low = max(times.min(), high * 1e-5) / 1.3
    _logarithmic(axes, low, high)
    for config, history in histories.items():
        for values in (history[:, 1], history[:, 2]):
            known = np.isfinite(values)
            if known.any():
                _staircase(
                    axes, history[known, 0], values[known], configs.index(config), len(configs)
                )
    axes.set(title=runs["instance"].iloc[0], xlabel="time (s)", ylabel="worst-case cost")
    axes.ticklabel_format(axis="y", useOffset=False)
    _zoom(axes, histories.values())


def _history(run: Any) -> Floats:
    """Rows of (time, bound, objective), ending with the run's result."""
    points = np.array([*run.history, (run.time, run.bound, run.objective)], dtype=float)
    points[:, 0] = np.fmax.accumulate(np.fmax(points[:, 0], 1e-6))
    return points[np.unique(np.linspace(0, len(points) - 1, _MAX_STEPS).round().astype(int))]


def _zoom(axes: Axes, histories: Iterable[Floats]) -> None:
    """A solver's first values can be so far off that they would flatten everything else."""
    tails = np.concatenate([history[len(history) // 4 :, 1:].ravel() for history in histories])
    tails = tails[np.isfinite(tails)]
    if tails.size and (spread := np.ptp(tails)) > 0:
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, tails.min() - spread), min(top, tails.max() + spread))


def _staircase(axes: Axes, x: Floats, y: Floats, index: int, curves: int) -> None:
    style = _style(index)
    axes.step(x, y, where="post", **{**style, "marker": None})
    # Each curve has its markers at other places, so that equal curves can be told apart.
    places = (np.arange(_MARKERS_PER_CURVE) + (index + 0.5) / curves) / _MARKERS_PER_CURVE
    low, high = axes.get_xlim()
    marked = low * (high / low) ** places
    marked = marked[(x[0] <= marked) & (marked <= x[-1])]
    marked = marked if marked.size else x[-1:]
    heights = y[np.searchsorted(x, marked, side="right") - 1]
    axes.plot(marked, heights, **{**style, "linestyle": "none"})


def _logarithmic(axes: Axes, low: float, high: float) -> None:
    axes.set(xscale="log", xlim=(low, high))
    if high / low < 4:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
