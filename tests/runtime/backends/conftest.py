import pytest

from rcflow.runtime import BackendUnavailableError
from rcflow.runtime.backends.c_library import instruction_set

INSTRUCTION_SETS = ["baseline", "avx2", "avx512", "neon"]


@pytest.fixture(params=[*INSTRUCTION_SETS, "onnxruntime"])
def backend(request, monkeypatch):
    """The name of each CPU backend, with the native one on each instruction set."""
    if request.param == "onnxruntime":
        return request.param
    return native_on(request.param, monkeypatch)


@pytest.fixture(params=INSTRUCTION_SETS)
def native(request, monkeypatch):
    """The name of the native backend, on each instruction set."""
    return native_on(request.param, monkeypatch)


def native_on(isa, monkeypatch):
    monkeypatch.setenv("RCFLOW_ISA", isa)
    try:
        assert instruction_set() == isa
    except BackendUnavailableError as error:
        if "RCFLOW_ISA" not in str(error):
            raise
        pytest.skip(f"this CPU has no {isa}")
    return "native"
