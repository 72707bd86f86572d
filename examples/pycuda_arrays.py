"""Estimates from a PyCUDA array into another, on the caller's stream, with no copy.

Needs an NVIDIA GPU, the `gpu` extra and PyCUDA.
"""

import numpy as np
import pycuda.autoprimaryctx  # noqa: F401  (autoinit would make a second context)
from pycuda import driver, gpuarray

from rcflow.runtime import Estimator

rng = np.random.default_rng(0)
pilots = np.exp(0.5j * np.pi * rng.integers(0, 4, (64, 38)))
h = np.outer(np.exp(0.7j * np.arange(16)), np.exp(-1.9j * np.arange(64)))  # one ray
noise_var = 6.4
y = h @ pilots + rng.normal(0, np.sqrt(noise_var / 2), (16, 38, 2)) @ [1, 1j]

stream = driver.Stream()
estimator = Estimator(pilots, rx_antennas=16, backend="tensorrt", stream=stream.handle)
y_gpu = gpuarray.to_gpu_async(y.astype(np.complex64), stream=stream)
h_gpu = gpuarray.empty((16, 64), np.complex64)
estimator.estimate(y_gpu, noise_var, out=h_gpu)

print(f"NMSE {10 * np.log10(np.mean(np.abs(h_gpu.get() - h) ** 2)):.1f} dB")
