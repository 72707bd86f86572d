"""The source of the CUDA kernels, which NVRTC compiles."""
