"""The network on ONNX Runtime's CPU provider, inside the NumPy loop."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.backends.base import Setup
from rcflow.runtime.backends.host import HostWorker
from rcflow.runtime.errors import BackendUnavailableError
from rcflow.runtime.reference import Denoised, Denoiser

Array = NDArray[Any]


def load_onnxruntime(package: str) -> Any:
    try:
        import onnxruntime
    except ImportError as error:
        raise BackendUnavailableError(f"{error}; install it with `pip install {package}`") from None
    return onnxruntime


def open_session(
    onnxruntime: Any, graph: bytes, batch: int, axes: tuple[int, ...], provider: Any
) -> Any:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4  # errors arrive as exceptions
    # With every size fixed, the graph's DFT matrices and windows fold into constants.
    options.add_free_dimension_override_by_name("batch", batch)
    for axis, size in enumerate(axes):
        options.add_free_dimension_override_by_name(f"axis{axis}", size)
    try:
        return onnxruntime.InferenceSession(graph, options, [provider], enable_fallback=0)
    except Exception as error:  # its exceptions share no narrower base
        raise BackendUnavailableError(f"it cannot open the model's graph: {error}") from None


def as_denoiser(run: Callable[[Array, Array], Sequence[Array]], axes: tuple[int, ...]) -> Denoiser:
    """Around a function of the graph's real-valued inputs, which returns its outputs."""

    def denoise(x: Array, t: Array) -> Denoised:
        parts = np.stack([x.real, x.imag], 1, dtype=np.float32).reshape(-1, 2, *axes)
        *signals, error = run(parts, t.astype(np.float32))
        estimate, correction = ((each[:, 0] + 1j * each[:, 1]).reshape(x.shape) for each in signals)
        return Denoised(estimate, correction, error)

    return denoise


def cpu_denoiser(graph: bytes, axes: tuple[int, ...]) -> Denoiser:
    session = open_session(load_onnxruntime("onnxruntime"), graph, 1, axes, "CPUExecutionProvider")

    def run(x: Array, t: Array) -> list[Array]:
        results = [session.run(None, {"x": x[i : i + 1], "t": t[i : i + 1]}) for i in range(len(t))]
        return [np.concatenate(each) for each in zip(*results, strict=True)]

    return as_denoiser(run, axes)


def open_onnxruntime(setup: Setup, threads: int) -> list[HostWorker]:
    return [HostWorker(setup, cpu_denoiser(setup.network.onnx, setup.geometry.axes))] * threads
