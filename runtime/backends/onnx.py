"""The network on ONNX Runtime's CPU provider, inside the NumPy loop."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcflow.runtime.backends.base import Setup
from rcflow.runtime.backends.host import HostWorker
from rcflow.runtime.errors import BackendUnavailableError
from rcflow.runtime.reference import Denoised


class _OnnxDenoiser:
    def __init__(self, setup: Setup) -> None:
        try:
            import onnxruntime
        except ImportError as error:
            raise BackendUnavailableError(
                f"{error}; install it with `pip install onnxruntime`"
            ) from None
        self._axes = setup.geometry.axes
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4  # errors arrive as exceptions
        # With every size fixed, the graph's DFT matrices and windows fold into constants.
        options.add_free_dimension_override_by_name("batch", 1)
        for axis, size in enumerate(self._axes):
            options.add_free_dimension_override_by_name(f"axis{axis}", size)
        try:
            self._session = onnxruntime.InferenceSession(
                setup.network.onnx, options, ["CPUExecutionProvider"]
            )
        except Exception as error:  # its exceptions share no narrower base
            raise BackendUnavailableError(f"it refused the model's graph: {error}") from None

    def __call__(self, x: NDArray[Any], t: NDArray[Any]) -> Denoised:
        parts = np.stack([x.real, x.imag], 1, dtype=np.float32).reshape(-1, 1, 2, *self._axes)
        times = t.astype(np.float32)[:, None]
        results = [
            self._session.run(None, {"x": part, "t": time})
            for part, time in zip(parts, times, strict=True)
        ]
        estimate, correction, error = (np.concatenate(each) for each in zip(*results, strict=True))
        return Denoised(_complex(estimate, x.shape), _complex(correction, x.shape), error)


def _complex(parts: NDArray[np.float32], shape: tuple[int, ...]) -> NDArray[Any]:
    return np.asarray(parts[:, 0] + 1j * parts[:, 1]).reshape(shape)


def open_onnxruntime(setup: Setup, threads: int) -> list[HostWorker]:
    return [HostWorker(setup, _OnnxDenoiser(setup))] * threads
