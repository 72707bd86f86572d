// Prepares every kind of convolution for the one kernel, by its offset tables.
#include <algorithm>
#include <array>

#include "error.hpp"
#include "operation.hpp"

namespace rcflow {
namespace {

constexpr auto kFeatures = Value::Kind::kFeatures;

using Step = std::array<int, 2>;  // along the kernel's two axes

struct Tap {
  Step step;
  int weight;  // where its weights start
};

// An upsampling convolution is four plain ones, each writing every other pixel.
struct Phase {
  Step step;
  std::vector<Tap> taps;
};

struct Convolution {
  Array weight;
  int output_stride, input_stride;  // between the weights of neighbouring channels
  std::vector<Phase> phases;
  int first_axis = 0, stride = 1;
  bool wraps = false;
  Activation activation = Activation::kNone;

  int spread() const { return phases.size() == 4 ? 2 : 1; }
};

struct PreparedPhase {
  const float *weights;
  int taps;
  std::vector<int32_t> in_offsets, out_offsets, add_offsets;
};

// Where each computed pixel finds entries of `value`: at `stride` times its position plus a step.
std::vector<int32_t> offset_table(const Convolution &conv, const Shape &computed,
                                  const Value &value, int stride, const std::vector<Step> &steps,
                                  bool wraps) {
  std::vector<int32_t> table;
  table.reserve(steps.size() * (element_count(computed) + kMaxTilePixels));
  const int zero_pixel = element_count(value.shape);
  Shape position(computed.size()), at;
  do {
    at = position;
    for (const Step &step : steps) {
      bool inside = true;
      for (int i = 0, axis = conv.first_axis; i < 2; ++i, ++axis) {
        at[axis] = stride * position[axis] + step[i];
        inside &= wraps || (at[axis] >= 0 && at[axis] < value.shape[axis]);
      }
      table.push_back((inside ? flat_index(at, value.shape) : zero_pixel) * value.stride);
    }
  } while (advance(position, computed));
  for (size_t extra = 0; extra < steps.size() * kMaxTilePixels; ++extra)
    table.push_back(table[table.size() - steps.size()]);
  return table;
}

const float *pack_weights(Workspace &workspace, const Convolution &conv, const Phase &phase,
                          int inputs, const Value &out) {
  const int fan_in = static_cast<int>(phase.taps.size()) * inputs,
            block = workspace.kernels.conv_block;
  float *packed = workspace.floats(element_count({fan_in, out.stride}));
  for (int channel = 0; channel < out.channels; ++channel) {
    const int first = channel / block * block, width = std::min(block, out.stride - first);
    for (int k = 0; k < fan_in; ++k)
      packed[first * fan_in + k * width + channel - first] =
          conv.weight.values[phase.taps[k / inputs].weight + channel * conv.output_stride +
                             k % inputs * conv.input_stride];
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

Prepared prepare_convolution(const Operation &op, ValuePool &pool, const Convolution &conv) {
  const Value &in = op.input("x", kFeatures);
  const Value *add = op.optional_input("add", kFeatures);
  const Value *residual = op.optional_input("residual", kFeatures);
  const Array bias = op.array("bias");
  Shape computed = in.shape, shape = in.shape;
  for (const int axis : {conv.first_axis, conv.first_axis + 1}) {
    require_bundle(in.shape[axis] % conv.stride == 0, "a convolution halves an odd axis");
    computed[axis] /= conv.stride;
    shape[axis] = computed[axis] * conv.spread();
  }
  const Value out = pool.features(shape, element_count(bias.shape));
  require_bundle(
      (!add || (add->channels == out.channels && broadcasts(add->shape, shape))) &&
          (!residual || (residual->channels == out.channels && residual->shape == shape)),
      "a convolution adds a map of the wrong shape");

  std::vector<PreparedPhase> phases;
  for (const Phase &phase : conv.phases) {
    std::vector<Step> steps;
    for (const Tap &tap : phase.taps) steps.push_back(tap.step);
    const auto pixels_of = [&](const Value &value) {
      return offset_table(conv, computed, value, conv.spread(), {phase.step}, true);
    };
    phases.push_back({pack_weights(pool.workspace, conv, phase, in.channels, out),
                      static_cast<int>(steps.size()),
                      offset_table(conv, computed, in, conv.stride, steps, conv.wraps),
                      pixels_of(out), add ? pixels_of(*add) : std::vector<int32_t>()});
  }

  auto table = affine_table(op, bias, out);
  const int entry = 2 * out.stride;
  float *affine = pool.workspace.floats(entry);
  std::copy_n(table.begin(), entry, affine);

  ConvArgs args{};
  args.in = in.data.re, args.out = out.data.re;
  args.pixels = element_count(computed), args.inputs = in.channels, args.outputs = out.stride;
  args.scale = affine, args.shift = affine + out.stride, args.activation = conv.activation;
  args.add = add ? add->data.re : nullptr;
  args.residual = residual ? residual->data.re : nullptr;
  return {out, [=, run = pool.workspace.kernels.conv, phases = std::move(phases),
                table = std::move(table)](const Time &time) mutable {
            if (static_cast<int>(table.size()) > entry) {
              const float *below = &table[time.knot * entry], *above = below + entry;
              for (int i = 0; i < entry; ++i)
                affine[i] = below[i] + time.fraction * (above[i] - below[i]);
            }
            for (const PreparedPhase &phase : phases) {
              args.weights = phase.weights, args.taps = phase.taps;
              args.in_offsets = phase.in_offsets.data();
              args.out_offsets = phase.out_offsets.data();
              args.add_offsets = phase.add_offsets.data();
              run(args);
            }
          }};
}

std::vector<Tap> square_taps(int size, int first_weight, int tap_stride) {
  std::vector<Tap> taps;
  for (int tap = 0, reach = size / 3; tap < size * size; ++tap)
    taps.push_back({{tap / size - reach, tap % size - reach}, first_weight + tap * tap_stride});
  return taps;
}

// The counts of output and of input channels.
std::pair<int, int> channels_of(const Operation &op) {
  const int outputs = element_count(op.array("bias").shape);
  require_bundle(outputs <= kMaxChannels, "a convolution has too many channels");
  return {outputs, op.input("x", kFeatures).channels};
}

Array weight_of(const Operation &op, const Shape &shape) {
  Array weight = op.array("weight");
  require_bundle(weight.shape == shape, "a convolution's weights have the wrong shape");
  return weight;
}

}  // namespace

Prepared prepare_conv(const Operation &op, ValuePool &pool) {
  const auto [outputs, inputs] = channels_of(op);
  const int phases = op.attribute("upsample").boolean() ? 4 : 1;
  const int size = op.attribute("size").size(1, phases == 4 ? 1 : 3), fan_in = size * size * inputs;
  Convolution conv{weight_of(op, {phases * outputs, fan_in}), fan_in, 1, {}};
  for (int phase = 0; phase < phases; ++phase)
    conv.phases.push_back(
        {{phase / 2, phase % 2}, square_taps(size, phase * outputs * fan_in, inputs)});
  conv.first_axis =
      op.attribute("first_axis").size(0, static_cast<int>(pool.geometry.axes.size()) - 2);
  conv.stride = size == 2 ? 2 : 1, conv.wraps = true;
  conv.activation = static_cast<Activation>(op.choice("activation", {"none", "silu", "sigmoid"}));
  return prepare_convolution(op, pool, conv);
}

Prepared prepare_dense(const Operation &op, ValuePool &pool) {
  const auto [outputs, inputs] = channels_of(op);
  return prepare_convolution(
      op, pool, {weight_of(op, {outputs, inputs}), inputs, 1, {{{0, 0}, square_taps(1, 0, 1)}}});
}

Prepared prepare_image_conv(const Operation &op, ValuePool &pool) {
  const auto [outputs, inputs] = channels_of(op);
  const int size = op.array("weight").shape == Shape{outputs, inputs, 1, 1} ? 1 : 3;
  Convolution conv{weight_of(op, {outputs, inputs, size, size}),
                   inputs * size * size,
                   size * size,
                   {{{0, 0}, square_taps(size, 0, 1)}}};
  conv.stride = op.attribute("step").size(1, 2);
  return prepare_convolution(op, pool, conv);
}

// Transposed, 4x4, with stride 2 and padding 1: output 2p + i meets input p + d in row i + 1 - 2d.
Prepared prepare_image_upconv(const Operation &op, ValuePool &pool) {
  const auto [outputs, inputs] = channels_of(op);
  Convolution conv{weight_of(op, {inputs, outputs, 4, 4}), 16, 16 * outputs, {}};
  for (const auto [i, j] : {Step{0, 0}, Step{0, 1}, Step{1, 0}, Step{1, 1}}) {
    Phase &phase = conv.phases.emplace_back(Phase{{i, j}, {}});
    for (const int down : {i - 1, i})
      for (const int across : {j - 1, j})
        phase.taps.push_back({{down, across}, 4 * (i + 1 - 2 * down) + j + 1 - 2 * across});
  }
  return prepare_convolution(op, pool, conv);
}

}  // namespace rcflow
