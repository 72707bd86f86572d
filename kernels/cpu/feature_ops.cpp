// Prepares the operations on feature maps.
#include <algorithm>

#include "error.hpp"
#include "operation.hpp"

namespace rcflow {
namespace {

constexpr auto kFeatures = Value::Kind::kFeatures;
constexpr int kMaxChannels = 4096;

struct ConvShape {
  int size, first_axis;
  bool upsample;
  Shape computed;  // the pixels of one phase
  Shape out;
};

ConvShape conv_shape(const Operation &op, const Shape &in) {
  ConvShape conv{op.attribute("size").size(1, 3),
                 op.attribute("first_axis").size(0, static_cast<int>(in.size()) - 2),
                 op.attribute("upsample").boolean(), in, in};
  require_bundle(!conv.upsample || conv.size == 1, "only a 1x1 convolution upsamples");
  for (const int axis : {conv.first_axis, conv.first_axis + 1}) {
    require_bundle(conv.size != 2 || in[axis] % 2 == 0, "a convolution halves an odd axis");
    if (conv.size == 2) conv.out[axis] = conv.computed[axis] = in[axis] / 2;
    if (conv.upsample) conv.out[axis] = in[axis] * 2;
  }
  return conv;
}

// Where each computed pixel finds its entries of `value`: at `stride` times its position, plus
// each of the given steps along the kernel's two axes.
std::vector<int32_t> offset_table(const ConvShape &conv, const Value &value, int stride,
                                  const std::vector<std::pair<int, int>> &steps) {
  std::vector<int32_t> table;
  table.reserve(steps.size() * (element_count(conv.computed) + kMaxTilePixels));
  Shape position(conv.computed.size()), at;
  do {
    at = position;
    for (const auto &[down, across] : steps) {
      at[conv.first_axis] = stride * position[conv.first_axis] + down;
      at[conv.first_axis + 1] = stride * position[conv.first_axis + 1] + across;
      table.push_back(flat_index(at, value.shape) * value.stride);
    }
  } while (advance(position, conv.computed));
  for (size_t extra = 0; extra < steps.size() * kMaxTilePixels; ++extra)
    table.push_back(table[table.size() - steps.size()]);
  return table;
}

const float *pack_weights(Workspace &workspace, const float *rows, int fan_in, const Value &out) {
  float *packed = workspace.floats(element_count({fan_in, out.stride}));
  const int block = workspace.kernels.conv_block;
  for (int channel = 0; channel < out.channels; ++channel) {
    const int first = channel / block * block, width = std::min(block, out.stride - first);
    for (int k = 0; k < fan_in; ++k)
      packed[first * fan_in + k * width + channel - first] = rows[channel * fan_in + k];
  }
  return packed;
}

// The time embedding at each knot as [scale][bias and shift], or one such entry for all times.
std::vector<float> affine_table(const Operation &op, const Array &bias, const Value &out) {
  const bool timed = op.entry["arrays"].find("embedding") != nullptr;
  const Shape shape{timed ? Time::kKnots : 1, 2, out.channels};
  const Array embedding =
      timed ? op.array("embedding") : Array{shape, std::vector<float>(element_count(shape))};
  require_bundle(embedding.shape == shape, "a time embedding has the wrong shape");
  std::vector<float> table(shape[0] * 2 * out.stride);
  for (int knot = 0; knot < shape[0]; ++knot) {
    const float *from = &embedding.values[knot * 2 * out.channels];
    float *to = &table[knot * 2 * out.stride];
    for (int c = 0; c < out.channels; ++c) {
      to[c] = 1 + from[c];
      to[out.stride + c] = to[c] * bias.values[c] + from[out.channels + c];
    }
  }
  return table;
}

// An upsampling convolution is four plain ones, each writing every other pixel.
struct Phase {
  const float *weights;
  std::vector<int32_t> out_offsets, add_offsets;
};

}  // namespace

Prepared prepare_conv(const Operation &op, ValuePool &pool) {
  const Value &in = op.input("x", kFeatures);
  const Value *add = op.optional_input("add", kFeatures);
  const Value *residual = op.optional_input("residual", kFeatures);
  const ConvShape conv = conv_shape(op, in.shape);
  const Array weight = op.array("weight"), bias = op.array("bias");
  const int channels = element_count(bias.shape), spread = conv.upsample ? 2 : 1;
  const int taps = conv.size * conv.size, fan_in = taps * in.channels;
  require_bundle(
      channels <= kMaxChannels && weight.shape == Shape{spread * spread * channels, fan_in},
      "a convolution's weights have the wrong shape");
  require_bundle((!add || (add->channels == channels && broadcasts(add->shape, conv.out))) &&
                     (!residual || (residual->channels == channels && residual->shape == conv.out)),
                 "a convolution adds a map of the wrong shape");
  const Value out = pool.features(conv.out, channels);

  std::vector<std::pair<int, int>> steps;
  for (int tap = 0, reach = conv.size / 3; tap < taps; ++tap)
    steps.emplace_back(tap / conv.size - reach, tap % conv.size - reach);
  auto in_offsets = offset_table(conv, in, conv.size == 2 ? 2 : 1, steps);
  std::vector<Phase> phases;
  for (int phase = 0; phase < spread * spread; ++phase) {
    steps = {{phase / 2, phase % 2}};
    phases.push_back(
        {pack_weights(pool.workspace, &weight.values[phase * channels * fan_in], fan_in, out),
         offset_table(conv, out, spread, steps),
         add ? offset_table(conv, *add, spread, steps) : std::vector<int32_t>()});
  }

  auto table = affine_table(op, bias, out);
  const int entry = 2 * out.stride;
  float *affine = pool.workspace.floats(entry);
  std::copy_n(table.begin(), entry, affine);

  ConvArgs args{};
  args.in = in.data.re;
  args.pixels = element_count(conv.computed), args.taps = taps;
  args.inputs = in.channels, args.outputs = out.stride;
  args.scale = affine, args.shift = affine + out.stride;
  args.activation = static_cast<Activation>(op.choice("activation", {"none", "silu", "sigmoid"}));
  args.add = add ? add->data.re : nullptr;
  args.residual = residual ? residual->data.re : nullptr;
  args.out = out.data.re;
  return {out, [=, run = pool.workspace.kernels.conv, in_offsets = std::move(in_offsets),
                phases = std::move(phases), table = std::move(table)](const Time &time) mutable {
            if (static_cast<int>(table.size()) > entry) {
              const float *below = &table[time.knot * entry], *above = below + entry;
              for (int i = 0; i < entry; ++i)
                affine[i] = below[i] + time.fraction * (above[i] - below[i]);
            }
            args.in_offsets = in_offsets.data();
            for (const Phase &phase : phases) {
              args.weights = phase.weights;
              args.out_offsets = phase.out_offsets.data();
              args.add_offsets = phase.add_offsets.data();
              run(args);
            }
          }};
}

Prepared prepare_mean(const Operation &op, ValuePool &pool) {
  const Value in = op.input("x", kFeatures);
  Shape shape = in.shape;
  const int first_axis = op.attribute("first_axis").size(0, static_cast<int>(shape.size()) - 1);
  std::fill(shape.begin() + first_axis, shape.end(), 1);
  const Value out = pool.features(shape, in.channels);
  const int groups = element_count(shape), run = element_count(in.shape) / groups;
  return {out, [=, mean = pool.workspace.kernels.mean](const Time &) {
            mean(in.data.re, out.data.re, groups, run, in.stride);
          }};
}

Prepared prepare_constant(const Operation &op, ValuePool &pool) {
  const Array array = op.array("values");
  require_bundle(
      array.shape.size() == pool.geometry.axes.size() + 1 && array.shape.back() <= kMaxChannels,
      "a constant has the wrong shape");
  const Value out = pool.features({array.shape.begin(), array.shape.end() - 1}, array.shape.back());
  std::vector<float> padded(element_count(out.shape) * out.stride);
  for (int pixel = 0; pixel < element_count(out.shape); ++pixel)
    std::copy_n(&array.values[pixel * out.channels], out.channels, &padded[pixel * out.stride]);
  return {out, [to = out.data.re, padded = std::move(padded)](const Time &) {
            std::copy(padded.begin(), padded.end(), to);
          }};
}

}  // namespace rcflow
