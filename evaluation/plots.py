"""Figures, drawn without a display."""

from __future__ import annotations

import itertools
from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from rcflow.evaluation.accuracy import Curves
from rcflow.runtime.errors import InputError
from rcflow.runtime.files import atomic_write


def plot_format(path: Path) -> str:
    suffix = path.suffix.lower().removeprefix(".")
    if suffix not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"--plot: expected a name that ends in .png, .svg or .pdf, got {path}")
    return suffix


def plot_accuracy(curves: Curves, title: str, path: Path) -> None:
    figure = Figure((7, 4.5), dpi=130, layout="constrained")
    axes = figure.subplots()
    for (name, values), marker in zip(curves.nmse_db.items(), itertools.cycle("os^vDx")):
        is_baseline = name not in curves.err_var_offset_db
        axes.plot(curves.snr_db, values, "--" if is_baseline else "-", marker=marker, label=name)
    axes.set(xlabel="SNR (dB)", ylabel="NMSE (dB)")
    axes.set_title(title, parse_math=False)
    axes.grid(alpha=0.3)
    for label in axes.legend().get_texts():
        label.set_parse_math(False)
    with atomic_write(path) as stream:
        figure.savefig(stream, format=plot_format(path))
