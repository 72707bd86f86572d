"""The fallback chain."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence

from rcflow.runtime.backends.base import Setup, Worker
from rcflow.runtime.backends.host import open_reference
from rcflow.runtime.backends.native import open_native
from rcflow.runtime.backends.onnx import open_onnxruntime
from rcflow.runtime.errors import BackendUnavailableError, InputError

_logger = logging.getLogger("rcflow")

_OPENERS: dict[str, Callable[[Setup, int], Sequence[Worker]]] = {
    "native": open_native,
    "onnxruntime": open_onnxruntime,
    "reference": open_reference,
}
# Lists that name these still work: they fall back, as on a machine with no GPU.
_GPU_BACKENDS = ("tensorrt", "onnxruntime-cuda")
AUTO = ("native", "onnxruntime")


def open_backend(
    choice: str | Sequence[str], setup: Setup, threads: int
) -> tuple[str, Sequence[Worker]]:
    """The first of the chosen backends that can run, and one worker of it for each thread."""
    failures: list[str] = []
    for name in _candidates(choice):
        try:
            if name in _GPU_BACKENDS:
                raise BackendUnavailableError("this release has no GPU backends")
            workers = _OPENERS[name](setup, threads)
        except BackendUnavailableError as error:
            failures.append(f"backend {name} cannot run: {error}")
            continue
        if failures:
            _logger.warning("%s; falling back to %s", "; ".join(failures), name)
        return name, workers
    raise BackendUnavailableError("; ".join(failures))


def _candidates(choice: object) -> Sequence[str]:
    if choice == "auto":
        return AUTO
    known = [*_GPU_BACKENDS, *_OPENERS]
    names = [choice] if isinstance(choice, str) else choice
    if not isinstance(names, Sequence) or not names or any(name not in known for name in names):
        raise InputError(
            f"backend: expected auto, or one or a list of {', '.join(known)}; got {choice!r}"
        )
    return names
