// The vector kernels and their arguments. simd/ is compiled once for each instruction set, so
// this header holds plain data only: an inline function could be linked in its AVX-512 form.
#pragma once

#include <cstdint>

namespace rcflow {

constexpr int kMaxLanes = 16;
constexpr int kMaxTilePixels = 8;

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
  const float *weights;       // [block of conv_block outputs][tap][input][output in the block]
  int pixels, taps, inputs, outputs;
  const float *scale, *shift;
  Activation activation;
  const float *add;  // may be null
  const int32_t *add_offsets;
  const float *residual;  // may be null; laid out as `out`
  float *out;
  const int32_t *out_offsets;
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
  const float *cosine, *sine;  // of -2 pi k / size
};

// Transforms each column of a dense [in_rows][columns] matrix, padded with zeros to the plan's
// size, and keeps the first out_rows results. Exchanging re and im makes it the inverse.
struct FftArgs {
  const FftPlan *plan;
  Planes in, out;
  int in_rows, out_rows, columns;
  float *scratch;  // 4 * size * kMaxLanes floats
};

enum class GainRule { kLinear, kShrink, kOdds };

// The state of the solver. The two halves of a step meet in the size of the residual.
struct StepArgs {
  Matrix x, mean, last_mean, anchor, draws;     // [Nr][Nt]
  Matrix estimate, correction;                  // [Nr][Nt]
  Matrix z, residual, last_residual, weighted;  // [Nr][rank]
  Matrix forward, backward;                     // [Nt][rank] and [rank][Nt]
  const float *gain;                            // [rank], padded
  float extrapolation, correction_weight, retreat, damping, anchor_weight, draw_weight;
};

// With change = last_residual - residual, sums of real inner products.
struct ResidualSums {
  float last_change, change_change;
};

struct Kernels {
  const char *name;
  int lanes, conv_block;

  void (*conv)(const ConvArgs &);
  void (*group_norm)(const NormArgs &);
  // The mean of each run of `run` pixels.
  void (*mean)(const float *in, float *out, int groups, int run, int stride);

  void (*fft)(const FftArgs &);
  void (*transpose)(const float *in, float *out, int rows, int columns);
  // dense = window * (signal - minus), and signal = window * dense + add; null re omits the term.
  void (*window_in)(Matrix signal, Planes minus, const float *window, Planes dense);
  void (*window_out)(Planes dense, const float *window, Planes add, Matrix signal);
  // These two reach a feature map through one offset for each bin.
  void (*log_amplitude)(Planes spectrum, int bins, float inverse_t2, const int32_t *offsets,
                        float *features);
  void (*filter)(Planes spectrum, int bins, float inverse_t2, GainRule rule, const int32_t *offsets,
                 const float *features, Planes out);

  void (*multiply)(Matrix left, Matrix right, Matrix out);
  float (*energy)(Matrix);
  // Forms the mean from the denoiser's output, and its residual.
  ResidualSums (*measure)(const StepArgs &);
  // Applies the retreat to the residual, and returns the energy of what is left.
  float (*settle)(const StepArgs &);
  // Projects the mean onto the measurements and rectifies it, in one pass over x.
  void (*project_rectify)(const StepArgs &);
};

extern const Kernels kernels_baseline, kernels_avx2, kernels_avx512, kernels_neon;

// The widest that this CPU runs, or what RCFLOW_ISA names.
const Kernels &select_kernels();

}  // namespace rcflow
