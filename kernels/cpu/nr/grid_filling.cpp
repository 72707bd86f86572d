#include "nr/grid_filling.hpp"

#include "solver/sample_formats.hpp"

namespace rcflow::nr {

GridFilling::GridFilling(Workspace &workspace, const Signal &signal, int antennas)
    : kernels_(*workspace.kernels.nr),
      team_(*workspace.team),
      signal_(signal),
      antennas_(antennas),
      pairs_(antennas * signal.ports),
      coarse_(workspace, antennas * signal.occasion_count(), signal.subbands(), signal.ports),
      own_errors_(signal.subcarriers),
      added_errors_(signal.subcarriers) {
  for (int port = 0; port < signal.ports; ++port)
    filters_.emplace_back(workspace,
                          Comb{0, signal.step, false, false, signal.subbands(), {0}, {0.0}},
                          Places{1 - signal.step, 2, signal.subcarriers}, signal.step);
  distortions_.resize(filters_[0].filter_count());
  int longest = 0;
  for (const PortFilters::Block &block : filters_[0].blocks())
    longest = std::max(longest, block.places);
  for (int seat = 0; seat < team_.seats; ++seat)
    fine_.emplace_back(workspace, coarse_.signals, longest, signal.ports);

  const int occasions = signal.occasion_count(), entries = longest * pairs_;
  by_subcarrier_.resize(occasions * entries + kMostStripSignals), by_pair_ = by_subcarrier_;
  for (int occasion = 0; occasion < occasions; ++occasion) {
    for (int at = 0; at < entries; ++at) {
      const int k = at / pairs_, pair = at % pairs_;
      const float *source =
          fine_[0].at(k, pair / signal.ports * occasions + occasion, pair % signal.ports);
      by_subcarrier_[occasion * entries + at] = by_pair_[occasion * entries + pair * longest + k] =
          static_cast<int32_t>(source - fine_[0].strip(0));
    }
  }
}

void GridFilling::take(const wideband::Tensor &h, int port, const DelayWindow &window) {
  coarse_.load(port, h, port, signal_.ports);
  filters_[port].design(&window, kSolverGain);
}

uint32_t GridFilling::store(const Motion &motion, float factor, void *h,
                            const rcflow_resource_layout &layout) {
  const SpreadArgs all{nullptr,
                       nullptr,
                       fine_[0].places * pairs_,
                       0,
                       signal_.occasion_count(),
                       signal_.symbols,
                       reinterpret_cast<const float *>(motion.weights),
                       factor,
                       h,
                       layout.format,
                       1,
                       layout.symbol_stride};
  const std::vector<PortFilters::Block> &blocks = filters_[0].blocks();
  std::atomic<uint32_t> saturated{0};
  team_.share_out(static_cast<int>(blocks.size()), 1, [&](Share share) {
    const Strips &fine = fine_[share.seat];
    for (int index = share.first; index < share.end; ++index) {
      const PortFilters::Block &block = blocks[index];
      for (int port = 0; port < signal_.ports; ++port)
        for (int strip = 0; strip < fine.count; ++strip)
          filters_[port].apply(block, coarse_.strip(strip, port), fine.strip(strip, port), 0,
                               block.first_place);
      if (const uint32_t held = store_block(all, block, fine, layout)) saturated += held;
    }
  });
  return saturated;
}

// As one line if the block lies together in the caller's array, or else as one for each pair.
uint32_t GridFilling::store_block(SpreadArgs line, const PortFilters::Block &block,
                                  const Strips &fine, const rcflow_resource_layout &layout) const {
  const int ports = signal_.ports;
  void *const first =
      entry_at(line.out, layout.format, block.first_place * layout.subcarrier_stride);
  line.values = fine.strip(0);
  if (layout.subcarrier_stride == pairs_ && (ports == 1 || layout.port_stride == 1) &&
      (antennas_ == 1 || layout.antenna_stride == ports)) {
    line.sources = by_subcarrier_.data(), line.entries = block.places * pairs_, line.out = first;
    return kernels_.spread(line);
  }
  uint32_t saturated = 0;
  line.entries = block.places, line.entry_stride = layout.subcarrier_stride;
  for (int pair = 0; pair < pairs_; ++pair) {
    line.sources = &by_pair_[pair * fine.places];
    line.out = entry_at(first, layout.format,
                        pair / ports * layout.antenna_stride + pair % ports * layout.port_stride);
    saturated += kernels_.spread(line);
  }
  return saturated;
}

double GridFilling::store_errors(const Motion &motion, const double *errors, double noise,
                                 double *err_var) {
  const int count = signal_.subcarriers, step = signal_.step;
  const double weight = noise / (kSolverGain * signal_.ports);
  for (int filter = 0; filter < filters_[0].filter_count(); ++filter) {
    distortions_[filter] = 0;
    for (const PortFilters &own : filters_)
      distortions_[filter] += weight * own.distortion(filter, 0);
  }
  const int *filter_of = filters_[0].filter_of().data();
  double *const own = own_errors_.data(), *const added = added_errors_.data();
  double own_sum = 0, added_sum = 0, sum = 0;
  for (int subband = 0; subband < signal_.subbands(); ++subband) {
    double part = 0;
    for (int k = subband * step; k < (subband + 1) * step; ++k)
      own[k] = errors[subband], part += added[k] = distortions_[filter_of[k]];
    own_sum += errors[subband] * step, added_sum += part;
  }
  if (err_var)
    kernels_.spread_errors(
        {motion.error_gains, motion.missed, own, added, signal_.symbols, count, err_var});
  for (int symbol = 0; symbol < signal_.symbols; ++symbol)
    sum += (motion.error_gains[symbol] * own_sum + added_sum) / count + motion.missed[symbol];
  return sum / signal_.symbols;
}

}  // namespace rcflow::nr
