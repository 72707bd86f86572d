"""Time and peak memory of `estimate` on a file, and on one of ten times the size."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SMALL = 3000  # observations of 16 x 38, or 15 MB

# A child inherits its parent's peak memory, so this process holds no data.
WRITE = """
import sys, h5py, hdf5storage, numpy as np, scipy.io
rng = np.random.default_rng(0)
y = rng.standard_normal((int(sys.argv[1]), 16, 76), np.float32).view(np.complex64)
np.save("pilots.npy", rng.choice([1, 1j, -1, -1j], (64, 38)))
np.save("y.npy", y)
np.savez_compressed("y.npz", y=y)
y.tofile("y.cf32")
with h5py.File("y.h5", "w") as file:
    file["y"] = y
scipy.io.savemat("v7.mat", {"y": np.moveaxis(y, 0, -1)})
hdf5storage.savemat("v7.3.mat", {"y": np.moveaxis(y, 0, -1)})
"""
FILES = dict.fromkeys(("y.npy", "y.npz", "y.h5", "v7.3.mat", "v7.mat"), "") | {
    "y.cf32": "--iq cf32_le --axes nrp"
}


def measure(folder: Path, name: str) -> str:
    line = f"estimate {name} --pilots pilots.npy --snr 10 --shape 16x64 --preset fast -o out.npz"
    command = [sys.executable, "-m", "rcflow.cli", *line.split(), *FILES[name].split()]
    start = time.perf_counter()
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(status, command)
    return f"{time.perf_counter() - start:8.1f} s {usage.ru_maxrss / 1e3:5.0f} MB"


def main() -> None:
    rows = dict.fromkeys(FILES, "")
    for count in (SMALL, 10 * SMALL):
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([sys.executable, "-c", WRITE, str(count)], cwd=folder, check=True)
            rows = {name: row + measure(Path(folder), name) for name, row in rows.items()}
    print(f"{'samples':9}{SMALL:19}{10 * SMALL:19}")
    print(*(f"{name:9}{row}" for name, row in rows.items()), sep="\n")


if __name__ == "__main__":
    main()
