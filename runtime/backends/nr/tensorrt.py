"""The backend `tensorrt` for a reference signal: from many grids to their channels in one graph."""

from __future__ import annotations

import numpy as np

from rcflow.runtime.backends.base import SUSPECT, Batch
from rcflow.runtime.backends.gpu import kernels, layout, self_check
from rcflow.runtime.backends.gpu.device import Device
from rcflow.runtime.backends.gpu.graph import Graphs, Launch
from rcflow.runtime.backends.gpu.staging import Transfer
from rcflow.runtime.backends.nr.gpu_plan import grid_plan
from rcflow.runtime.backends.nr.host import open_on_host
from rcflow.runtime.backends.nr.setup import GRID_RESULT, GridSetup
from rcflow.runtime.backends.wideband.host import open_reference
from rcflow.runtime.backends.wideband.tensorrt import BandSolver
from rcflow.runtime.solver.narrowband.draws import complex_draws

_FILTERED_AT_ONCE = 4  # grids, where no network sets the batch; their channels are large


class TensorRTGridWorker:
    def __init__(self, device: Device, setup: GridSetup) -> None:
        signal, self._device, self.close = setup.signal, device, device.close
        solver = BandSolver(device, setup.band, signal.users) if setup.needs_solver else None
        self.known = known = _known_batch(setup)
        self.precision = solver.precision if solver else "fp32"
        self.max_batch = solver.max_batch if solver else _FILTERED_AT_ONCE
        self._sees_offset = signal.fills_grid and len(signal.occasions) > 1
        assert known.err_var is not None
        sent = known.y[0].nbytes + 8 * setup.rx.antennas
        returned = known.h[0].nbytes + known.err_var[0].nbytes
        returned += signal.users * layout.struct("UserResult").itemsize
        self._transfer = Transfer(
            device, setup.gpu.stream, self.max_batch * sent, self.max_batch * returned
        )

        plan = grid_plan(device, setup, self.max_batch)
        plan["call"] = self._transfer.call_address
        address = device.upload(plan)
        start = Launch("rcflow_grid_start", address)
        finish = Launch("rcflow_grid_finish", address, blocks=signal.users)
        if solver:
            module, between = solver.module, solver.nodes(int(plan["solver"]))
        else:
            module = kernels.load_module(device, kernels.WIDEBAND, setup.model.kernels)
            between = [Launch("rcflow_grid_wiener", address, blocks=signal.users)]
        self._graphs = Graphs(device, module, [start, *between, finish], self.max_batch)
        open_on_host(open_reference, setup, 1)[0].estimate(known)
        self_check.check(self.estimate, self.precision, known, self._graphs.least_counts)

    def estimate(self, batch: Batch) -> None:
        with self._device.current():
            for part in batch.parts(self.max_batch):
                self._run(part)

    def _run(self, batch: Batch) -> None:
        assert batch.err_var is not None
        transfer = self._transfer
        call = transfer.begin("GridCall")
        results, call["results"] = transfer.results(batch.results.shape, "UserResult")
        call["y"], call["noise_var"] = transfer.send(batch.y), transfer.send(batch.noise_var)
        call["h"], call["err_var"] = transfer.receive(batch.h), transfer.receive(batch.err_var)
        call["count"], call["noise_count"], call["slot"] = batch.size, batch.noise_count, batch.slot
        transfer.run(self._graphs, batch.size)
        transfer.deliver(results["status"], self.precision)
        for name in ("noise_var", "snr_db", "timing_offset", "calls"):
            batch.results[name] = results[name]
        batch.results["frequency_offset"] = (
            results["frequency_offset"] if self._sees_offset else np.nan
        )
        batch.results["err_var"] = batch.err_var.mean((2, 3))
        batch.results["flags"] = SUSPECT * results["suspect"]


def open_tensorrt(setup: GridSetup, _threads: int) -> list[TensorRTGridWorker]:
    device = Device(setup.gpu.device)
    with device.closed_on_error(), device.current():
        return [TensorRTGridWorker(device, setup)]


def _known_batch(setup: GridSetup) -> Batch:
    """Two grids, at 10 and 20 dB. Each user has three short paths."""
    signal, rx = setup.signal, setup.rx.antennas
    shape, noise_var = (2, signal.users, 3, rx, signal.ports), np.array([0.1, 0.01])
    gains = complex_draws(1, 0, int(np.prod(shape))).reshape(shape) / np.sqrt(3)
    over_band = np.exp(-2j * np.pi * np.outer([0, 0.002, 0.005], range(signal.subcarriers)))
    y = np.einsum("bulap,lk,uptk->batk", gains, over_band, signal.transmitted(0), optimize=True)
    y += np.sqrt(noise_var)[:, None, None, None] * complex_draws(1, 1, y.size).reshape(y.shape)
    places = (signal.symbols, signal.subcarriers) if signal.fills_grid else (1, len(signal.centres))
    err_var = np.empty((2, signal.users, *places))
    h, results = (
        np.empty((*err_var.shape, rx, signal.ports), np.complex64),
        np.zeros((2, signal.users), GRID_RESULT),
    )
    return Batch(y.astype(np.complex64, "C"), noise_var, h, results, err_var=err_var)
