"""A report as titled tables, which each output format then sets in its own way."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from rcflow.evaluation.profiling.compare import counterpart
from rcflow.evaluation.profiling.peers import PAPER_RECIPE
from rcflow.evaluation.profiling.report import PERCENTILES, Result, Run, Settings


@dataclass(frozen=True)
class Section:
    title: str
    rows: list[list[str]]  # the first is the header
    labels: int  # columns of text, before those of figures
    notes: list[str] = field(default_factory=list)


def case_names(results: Sequence[Result]) -> list[str]:
    """Preset and backend, and whichever other settings differ."""
    forms = {"precision": "{}", "shape": "{}", "batch": "batch {}", "threads": "threads {}"}
    varied = [name for name in forms if name in _varied(results)]
    return [
        ", ".join(
            [
                f"{each.preset} on {each.backend}",
                *(forms[n].format(getattr(each, n)) for n in varied),
            ]
        )
        for each in results
    ]


def latency_section(run: Run, first: Run) -> Section:
    varied = ["preset", "backend", *(n for n in Settings._fields[2:] if n in _varied(run.results))]
    rows = [
        {name: str(getattr(result, name)) for name in varied} | _figures(result, run, first)
        for result in run.results
    ]
    columns = [name for name in rows[0] if any(row[name] for row in rows)]
    table = [columns, *([row[name] or "-" for name in columns] for row in rows)]
    fixed = [
        f"{name} {getattr(run.results[0], name)}"
        for name in (*Settings._fields[2:], "pilots")
        if len({getattr(result, name) for result in run.results}) == 1
    ]
    machine = run.machine
    peak = f", peak {run.peak_gflops:.0f} GFLOP/s" if run.peak_gflops else ""
    notes = [
        f"{run.model} on {run.source} at {run.snr_db:g} dB SNR; {', '.join(fixed)}",
        f"{machine.get('cpu')}, {machine.get('instruction_set')} kernels{peak}; GPU: "
        f"{machine.get('gpu')}" + (f"; pinned to cores {run.pinned_to}" if run.pinned_to else ""),
    ]
    if run.period_us:
        notes.append(
            f"One call every {run.period_us:g} us, due {run.deadline_us:g} us after its slot starts"
        )
    if any(cell.endswith("*") for row in table for cell in row):
        notes.append("* too few calls for this percentile; raise --calls")
    notes += [f"Skipped: {name}: {reason}" for name, reason in run.skipped.items()]
    return Section(f"Latency of a whole call, in ms: {run.label}", table, len(varied), notes)


def breakdown_sections(run: Run) -> list[Section]:
    sections = []
    for result, name in zip(run.results, case_names(run.results), strict=True):
        if not result.operations:
            continue
        total = sum(operation.ms for operation in result.operations) or 1e-9
        flops = sum(operation.flops for operation in result.operations)
        rows = [["operation", "kind", "us", "share", "GFLOP/s", "of peak"]]
        entries = [(each.name, each.kind, each.ms, each.flops) for each in result.operations]
        for label, kind, ms, count in [*entries, ("total", "", total, flops)]:
            rate = count / ms / 1e6 if ms else 0
            rates = (
                [f"{rate:.0f}", f"{rate / run.peak_gflops:.0%}"]
                if rate and run.peak_gflops
                else ["-", "-"]
            )
            rows.append([label, kind, f"{1e3 * ms:.1f}", f"{ms / total:.1%}", *rates])
        note = "GFLOP/s counts a plain convolution's operations, so Winograd's can pass the peak"
        sections.append(Section(f"Median call by operation: {name}", rows, 2, [note] * bool(flops)))
    return sections


def _varied(results: Sequence[Result]) -> set[str]:
    return {n for n in Settings._fields if len({getattr(each, n) for each in results}) > 1}


def _figures(result: Result, run: Run, first: Run) -> dict[str, str]:
    def shown(value: float | None, style: str) -> str:
        return "" if value is None else format(value, style)

    figures, calls = result.figures(), len(result.samples_ms)
    cells = {"NMSE dB": shown(result.nmse_db, ".2f")}
    for name, level in PERCENTILES.items():
        too_few = level < 100 and round(calls * (100 - level), 6) < 100
        cells[name.removesuffix("_ms")] = _milliseconds(figures[name]) + "*" * too_few
    alike = [
        each for each in run.results if (each.shape, each.batch) == (result.shape, result.batch)
    ]
    best = min(each.p50_ms for each in alike if each.preset == result.preset)
    paper = next((each.p50_ms for each in alike if each.preset == PAPER_RECIPE), None)
    before = None if run is first else counterpart(result, run, first)
    return cells | {
        "device": shown(result.device_ms, ".3f"),
        "missed": f"{result.missed}/{result.slots}" if result.slots else "",
        "items/s": f"{figures['items_per_s']:.0f}",
        "set-up": f"{result.setup_ms:.0f}",
        "first": _milliseconds(result.first_call_ms),
        "MB": shown(result.memory_mb, ".1f"),
        "calls": str(calls),
        "p50/best": f"{result.p50_ms / best:.2f}",
        "paper/p50": shown(paper and paper / result.p50_ms, ".0f"),
        f"p50/{first.label}": shown(result.p50_ms / before.p50_ms if before else None, ".2f"),
    }


def _milliseconds(value: float) -> str:
    return f"{value:.{3 if value < 1 else 2 if value < 100 else 0}f}"
