// Compiled once for each instruction set, with RCFLOW_ISA, RCFLOW_LANES and RCFLOW_REGISTERS set.
#include "simd/band_kernels.hpp"
#include "simd/conv.hpp"
#include "simd/fft.hpp"
#include "simd/norm.hpp"
#include "simd/nr_kernels.hpp"
#include "simd/peak.hpp"
#include "simd/portable_kernels.hpp"
#include "simd/projection.hpp"
#include "simd/spectral.hpp"
#include "simd/winograd.hpp"

#define RCFLOW_TABLE(isa) RCFLOW_TABLE_NAMED(isa)
#define RCFLOW_TABLE_NAMED(isa)                                                                   \
  const Kernels kernels_##isa {                                                                   \
    #isa, kLanes, kBlockVectors, conv, winograd, group_norm, mean, fft<false>, fft<true>,         \
        transpose, window_in, window_out, log_amplitude, filter, multiply, energy, form_residual, \
        backtrack, project_rectify, saturate, &band_kernels_##isa, &nr_kernels_##isa,             \
        &portable_kernels_##isa                                                                   \
  }

namespace rcflow {

RCFLOW_TABLE(RCFLOW_ISA);

}  // namespace rcflow
