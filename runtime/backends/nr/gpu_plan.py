"""Fills the structs of kernels/cuda/nr/plan.cuh."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.backends.gpu import layout
from rcflow.runtime.backends.gpu.buffers import Buffers, uploaded
from rcflow.runtime.backends.gpu.device import Device
from rcflow.runtime.backends.nr.setup import GridSetup
from rcflow.runtime.backends.wideband.gpu_plan import matrix_scratch, profile_scratch
from rcflow.runtime.nr.delay_wiener import EXTENSION, PREDICTOR_ORDER, dft_size
from rcflow.runtime.nr.delay_windows import MOST_SHARPENED_TONES, PIECE_TONES, gaps_of
from rcflow.runtime.nr.port_filters import PortFilters
from rcflow.runtime.nr.signal import Comb, Signal
from rcflow.runtime.solver.wideband.delay_profile import grid_size


def grid_plan(device: Device, setup: GridSetup, grids: int) -> NDArray[Any]:
    """All but its call."""
    signal, rx, subbands = setup.signal, setup.rx.antennas, len(setup.signal.centres)
    sequences = [signal.sequences(slot) for slot in range(signal.slots_per_frame)]
    combs = np.array(
        [
            _comb_plan(device, signal, comb, [each[index] for each in sequences])
            for index, comb in enumerate(signal.combs)
        ],
        layout.struct("CombPlan"),
    )
    fill = layout.record("FilterPlan")
    if signal.fills_grid:
        fill = _filter_plan(device, PortFilters.between_subbands(signal))
    users, tones = grids * signal.users, int(combs["tones"].max())
    slot, span = 8 * users * subbands * rx * setup.tx.antennas, min(tones, PIECE_TONES)
    delays = 2 * grid_size(span) * (1 + max(comb.paired for comb in signal.combs))
    solver = layout.record(
        "BandCall",
        y=device.allocate(slot),
        h=device.allocate(slot),
        noise_var=device.allocate(8 * users * rx),
        err_var=device.allocate(8 * users * subbands),
        results=device.allocate(users * layout.struct("BandResult").itemsize),
    )
    buffers, signals, ports = (
        Buffers(device, grids),
        rx * len(signal.occasions),
        signal.users * signal.ports,
    )
    work = buffers.records(
        "GridWork",
        profile=profile_scratch(device, grids, span, min(tones, MOST_SHARPENED_TONES), delays, 1),
        **buffers.of("Grid", grid=1),
        **buffers.of("Window", windows=ports),
        **buffers.of(np.complex64, tones=len(combs) * tones * signals, pieces=tones * signals),
        **buffers.of(np.float64, noise=rx, openings=ports, distortion=ports * subbands),
        **buffers.of(np.float64, delays=len(combs) * delays, powers=len(combs) * delays),
    )
    return layout.record(
        "GridPlan",
        rx=rx,
        symbols=signal.symbols,
        subcarriers=signal.subcarriers,
        subbands=subbands,
        users=signal.users,
        ports=signal.ports,
        comb_count=len(combs),
        occasions=len(signal.occasions),
        run=len(signal.occasions[0]),
        most_tones=tones,
        most_delays=delays,
        fills_grid=signal.fills_grid,
        gain=signal.amplitude**2 * len(signal.occasions[0]),
        subcarrier_spacing=signal.subcarrier_spacing,
        symbol_seconds=signal.symbol_seconds,
        pilot_symbols=device.upload(np.array(signal.occasions, np.int32)),
        times=device.upload(np.mean(signal.occasions, axis=1)),
        combs=device.upload(combs),
        fill=fill,
        work=device.upload(work),
        user_work=device.upload(_user_work(Buffers(device, users), setup, combs, fill)),
        wiener=0 if setup.needs_solver else device.upload(_wiener_work(device, setup, users)),
        solver=device.upload(solver),
        separated=solver["y"],
        separated_noise=solver["noise_var"],
    )


def _comb_plan(device: Device, signal: Signal, comb: Comb, sequences: list[Any]) -> NDArray[Any]:
    """`sequences` are those of every slot of a frame, so that a call needs no table of its own."""
    positions, shifts = comb.positions(signal.subcarriers), np.array(comb.shifts)
    sent = np.array(sequences) * signal.signs(comb)[:, None]
    return layout.record(
        "CombPlan",
        tones=len(positions),
        spacing=comb.spacing,
        paired=comb.paired,
        port_count=len(comb.ports),
        filter=_filter_plan(device, PortFilters(comb, positions, signal.centres, signal.step)),
        **uploaded(device, np.int32, positions=positions, ports=comb.ports),
        **uploaded(device, np.float64, shifts=shifts, gaps=[1] if comb.paired else gaps_of(shifts)),
        **uploaded(device, np.complex64, despreading=1 / (sent * len(signal.occasions[0]))),
    )


def _filter_plan(device: Device, filters: PortFilters) -> NDArray[Any]:
    firsts, offsets, kind_of, on_taps = filters.spans
    offsets, on_taps = np.rint(2 * offsets), np.rint(2 * on_taps)
    return layout.record(
        "FilterPlan",
        taps=len(on_taps),
        places=len(firsts),
        kinds=len(offsets),
        reach=max(on_taps[-1], np.abs(on_taps[:, None] - offsets).max()),
        step=filters.step,
        spacing=filters.comb.spacing / (1 + filters.comb.paired),
        **uploaded(
            device, np.int32, on_taps=on_taps, offsets=offsets, firsts=firsts, kind_of=kind_of
        ),
    )


def _wiener_work(device: Device, setup: GridSetup, users: int) -> NDArray[Any]:
    rx, columns, buffers = setup.rx.antennas, setup.tx.antennas, Buffers(device, users)
    delays = dft_size(len(setup.signal.centres))
    return buffers.records(
        "WienerWork",
        delays=delays,
        square=matrix_scratch(buffers, max(rx, columns, PREDICTOR_ORDER + 1)),
        **uploaded(device, np.complex64, turns=np.exp(2j * np.pi * np.arange(delays) / delays)),
        **buffers.of(np.complex64, first=delays * rx * columns, second=delays * rx * columns),
        **buffers.of(np.complex64, rx_vectors=rx**2, tx_vectors=columns**2),
        **buffers.of(np.complex128, continuation=PREDICTOR_ORDER * EXTENSION),
        **buffers.of(np.float64, shares=rx, strengths=rx * columns, sums=delays, profile=delays),
    )


def _user_work(
    buffers: Buffers, setup: GridSetup, combs: NDArray[Any], fill: NDArray[Any]
) -> NDArray[Any]:
    signal, occasions = setup.signal, len(setup.signal.occasions)
    filters, ports = np.append(combs["filter"], fill), np.append(combs["port_count"], 1)
    taps, kinds, over_time = filters["taps"], filters["kinds"], (occasions + 1) * signal.symbols
    return buffers.records(
        "UserWork",
        **buffers.of(
            np.complex128,
            correlation=max(ports * (filters["reach"] + 1)),
            matrix=max(*taps, occasions) ** 2,
            filters=max(taps * ports * kinds),
            motion=over_time,
        ),
        **buffers.of(np.float64, distortion=signal.subcarriers, missed=max(ports * (kinds + 1))),
        **buffers.of(
            np.complex64,
            weights=max(*(taps * filters["places"]), over_time),
            fine=int(fill["places"]) * setup.rx.antennas * setup.tx.antennas,
        ),
    )
