"""The C ABI from a C program: as installed, under sanitizers, and on emulated Arm."""

import os
import platform
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from rcflow.evaluation.metrics import nmse_db
from rcflow.runtime.backends.c_library import load_library
from support import ROOT, make_problem, missing_tool, random_bundle

pytestmark = pytest.mark.skipif(platform.system() != "Linux", reason="the driver needs glibc")

SANITIZE = "-fsanitize=address,undefined -fno-sanitize-recover=all"
CASES = [
    ("linear", "16x64"),
    ("linear", "5x27"),
    ("planar", "2*3x3*4"),
    ("site", "6x10"),
    ("paper", "8x16"),
]


def build_library(folder, *definitions):
    configure = ["cmake", "-S", ROOT, "-B", folder, "-DRCFLOW_WERROR=ON", *definitions]
    subprocess.run(configure, check=True)
    subprocess.run(["cmake", "--build", folder, "--parallel", "2"], check=True)
    return folder


def build_driver(folder, library_folder, compiler="cc", flags=""):
    source, include = ROOT / "tests/c/driver.c", ROOT / "kernels/include"
    strict = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror", *flags.split()]
    link = [f"-L{library_folder}", f"-Wl,-rpath,{library_folder}", "-lrcflow"]
    subprocess.run(
        [compiler, *strict, f"-I{include}", source, *link, "-o", folder / "driver"], check=True
    )
    return folder / "driver"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    return [build_driver(tmp_path_factory.mktemp("installed"), Path(load_library()._name).parent)]


@pytest.fixture(scope="module")
def sanitized(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sanitized")
    build_library(folder, "-DCMAKE_BUILD_TYPE=None", f"-DCMAKE_CXX_FLAGS={SANITIZE}")
    return [build_driver(folder, folder, flags=SANITIZE)]


@pytest.fixture(scope="module")
def emulated_arm(tmp_path_factory):
    for tool in ("aarch64-linux-gnu-g++", "qemu-aarch64"):
        if not shutil.which(tool):
            missing_tool(tool)
    folder = build_library(
        tmp_path_factory.mktemp("arm"),
        "-DCMAKE_SYSTEM_NAME=Linux",
        "-DCMAKE_SYSTEM_PROCESSOR=aarch64",
        "-DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++",
    )
    driver = build_driver(folder, folder, "aarch64-linux-gnu-gcc")
    return ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", driver]


def run_driver(driver, path, problem, **environment):
    rx, tx = problem.geometry.panels
    sizes = map(str, (*rx, *tx, problem.pilots.shape[1], len(problem.y)))
    data = b"".join(array.tobytes() for array in (problem.pilots, problem.y, problem.noise_var))
    command = [*driver, path, *sizes]
    return subprocess.run(command, input=data, capture_output=True, env=os.environ | environment)


def check_against_reference(driver, tmp_path, kind, shape, **environment):
    """Returns the kernels' name, and the allocations while preparing and while estimating."""
    problem = make_problem(shape, count=2, snr_db=[0, 25])
    random_bundle(kind).save(tmp_path / "model")
    done = run_driver(driver, tmp_path / "model", problem, **environment)
    assert done.returncode == 0, done.stderr.decode()
    outputs = np.frombuffer(done.stdout, [("h", "c8", problem.h.shape), ("err_var", "f8", 2)])
    reference = problem.estimator(model=random_bundle(kind), preset="fast", backend="reference")
    for output, noise_var in zip(outputs, (problem.noise_var, None), strict=True):
        expected = reference.estimate(problem.y, noise_var)
        assert nmse_db(output["h"], expected.h) < -60
        np.testing.assert_allclose(output["err_var"], expected.err_var.ravel(), rtol=5e-3)
    name, preparing, estimating = done.stderr.decode().split()
    return name, int(preparing), int(estimating)


@pytest.mark.parametrize(("kind", "shape"), CASES)
def test_an_estimate_allocates_nothing(installed, tmp_path, kind, shape):
    _, preparing, estimating = check_against_reference(installed, tmp_path, kind, shape)
    assert preparing > 0
    assert estimating == 0


@pytest.mark.parametrize("isa", ["", "baseline"])
@pytest.mark.parametrize(("kind", "shape"), [*CASES, ("linear", "1x1")])
def test_clean_under_sanitizers(sanitized, tmp_path, kind, shape, isa):
    check_against_reference(sanitized, tmp_path, kind, shape, RCFLOW_ISA=isa)


@pytest.mark.parametrize(("kind", "shape"), CASES)
def test_neon_kernels(emulated_arm, tmp_path, kind, shape):
    assert check_against_reference(emulated_arm, tmp_path, kind, shape)[0] == "neon"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p._replace(y=p.y * np.nan), "status 1: y: expected finite"),
        (lambda p: p._replace(noise_var=-p.noise_var), "status 1: noise_var: expected"),
        (lambda p: p._replace(pilots=p.pilots * 0), "status 1: pilots: expected at least one"),
        (lambda p: p._replace(pilots=p.pilots * np.nan), "status 1: pilots: expected finite"),
        (lambda _: make_problem("4x10", 1, [0]), "status 1: options: the model was trained for"),
    ],
)
def test_bad_input_gets_a_status_and_a_message(installed, tmp_path, change, message):
    random_bundle("site").save(tmp_path / "model")
    done = run_driver(installed, tmp_path / "model", change(make_problem("6x10", 1, [0])))
    assert done.returncode == 2
    assert message in done.stderr.decode()


def test_a_missing_file_is_named(installed, tmp_path):
    done = run_driver(installed, tmp_path / "absent", make_problem("6x10", 1, [0]))
    assert "absent: No such file" in done.stderr.decode()


def test_only_the_abi_is_exported():
    listing = subprocess.check_output(
        ["nm", "-D", "--defined-only", load_library()._name], text=True
    )
    symbols = [line.split()[-1] for line in listing.splitlines()]
    assert "rcflow_estimate" in symbols
    assert all(symbol.startswith("rcflow_") for symbol in symbols)
