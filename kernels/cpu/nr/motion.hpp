// A user's channel over the symbols of a slot. runtime/nr/motion.py is the definition.
#pragma once

#include "nr/delay_window.hpp"
#include "simd/nr_kernels.hpp"

namespace rcflow::nr {

struct Motion {
  std::complex<float> weights[kSymbolsPerSlot][kMostOccasions];
  double error_gains[kSymbolsPerSlot], missed[kSymbolsPerSlot];
  double turns_per_symbol;
};

// From h [antenna][occasion][port][subband], which is in the given unit. `error` is the variance
// of its error once that is applied.
Motion follow_motion(const BandKernels &kernels, const Signal &signal, const wideband::Tensor &h,
                     double unit, double error);

}  // namespace rcflow::nr
