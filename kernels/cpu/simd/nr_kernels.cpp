// Compiled once for each instruction set, as kernels.cpp is.
#include "simd/nr_delays.hpp"
#include "simd/nr_filter.hpp"
#include "simd/nr_grid.hpp"

#define RCFLOW_TABLE(isa) RCFLOW_TABLE_NAMED(isa)
#define RCFLOW_TABLE_NAMED(isa)                                     \
  const NrKernels nr_kernels_##isa {                                \
    despread, filter_strip, spread, spread_errors, long_dft, shrink \
  }

namespace rcflow {

RCFLOW_TABLE(RCFLOW_ISA);

}  // namespace rcflow
