// The vector kernels of the wideband solver. Like kernels.hpp, this holds plain data only.
#pragma once

#include <cstddef>

#include "simd/kernels.hpp"

namespace rcflow {

// The prior's inputs for each cell and its outputs, as runtime/solver/wideband/prior.py lists them.
constexpr int kCellInputs = 8, kRowInputs = 5, kCellOutputs = 4;
constexpr int kHiddenTile = 8;

// A matrix in planes, whose rows are `stride` apart. If `im` is null it is real.
template <class T>
struct Rows {
  T *re, *im;
  ptrdiff_t stride;
};

// Entry [i][j] lies at i * row_stride + j * column_stride, so a transpose costs nothing.
template <class T>
struct Entries {
  const T *re, *im;
  ptrdiff_t row_stride, column_stride;
  bool conjugated;
};

// out = factor * left * right, or that added to out. The three are all real or all complex.
// Rows of `right` and `out` are read and written up to the next whole vector.
template <class T>
struct ProductArgs {
  Entries<T> left;
  Rows<T> right, out;
  int rows, inner;
  ptrdiff_t columns;
  T factor;
  bool accumulate;
};

struct EigenArgs {
  Rows<double> matrix;  // Hermitian. Its columns become the eigenvectors, weakest first
  int size;
  double *values;
  double *scratch;  // 5 * size + 6 rows, or 3 * size + 6 if it is real, of size + 2 * kMaxLanes
};

// out[i] = sum over t of weights[i][t] * in[sources[i][t]], on arrays [outer][size][inner].
struct AverageArgs {
  const float *in;
  float *out;
  ptrdiff_t outer, inner;
  int size, taps;
  const int32_t *sources;
  const float *weights;
};

struct PeriodogramArgs {
  Rows<float> data;  // [signal][sample]
  int signals, samples;
  const int32_t *positions;          // of each sample, rising; the first is the origin
  const float *taper;                // [sample]
  const FftPlan *plan, *block_plan;  // the second for kLongestShortDft points at most
  float *scratch;                    // 4 * size * kMaxLanes floats
  double *power;                     // [size], summed over the signals
};

// Arrays of cells are [a][b][stride], and those of rows and columns [a][stride] and [b][stride].
// Several of one kind follow each other in memory.
struct CellArgs {
  int rows, columns, stride;
  Planes last, input, guide;  // `last` may be null, which is zero
  bool input_is_x;            // else it is the residual, x - last
  const float *variance;      // of rows

  int power_stride;
  float *powers;  // of x, the last estimate, the residual and the guide; then the four averages
  // Sums of the first three powers along each axis, and then of the guide's, for each pair.
  float *row_sums, *column_sums, *pair_sums;
  float *guide_sums;  // [2][stride], of the guide's power and of its square

  int width;                               // a multiple of kHiddenTile
  const float *first, *hidden, *output;    // weights [in][out]
  const float *hidden_bias, *output_bias;  // [width] and [output][stride]
  // What else joins the first layer: `width` arrays of each kind, and the rows' features.
  const float *context, *column_bias, *pair_bias;
  const float *row_features, *row_weights;  // the weights are [out][in]
  int column_stride, pair_stride;

  Planes estimate;            // may be `last` or `input`
  float *error, *divergence;  // of rows
};

// A caller's complex floats [subband][signal], and planes [signal][subband].
struct GridArgs {
  float *grid;
  ptrdiff_t subband_stride;  // in floats
  Rows<float> planes;
  int signals, subbands;
  float factor;  // on the way to the grid
};

// Something of an entry's power, and of the larger of its two parts' powers.
struct Extremes {
  float envelope, part;
};

struct SignalSummary {
  float re, im;  // sums
  Extremes peaks;
};

struct BandKernels {
  // The lengths are multiples of the lanes.
  SignalSummary (*summarise)(Planes values, int length);
  Extremes (*count_reaching)(Planes values, ptrdiff_t length, Extremes limits);

  void (*from_grid)(const GridArgs &);
  void (*to_grid)(const GridArgs &);
  // The largest magnitude of a part, or NaN if there is one. `count` fills whole vectors.
  float (*peak)(Planes values, ptrdiff_t count);

  void (*product)(const ProductArgs<float> &);
  void (*double_product)(const ProductArgs<double> &);
  void (*eigenvectors)(const EigenArgs &);  // works in single precision
  void (*double_eigenvectors)(const EigenArgs &);
  // out[i][j] += the sum of rows[i] * conj(rows[j]), over `runs` runs of `length` entries, for
  // j <= i, where i is the even row `first` and the next.
  void (*gram)(Rows<float> rows, int count, int first, ptrdiff_t length, int runs,
               ptrdiff_t run_stride, Rows<double> out);
  // Of `length` entries, which need not fill a vector.
  double (*energy)(Planes values, ptrdiff_t length);
  // `count` fills whole vectors.
  void (*scale)(Planes from, float factor, Planes to, ptrdiff_t count);
  // out[o] += the sum over i of matrix[o][i] * in[i], entry by entry along rows of `stride`.
  void (*mix)(Planes matrix, Planes in, Planes out, int outputs, int inputs, int stride);
  void (*average)(const AverageArgs &);
  void (*periodogram)(const PeriodogramArgs &);
  void (*fold)(Planes from, Planes to, int count);
  void (*unfold)(Planes from, Planes to, int count);

  // Turns powers into the network's features, in place.
  void (*log_features)(float *powers, ptrdiff_t count);
  void (*cell_powers)(const CellArgs &);
  void (*cell_network)(const CellArgs &, int first_row, int end_row);
};

extern const BandKernels band_kernels_baseline, band_kernels_avx2, band_kernels_avx512,
    band_kernels_neon;

}  // namespace rcflow
