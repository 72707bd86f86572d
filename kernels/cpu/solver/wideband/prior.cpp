#include "solver/wideband/prior.hpp"

#include <cmath>

#include "solver/wideband/constants.hpp"
#include "solver/wideband/evidence.hpp"

namespace rcflow::wideband {
namespace {

// x, the last estimate and the residual. Their means give four features: see describe_means.
constexpr int kSignals = 3, kMeanFeatures = 4;

// An odd number of cache lines, so that arrays this far apart do not crowd one cache set.
int spread_stride(int64_t count) {
  return static_cast<int>(((count + kMaxLanes - 1) / kMaxLanes | 1) * kMaxLanes);
}

}  // namespace

Prior::Prior(Workspace &workspace, const BandPilots &pilots, const Panel &tx, int width, int rows,
             int columns, int stride)
    : kernels_(*workspace.kernels.band),
      team_(*workspace.team),
      pilots_(pilots),
      covered_(float_rows(workspace, columns, pilots.ports)),
      row_means_(rows),
      column_means_(columns),
      visibility_(columns) {
  const int64_t pairs = spread_stride(rows * columns), cells = spread_stride(pairs * stride);
  const int64_t of_rows = int64_t{rows} * stride, of_columns = int64_t{columns} * stride;
  powers_ = workspace.floats(kCellInputs * cells);
  spare_[0] = workspace.floats(cells);
  spare_[1] = team_.seats > 1 ? workspace.floats(cells) : spare_[0];
  row_sums_ = workspace.floats(kSignals * of_rows);
  column_sums_ = workspace.floats(kSignals * of_columns);
  pair_sums_ = workspace.floats((kSignals + 1) * pairs);
  component_sums_ = workspace.floats(kSignals * stride), guide_sums_ = workspace.floats(2 * stride);
  features_ = workspace.floats(std::max({kRowInputs * of_rows, kColumnInputs * of_columns,
                                         kPairInputs * pairs, int64_t{kComponentInputs} * stride}));
  summary_ = workspace.floats(width * stride), context_ = workspace.floats(width * stride);
  column_bias_ = workspace.floats(width * spread_stride(of_columns));
  pair_bias_ = workspace.floats(width * pairs),
  output_bias_ = workspace.floats(kCellOutputs * stride);

  // How much of a transmit beam the pilots take for the most similar other one, on average.
  if (pilots.kind == PilotKind::kOrthogonal) return;
  const AntennaBasis basis = beams(workspace, tx);
  const Rows<float> seen = covered(basis);
  for (int i = 0; i < basis.size; ++i) {
    double most = 0;
    for (int j = 0; j < basis.size; ++j) {
      Complex overlap = 0;
      for (int t = 0; j != i && t < basis.antennas; ++t)
        overlap += times(entry(seen, i, t), entry(basis.analysis, j, t));
      most = std::max(most, std::abs(overlap));
    }
    coherence_ += static_cast<float>(most / basis.size / pilots.seen);
  }
}

// conj(analysis) * coverage
Rows<float> Prior::covered(const AntennaBasis &tx) const {
  kernels_.product({as_left(tx.analysis, true), pilots_.coverage, covered_, tx.size, tx.antennas,
                    tx.antennas, 1, false});
  return covered_;
}

void Prior::denoise(const Network &network, const PriorCall &call, const Conditions &conditions) {
  const Tensor &shape = call.input;
  CellArgs cells{};
  cells.rows = shape.rows, cells.columns = shape.columns, cells.stride = shape.stride;
  cells.last = call.last, cells.input = shape.planes(), cells.guide = call.guide;
  cells.input_is_x = call.input_is_x, cells.variance = call.variance;
  cells.powers = powers_, cells.row_sums = row_sums_, cells.column_sums = column_sums_;
  cells.guide_sums = guide_sums_, cells.pair_sums = pair_sums_,
  cells.pair_stride = spread_stride(shape.signals());
  cells.power_stride = spread_stride(shape.size());
  cells.column_stride = spread_stride(shape.columns * shape.stride);
  cells.width = network.width, cells.first = network.cells.weights.data();
  cells.hidden = network.hidden.weights.data(), cells.hidden_bias = network.hidden.bias.data();
  cells.output = network.output.weights.data(), cells.output_bias = output_bias_;
  cells.row_features = features_, cells.row_weights = network.rows.weights.data();
  cells.context = context_, cells.column_bias = column_bias_, cells.pair_bias = pair_bias_;
  cells.estimate = call.estimate, cells.error = call.error, cells.divergence = call.divergence;

  kernels_.cell_powers(cells);
  average_neighbours(cells, conditions);
  describe_components(network, cells, shape.length, conditions);
  const ptrdiff_t of_columns = ptrdiff_t{shape.columns} * shape.stride;
  describe_means(column_sums_, of_columns, shape.rows, features_);
  apply(network.columns, features_, column_bias_, of_columns, cells.column_stride, false);
  describe_pairs(network, cells, shape.length, conditions.tx);
  describe_rows(cells, conditions.noise);
  team_.share_out(shape.rows, grain_for(of_columns * network.width * network.width / 4, 2),
                  [&](Share rows) { kernels_.cell_network(cells, rows.first, rows.end); });
}

void Prior::average_neighbours(const CellArgs &cells, const Conditions &conditions) const {
  const ptrdiff_t row = ptrdiff_t{cells.columns} * cells.stride, size = cells.power_stride;
  const auto average = [&](bool along_rx, Average AntennaBasis::*kind, int from, int to,
                           float *spare) {
    ((along_rx ? conditions.rx : conditions.tx).*kind)
        .apply(kernels_, powers_ + from * size, powers_ + to * size, spare,
               along_rx ? 1 : cells.rows, along_rx ? row : cells.stride);
  };
  constexpr int kResidual = 2, kGuide = 3, kNear = 4;
  const bool rx_is_longer = cells.rows >= cells.columns;
  // The far average has the most taps, so it is a share of its own.
  team_.share_out(2, grain_for(8 * size), [&](Share share) {
    float *spare = spare_[share.first];
    if (share.first == 0) {
      average(rx_is_longer, &AntennaBasis::near, kGuide, kNear, spare);
      average(!rx_is_longer, &AntennaBasis::near, kNear, kNear + 2, spare);
      average(rx_is_longer, &AntennaBasis::near, kResidual, kNear + 3, spare);
    }
    if (share.end == 2) average(rx_is_longer, &AntennaBasis::far, kGuide, kNear + 1, spare);
  });
}

// From sums of `summed` powers: how far the mean of x stands above the noise, and the three logs.
void Prior::describe_means(const float *sums, ptrdiff_t count, int summed, float *features) const {
  const float share = 1.0f / static_cast<float>(summed), scale = 0.25f / std::sqrt(share);
  float *means = features + count;
  for (ptrdiff_t i = 0; i < kSignals * count; ++i) means[i] = sums[i] * share;
  for (ptrdiff_t i = 0; i < count; ++i) {
    const float excess = (means[i] - 1) * scale;
    features[i] = excess / (1 + std::abs(excess));
  }
  kernels_.log_features(means, kSignals * count);
}

// Leaves in `context_` what each component, and the slot as a whole, add to the first layer, and
// in `output_bias_` what they add to the outputs.
void Prior::describe_components(const Network &network, const CellArgs &cells, int components,
                                const Conditions &conditions) {
  const int stride = cells.stride;
  std::fill_n(component_sums_, kSignals * stride, 0.0f);
  for (int signal = 0; signal < kSignals; ++signal)
    for (int row = 0; row < cells.rows; ++row)
      for (int d = 0; d < stride; ++d)
        component_sums_[signal * stride + d] += row_sums_[(signal * cells.rows + row) * stride + d];
  describe_means(component_sums_, stride, cells.rows * cells.columns, features_);

  float *next = features_ + kMeanFeatures * stride;
  const auto pairs = static_cast<float>(cells.rows * cells.columns);
  float all_fourth = 0, all_second = 0;
  std::fill_n(next, 2 * stride, 0.0f);
  for (int d = 0; d < components; ++d) {
    const float fourth = guide_sums_[stride + d] / pairs,
                mean = guide_sums_[d] / pairs + kPowerFloor;
    next[d] = static_cast<float>(std::max(conditions.variances[d], 0.0));
    next[stride + d] = fourth / (mean * mean);  // the guide's kurtosis
    all_fourth += fourth, all_second += mean * mean;
  }
  kernels_.log_features(next, 2 * stride);
  next += 2 * stride;

  for (int signal = 0; signal < kSignals; ++signal) {
    float *sums = component_sums_ + signal * stride;
    std::fill_n(sums, stride, static_cast<float>(sum_of(sums, components)));
  }
  describe_means(component_sums_, stride, cells.rows * cells.columns * components, next);
  next += kMeanFeatures * stride;
  std::fill_n(next, stride, all_fourth / all_second);
  kernels_.log_features(next, stride);
  next += stride;
  for (const double size : {1.0 * components, 1.0 * cells.rows, 1.0 * cells.columns,
                            1.0 * conditions.subbands / components, pilots_.seen})
    next = std::fill_n(next, stride, kLogScale * static_cast<float>(std::log(size)));
  for (const bool flag :
       {conditions.rx.is_beams, conditions.tx.is_beams, pilots_.vary(), conditions.is_first})
    next = std::fill_n(next, stride, flag);
  next = std::fill_n(next, stride, 3 * coherence_);
  const auto tell = [&](const auto &outcomes) {
    for (const double outcome : outcomes)
      next = std::fill_n(next, stride, static_cast<float>(outcome));
  };
  tell(antenna_structure({row_sums_, cells.rows, components, stride}, cells.columns,
                         conditions.rx.is_beams));
  tell(antenna_structure({column_sums_, cells.columns, components, stride}, cells.rows,
                         conditions.tx.is_beams));
  tell(left_out_signal(conditions.left_out, conditions.variances, components, conditions.subbands,
                       cells.rows * cells.columns));

  const auto apply_biased = [&](const Layer &layer, const Layer &biased, const float *in,
                                float *out) {
    for (int o = 0; o < layer.outputs; ++o) std::fill_n(out + o * stride, stride, biased.bias[o]);
    apply(layer, in, out, stride, stride, true);
  };
  apply_biased(network.components, network.components, features_, summary_);
  for (int i = 0; i < network.components.outputs * stride; ++i)
    summary_[i] = std::max(summary_[i], 0.0f);
  apply_biased(network.context, network.context, summary_, context_);
  apply_biased(network.direct_output, network.output, summary_, output_bias_);
}

void Prior::describe_rows(const CellArgs &cells, double noise) {
  const ptrdiff_t count = ptrdiff_t{cells.rows} * cells.stride;
  describe_means(row_sums_, count, cells.columns, features_);
  float *times_noise = features_ + kMeanFeatures * count;
  const auto precision = static_cast<float>(1 / noise);
  for (ptrdiff_t i = 0; i < count; ++i) times_noise[i] = cells.variance[i] * precision;
  kernels_.log_features(times_noise, count);
}

void Prior::describe_pairs(const Network &network, const CellArgs &cells, int components,
                           const AntennaBasis &tx) {
  const int rows = cells.rows, columns = cells.columns, count = cells.pair_stride;
  describe_means(pair_sums_, count, components, features_);
  const float *guide = pair_sums_ + kSignals * count;
  std::fill_n(row_means_.begin(), rows, 0), std::fill_n(column_means_.begin(), columns, 0);
  for (int pair = 0; pair < rows * columns; ++pair) {
    row_means_[pair / columns] += guide[pair] / static_cast<float>(components * columns);
    column_means_[pair % columns] += guide[pair] / static_cast<float>(components * rows);
  }
  std::fill_n(visibility_.begin(), columns, 1);
  if (pilots_.kind != PilotKind::kOrthogonal) {
    const Rows<float> seen = covered(tx);
    for (int column = 0; column < columns; ++column) {
      double sum = 0;
      for (int t = 0; t < tx.antennas; ++t)
        sum += times(entry(seen, column, t), entry(tx.analysis, column, t)).real();
      visibility_[column] = static_cast<float>(std::max(sum / pilots_.seen, 0.0));
    }
  }
  float *others = features_ + kMeanFeatures * count;
  std::fill_n(others, 3 * count, 0.0f);
  for (int pair = 0; pair < rows * columns; ++pair) {
    others[pair] = row_means_[pair / columns];
    others[count + pair] = column_means_[pair % columns];
    others[2 * count + pair] = visibility_[pair % columns];
  }
  kernels_.log_features(others, 3 * count);
  apply(network.pairs, features_, pair_bias_, count, count, false);
}

// From arrays [feature][count] to [unit][out_stride].
void Prior::apply(const Layer &layer, const float *in, float *out, ptrdiff_t count,
                  ptrdiff_t out_stride, bool accumulate) const {
  kernels_.product({{layer.weights.data(), nullptr, layer.inputs, 1, false},
                    {const_cast<float *>(in), nullptr, count},
                    {out, nullptr, out_stride},
                    layer.outputs,
                    layer.inputs,
                    count,
                    1,
                    accumulate});
}

}  // namespace rcflow::wideband
