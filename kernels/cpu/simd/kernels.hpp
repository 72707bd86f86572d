// The vector kernels and their arguments. simd/ is compiled once for each instruction set, so
// this header holds plain data only: an inline function could be linked in its AVX-512 form.
#pragma once

#include <cstdint>

namespace rcflow {

constexpr int kMaxLanes = 16;
constexpr int kMaxTilePixels = 8;
constexpr int kLongestShortDft = 64;
constexpr int kWinogradGroup = 16;  // tiles that share one pass over the weights

// Real and imaginary parts in planes of their own.
struct Planes {
  float *re, *im;
};

// Rows are padded with zeros to `stride`, a multiple of the lanes.
struct Matrix {
  float *re, *im;
  int rows, columns, stride;
};

enum class Activation { kNone, kSilu, kSigmoid };

// out = activation(scale * (conv(in) + add) + shift) + residual, on channel-last feature maps.
// The offset tables express padding, stride and upsampling alike. They repeat their last pixel
// kMaxTilePixels times, so that no tile needs a tail.
struct ConvArgs {
  const float *in;
  const int32_t *in_offsets;  // [pixel][tap]
  const float *weights;       // [block of outputs][tap][input][output in the block]
  int pixels, taps, inputs, outputs, block;
  const float *scale, *shift;
  Activation activation;
  const float *add;  // may be null
  const int32_t *add_offsets;
  const float *residual;  // may be null; laid out as `out`
  float *out;
  const int32_t *out_offsets;
};

// A 3x3 convolution by Winograd's F(side x side, 3x3). In `conv`, a pixel then means a tile, a tap
// means one of its (side + 2)^2 points, and the output tables have side^2 entries for each tile.
struct WinogradArgs {
  ConvArgs conv;
  int side;  // 2 or 4
  // For each point, kWinogradGroup + 1 tiles: of the inputs, and of a block of outputs.
  float *transformed, *products;
};

// out = silu(group_norm(in) * (1 + scale) + shift) + residual
struct NormArgs {
  const float *in;
  int pixels, channels, stride, groups;
  const float *weight, *bias;
  const float *modulation;  // [scale, shift][channel]; may be null
  const float *residual;    // may be null
  Planes scratch;           // `stride` floats each
  float *out;
};

struct FftPlan {
  int size, passes;
  int radix[16];
  const float *cosine, *sine;  // of -pi k / size, for k up to 2 size
};

// The DFT of each column of a dense [rows][columns] signal, padded with zeros to twice the plan's
// size. Even and odd bins are transforms of the plan's size, so the padding costs nothing.
struct FftArgs {
  const FftPlan *plan;
  Planes signal, even, odd;
  int rows, columns;
  float *scratch;  // 4 * size * kMaxLanes floats
};

// A spectrum is [phase][pixel], and each phase meets one channel of a feature map.
struct SpectrumArgs {
  Planes bins;
  int phases, pixels, stride;  // pixels is a multiple of the lanes
  const int32_t *offsets;      // of each pixel in `features`
  float *features;             // at the first phase's channel
  float inverse_t2;
};

enum class GainRule { kLinear, kShrink, kOdds };

// The narrowband solver's state. A step takes three kernels, because each needs a sum over all
// entries that the one before it returns.
struct StepArgs {
  Matrix x, mean, last_mean, anchor, draws;     // [Nr][Nt]
  Matrix estimate, correction;                  // [Nr][Nt]
  Matrix z, residual, last_residual, weighted;  // [Nr][rank]
  Matrix forward, backward;                     // [Nt][rank] and [rank][Nt]
  const float *gain;                            // [Nr][rank], padded; one row if gain_stride is 0
  int gain_stride;
  const float *row_weights;  // [Nr], of each antenna's residual in the sums
  float correction_weight, retreat, anchor_weight, draw_weight;
};

// With change = last_residual - residual, sums of real inner products.
struct ResidualSums {
  float last_change, change_change;
};

struct BandKernels;
struct NrKernels;
struct PortableKernels;

struct Kernels {
  const char *name;
  int lanes, block_vectors;  // the most vectors of outputs that a convolution sums at once

  void (*conv)(const ConvArgs &);
  void (*winograd)(const WinogradArgs &);
  void (*group_norm)(const NormArgs &);
  // The mean of each run of `run` pixels.
  void (*mean)(const float *in, float *out, int groups, int run, int stride);

  void (*fft)(const FftArgs &);
  void (*inverse_fft)(const FftArgs &);  // unscaled
  void (*transpose)(const float *in, float *out, int rows, int columns);
  // dense = window * (signal - minus), and signal = window * dense + add; null re omits the term.
  void (*window_in)(Matrix signal, Planes minus, const float *window, Planes dense);
  void (*window_out)(Planes dense, const float *window, Planes add, Matrix signal);
  void (*log_amplitude)(const SpectrumArgs &);  // needs a multiple of four phases
  void (*filter)(const SpectrumArgs &, GainRule rule, Planes out);

  void (*multiply)(Matrix left, Matrix right, Matrix out);
  float (*energy)(Matrix);
  // Forms the mean from the denoiser's output, and its residual.
  ResidualSums (*form_residual)(const StepArgs &);
  // Moves the residual towards the last one by the share `retreat`, and returns its energy.
  float (*backtrack)(const StepArgs &);
  // Projects the mean onto the measurements and rectifies it, in one pass over x.
  void (*project_rectify)(const StepArgs &);

  // Multiply-adds in registers alone, to measure the peak. Returns the operations done.
  double (*saturate)(int rounds);

  const BandKernels *band;
  const NrKernels *nr;
  const PortableKernels *portable;
};

extern const Kernels kernels_baseline, kernels_avx2, kernels_avx512, kernels_neon;

// The widest that this CPU runs, or what RCFLOW_ISA names.
const Kernels &select_kernels();

}  // namespace rcflow
