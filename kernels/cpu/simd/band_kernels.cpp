// Compiled once for each instruction set, as kernels.cpp is.
#include "simd/band_algebra.hpp"
#include "simd/band_eigen.hpp"
#include "simd/band_folding.hpp"
#include "simd/band_front_end.hpp"
#include "simd/band_grid.hpp"
#include "simd/band_periodogram.hpp"
#include "simd/band_prior.hpp"

#define RCFLOW_TABLE(isa) RCFLOW_TABLE_NAMED(isa)
#define RCFLOW_TABLE_NAMED(isa)                                                               \
  const BandKernels band_kernels_##isa {                                                      \
    summarise, count_reaching, move_grid<false>, move_grid<true>, peak, product<float>,       \
        product<double>, eigenvectors<float>, eigenvectors<double>, gram, energy, scale, mix, \
        average, periodogram, fold, unfold, log_features, cell_powers, cell_network           \
  }

namespace rcflow {

RCFLOW_TABLE(RCFLOW_ISA);

}  // namespace rcflow
