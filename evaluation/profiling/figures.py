"""The latency distribution, and the frontier of accuracy against latency."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from rcflow.evaluation.plots import use_log
from rcflow.evaluation.profiling.report import Run
from rcflow.evaluation.profiling.sections import case_names

_SLOT_MS = 0.5


def render(draw: Callable[[Sequence[Run], Figure], None], runs: Sequence[Run], kind: str) -> bytes:
    # Users' names are text, whatever dollar signs they hold.
    with matplotlib.rc_context({"text.parse_math": False}):
        figure, stream = Figure((9, 4.4), dpi=120, layout="constrained"), io.BytesIO()
        draw(runs, figure)
        figure.savefig(stream, format=kind, metadata={"Date": None} if kind == "svg" else None)
    return stream.getvalue()


def draw_distribution(runs: Sequence[Run], figure: Figure) -> None:
    """A row for each case: all its calls, with marks at the median and the 99th percentile."""
    rows = [
        (f"{run.label}: {name}" if len(runs) > 1 else name, np.array(result.samples_ms))
        for run in runs
        for result, name in zip(run.results, case_names(run.results), strict=True)
    ]
    figure.set_figheight(min(1.3 + 0.32 * len(rows), 200))
    axes = figure.subplots()
    for row, (_, samples) in enumerate(rows):
        density, edges = np.histogram(
            np.log(samples), 40, (np.log(samples.min()) - 0.02, np.log(samples.max()) + 0.02)
        )
        # The square root keeps a lone slow call visible.
        height = 0.42 * np.sqrt(density / density.max())
        axes.stairs(
            row + height, np.exp(edges), baseline=row - height, fill=True, alpha=0.6, color="C0"
        )
    for level, marker, label in (50, "k|", "median"), (99, "C1x", "p99"), (100, "C3.", "maximum"):
        axes.plot(
            [np.percentile(samples, level) for _, samples in rows],
            range(len(rows)),
            marker,
            label=label,
        )
    axes.set_yticks(range(len(rows)), [name for name, _ in rows], fontsize="small")
    axes.set_ylim(len(rows) - 0.4, -0.6)
    _latency_axis(axes, "latency of a call (ms)")
    figure.legend(loc="outside upper right", ncols=3, fontsize="small", frameon=False)


def draw_frontier(runs: Sequence[Run], figure: Figure) -> None:
    """A line joins the presets of each backend."""
    axes = figure.subplots()
    lines: dict[str, list[tuple[float, float, str]]] = {}
    for run in runs:
        for result, name in zip(run.results, case_names(run.results), strict=True):
            if result.nmse_db is not None:
                series = (f"{run.label}: " if len(runs) > 1 else "") + name.partition(" on ")[2]
                lines.setdefault(series, []).append((result.p50_ms, result.nmse_db, result.preset))
    for index, points in enumerate(lines.values()):
        latency, error, presets = zip(*sorted(points), strict=True)
        axes.plot(latency, error, marker="os^vDPX"[index % 7], linewidth=1)
        for point in zip(latency, error, presets, strict=True) if index == 0 else ():
            axes.annotate(
                point[2],
                point[:2],
                (-5, -11),
                textcoords="offset points",
                ha="right",
                fontsize="small",
            )
    axes.axvline(_SLOT_MS, color="grey", linestyle=":")
    axes.legend(
        axes.lines,
        [*lines, f"a {_SLOT_MS} ms slot"],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize="small",
    )
    _latency_axis(axes, "median latency of a call (ms)")
    axes.margins(0.12)
    axes.set_ylabel("NMSE (dB)")
    axes.set_title(
        "; ".join(dict.fromkeys(f"{run.source}, {run.snr_db:g} dB SNR" for run in runs)),
        fontsize="medium",
    )


def _latency_axis(axes: Any, label: str) -> None:
    use_log(axes.set_xscale, axes.xaxis)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.set_xlabel(label)
    axes.grid(alpha=0.3)
