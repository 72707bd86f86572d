// The vector kernels for 5G signals. Like kernels.hpp, this holds plain data only.
//
// A "strip" is an array [place][signal] of complex floats, with as many signals as fill one vector.
// Strides into a caller's grid count complex entries.
#pragma once

#include "simd/band_kernels.hpp"

namespace rcflow {

constexpr int kMostStripSignals = kMaxLanes / 2;
constexpr int kMostOccasions = 4;
constexpr int kLongestDft = 1024;

// strip[tone][s] = weights[s] * y[starts[s] + the tone's place] * conj(sequences[s][tone])
struct DespreadArgs {
  const void *y;
  uint32_t format;
  bool paired, accumulate;
  ptrdiff_t tooth_stride, subcarrier_stride;
  ptrdiff_t starts[kMostStripSignals];
  const float *sequences[kMostStripSignals];
  float weights[kMaxLanes];  // for each lane
  int first_tone, end_tone;
  float *strip;
};

// Places whose filters start at the same tone. Theirs are the filters from `offset` on.
struct FilterRun {
  int tone, place, count, offset;
};

struct FilterArgs {
  const float *strip;
  const FilterRun *runs;  // the kernel is quickest where neighbours have the same filters
  int run_count, ports, taps, filters;
  const float *weights;  // complex [tap][filter][port]
  const float *phases;   // complex [run][port], which multiply the results; may be null
  float *out;            // a strip for each port, which begins with `first_place`
  ptrdiff_t port_stride;
  int first_place;
};

// out[symbol][entry] = factor * the sum of weights[symbol][o] * values[sources[o][entry]]
struct SpreadArgs {
  const float *values;
  const int32_t *sources;  // in floats; each row is read up to the next whole vector
  ptrdiff_t source_stride;
  int entries, occasions, symbols;
  const float *weights;  // complex [symbol][kMostOccasions]
  float factor;
  void *out;
  uint32_t format;
  ptrdiff_t entry_stride, symbol_stride;
};

// out[symbol][k] = gains[symbol] * own[k] + added[k] + missed[symbol]
struct ErrorArgs {
  const double *gains, *missed, *own, *added;
  int symbols, count;
  double *out;
};

// In place, on signals of first->size * second->size points. Each size is 16 or 32.
struct LongDftArgs {
  Rows<float> data;
  int signals;
  const FftPlan *first, *second;
  Planes twiddles;  // [first's bin][second's sample]
};

struct NrKernels {
  void (*despread)(const DespreadArgs &);
  void (*filter)(const FilterArgs &);
  // Returns how many real and imaginary parts saturated.
  uint32_t (*spread)(const SpreadArgs &);
  void (*spread_errors)(const ErrorArgs &);
  void (*long_dft)(const LongDftArgs &);
  // `_gains` in runtime/nr/delay_wiener.py, applied to the DFTs of `subbands` samples and divided
  // by their size. Returns the error. The scratch holds a float for each signal.
  float (*shrink)(Rows<float> spectra, int signals, int size, int subbands, float *scratch);
};

extern const NrKernels nr_kernels_baseline, nr_kernels_avx2, nr_kernels_avx512, nr_kernels_neon;

}  // namespace rcflow
