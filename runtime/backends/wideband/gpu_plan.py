"""Fills the structs of kernels/cuda/wideband/plan.cuh."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.backends.gpu import layout
from rcflow.runtime.backends.gpu.buffers import Buffers, uploaded
from rcflow.runtime.backends.gpu.device import Device
from rcflow.runtime.backends.wideband.gpu_networks import coefficients, steps_of
from rcflow.runtime.panel import Panel
from rcflow.runtime.solver.wideband import antenna_bases
from rcflow.runtime.solver.wideband.delay_basis import FILL
from rcflow.runtime.solver.wideband.delay_profile import grid_size
from rcflow.runtime.solver.wideband.doubt import missing_share
from rcflow.runtime.solver.wideband.pilots import PilotKind
from rcflow.runtime.solver.wideband.problem import Problem

_KINDS = {
    PilotKind.ORTHOGONAL: layout.ORTHOGONAL_PILOTS,
    PilotKind.SHARED: layout.SHARED_PILOTS,
    PilotKind.VARYING: layout.VARYING_PILOTS,
}


def band_plan(device: Device, problem: Problem, slots: int) -> NDArray[Any]:
    """All but its tensors and its call."""
    pilots, steps, settings = problem.pilots, steps_of(problem), problem.basis_settings
    positions, (_, pilot_count, rank) = pilots.positions, pilots.right.shape

    def described(basis: antenna_bases.AntennaBasis) -> NDArray[Any]:
        size, antennas = basis.analysis.shape
        return layout.record(
            "AntennaBasis",
            size=size,
            antennas=antennas,
            is_beams=basis.is_beams,
            analysis=device.upload(basis.analysis.astype(np.complex64)) if basis.is_beams else 0,
            **uploaded(device, np.float32, near=basis.near, far=basis.far),
        )

    @functools.cache
    def basis(panel: Panel, use_beams: bool, shift: tuple[int, ...]) -> NDArray[Any]:
        if use_beams and antenna_bases.has_beams(panel):
            return described(antenna_bases.beams(panel, shift))
        return described(antenna_bases.eigenbasis(np.eye(panel.antennas)))

    table = [
        layout.record(
            "BandStep",
            rx=basis(problem.rx, step.beams, step.shift[:2]),
            tx=basis(problem.tx, step.beams, step.shift[2:]),
            momentum=step.momentum_percent / 100,
        )
        for step in steps
    ]
    nearest = np.searchsorted((positions[:-1] + positions[1:]) / 2, np.arange(pilots.subbands))
    plan = layout.record(
        "BandPlan",
        kind=_KINDS[pilots.kind],
        subbands=pilots.subbands,
        count=len(positions),
        rx=problem.rx.antennas,
        tx=problem.tx.antennas,
        pilots=pilot_count,
        rank=rank,
        lefts=len(pilots.left),
        rights=len(pilots.right),
        measured=pilots.measurements,
        has_rays=bool(steps[0].rays),
        step_count=len(steps),
        most_components=min(settings.most_components, len(positions)),
        refinements=settings.refinements,
        scale=pilots.scale,
        period=pilots.period,
        seen=pilots.seen,
        coherence=problem.coherence,
        missing_share=missing_share(pilots),
        threshold=settings.threshold,
        faint_share=settings.faint_share,
        steps=device.upload(np.array(table, layout.struct("BandStep"))),
        work=device.upload(_work(device, problem, slots, rank, pilot_count)),
        **uploaded(device, np.int32, positions=positions, nearest=nearest),
        **uploaded(device, np.float32, singular=pilots.singular),
        **uploaded(
            device,
            np.complex64,
            **{n: getattr(pilots, n) for n in ("left", "right", "adjoint", "coverage")},
        ),
    )
    if steps[0].rays:
        plan["fine_rx"] = described(
            antenna_bases.beams(problem.rx, oversampling=problem.rx_oversampling)
        )
        for name, tapered in ("fine_tx", False), ("tapered_tx", True):
            plan[name] = described(antenna_bases.beams(problem.tx, oversampling=2, tapered=tapered))
    return plan


def matrix_scratch(buffers: Buffers, rows: int) -> NDArray[Any]:
    return buffers.records(
        "MatrixScratch",
        **buffers.of(np.complex128, matrix=rows**2, vectors=rows**2, rotations=rows + 1),
        **buffers.of(np.float64, values=rows),
        **buffers.of(np.int32, order=rows),
    )


def profile_scratch(
    device: Device, items: int, span: int, rank: int, delays: int, largest_matrix: int
) -> NDArray[Any]:
    """For profiles over up to `span` subbands, that are refined with `rank` rows of atoms."""
    size, buffers, rows = grid_size(span), Buffers(device, items), max(rank, largest_matrix)
    turns = np.exp(2j * np.pi * np.arange(4 * size) / (4 * size))
    return buffers.records(
        "ProfileScratch",
        period=len(turns),
        square=matrix_scratch(buffers, rows),
        turns=device.upload(turns.astype(np.complex64)),
        wide_turns=device.upload(turns),
        **buffers.of(np.complex64, taps=size * layout.FFT_COLUMNS),
        **buffers.of(np.float64, coarse=size, fine=2 * size, power=2 * size),
        **buffers.of(np.int32, points=2 * size),
        **buffers.of(np.complex128, atoms=rank * delays, filters=rank * delays, covariance=rank**2),
    )


def _work(
    device: Device, problem: Problem, slots: int, rank: int, pilot_count: int
) -> NDArray[Any]:
    pilots, buffers, has_rays = (
        problem.pilots,
        Buffers(device, slots),
        bool(steps_of(problem)[0].rays),
    )
    count, subbands, span = (
        len(pilots.positions),
        pilots.subbands,
        int(np.ptp(pilots.positions)) + 1,
    )
    rx, tx = coefficients(problem, layout.MAIN_PASS)
    rows, columns = coefficients(problem, layout.RAYS_PASS) if has_rays else (rx, tx)
    most, delays = min(problem.basis_settings.most_components, count), 2 * grid_size(span)
    segments = count // max(math.floor(FILL * most / 2), 1) + 1  # no cut leaves a shorter one
    signal, cells, measured = count * rx * tx, count * rows * columns, count * rx * rank
    scratch, loops = (
        max(cells, subbands * rx * tx, rx * pilot_count),
        pilots.kind is not PilotKind.ORTHOGONAL,
    )

    arrays = {
        **buffers.of("Slot", slot=1),
        **buffers.of("Segment", segments=segments),
        **buffers.of(np.int32, ranges=2 * segments),
        **buffers.of(np.complex128, overlap=delays, span=most * count),
        **buffers.of(
            np.float64,
            unspanned=delays,
            shares=rx,
            variances=count,
            errors=subbands,
            missed=subbands,
        ),
        **buffers.of(
            np.complex64,
            vectors=count * most,
            between=subbands * most * (count < subbands),
            y=count * rx * pilot_count,
            received=measured,
            h=subbands * rx * tx,
            rx_vectors=segments * rx**2,
            tx_vectors=segments * tx**2,
            guide=most * rows * columns,
            answer=count * rows * tx,
            **dict.fromkeys(("estimate", "previous"), signal),
            **dict.fromkeys(("mean", "last_mean"), signal * loops),
            **dict.fromkeys(("residual", "last_residual"), measured * loops),
            **dict.fromkeys(("rays", "last_rays"), cells * has_rays),
            **dict.fromkeys(("last", "change"), cells),
            **dict.fromkeys(("first_scratch", "second_scratch"), scratch),
        ),
        **buffers.of(
            np.float32,
            powers=5 * most * rows * columns,
            row_means=4 * most * rows,
            column_means=4 * most * columns,
            figures=max(5 * most, count, rows, columns),
            **dict.fromkeys(("error", "divergence"), count * rows),
        ),
    }
    varies = pilots.kind is PilotKind.VARYING

    def twin(dtype: Any, shared: NDArray[Any], size: int) -> NDArray[Any]:
        """The array on components, which only pilots that vary need apart."""
        return buffers.of(dtype, own=size)["own"] if varies else shared

    sizes = {"previous": signal, "rays": cells * has_rays, "answer": count * rows * tx}
    arrays |= {f"{name}_inside": twin(np.complex64, arrays[name], n) for name, n in sizes.items()}
    arrays |= {
        f"{name}_inside": twin(np.float32, arrays[name], count * rows)
        for name in ("error", "divergence")
    }
    arrays |= {"z": arrays["received"]} if varies else buffers.of(np.complex64, z=measured)
    for name, lines in ("main", count * rx), ("fine", count * rows * has_rays):
        view = buffers.of(np.complex64, x=lines * tx) | buffers.of(np.float32, variance=lines)
        arrays[name] = buffers.records(
            "View", inside=twin(np.complex64, view["x"], lines * tx), **view
        )
    profile = profile_scratch(device, slots, span, most, delays, max(rx, tx))
    return buffers.records("BandWork", profile=profile, **arrays)
