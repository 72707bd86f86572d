#include "nr/separation.hpp"

#include "solver/wideband/whitening.hpp"

namespace rcflow::nr {
namespace {

using wideband::median;

// Relative to the peak of y. It keeps the whitening inside single precision.
constexpr double kMostToneNoise = 1e30;

}  // namespace

Separation::Part::Part(Workspace &workspace, const Signal &signal, const Comb &comb, int signals,
                       int lag)
    : tones(workspace, signals, comb.tones),
      separated(workspace, signals, signal.subbands(), comb.port_count()),
      filters(workspace, comb,
              {signal.step - 1 - 2 * comb.offset, 2 * signal.step, signal.subbands()}, signal.step),
      profile(workspace, comb, signals, std::max(lag, filters.longest_lag())) {}

Separation::Separation(Workspace &workspace, const Signal &signal, int antennas, int longest_lag)
    : kernels_(workspace.kernels),
      team_(*workspace.team),
      signal_(signal),
      antennas_(antennas),
      signals_(antennas * signal.occasion_count()),
      places_(signal.users * signal.ports),
      sequences_(signal.occasion_count() * signal.combs[0].tones),
      noise_(antennas),
      sorted_(antennas),
      noise_gains_(signal.users),
      distortions_(signal.users * signal.subbands()),
      whitening_(signals_) {
  parts_.reserve(signal.combs.size());
  for (const Comb &comb : signal.combs) {
    Part &part = parts_.emplace_back(workspace, signal, comb, signals_, longest_lag);
    for (int i = 0; i < comb.port_count(); ++i) places_[comb.ports[i]] = {&part, i};
  }
}

bool Separation::run(const rcflow_nr_request &request, StatedNoise stated) {
  const int tones = signal_.combs[0].tones;
  for (int symbol = 0; symbol < signal_.occasion_length; ++symbol) {
    for (int occasion = 0; occasion < signal_.occasion_count(); ++occasion)
      signal_.sequence(request.slot, signal_.occasions[occasion] + symbol,
                       &sequences_[occasion * tones]);
    team_.share_out(tones, wideband::grain_for(4 * signals_),
                    [&](Share share) { despread(request, symbol, share); });
  }
  if (!normalise(request.y_layout.scale)) return false;
  settle_noise(stated);
  std::fill(noise_gains_.begin(), noise_gains_.end(), 0);
  std::fill(distortions_.begin(), distortions_.end(), 0);
  for (size_t i = 0; i < parts_.size(); ++i) separate(signal_.combs[i], parts_[i]);
  return true;
}

// Adds one symbol of each occasion to the tones, without its sequence.
void Separation::despread(const rcflow_nr_request &request, int symbol, Share share) {
  const rcflow_resource_layout &layout = request.y_layout;
  const int occasions = signal_.occasion_count(), width = parts_[0].tones.width;
  DespreadArgs args{};
  args.y = request.y, args.format = layout.format, args.accumulate = symbol > 0;
  args.subcarrier_stride = layout.subcarrier_stride;
  args.first_tone = share.first, args.end_tone = share.end;
  for (int strip = 0; strip < parts_[0].tones.count; ++strip) {
    for (size_t i = 0; i < parts_.size(); ++i) {
      const Comb &comb = signal_.combs[i];
      const auto weight = static_cast<float>((comb.flipped && symbol % 2 ? -1 : 1) /
                                             (signal_.amplitude * signal_.occasion_length));
      for (int own = 0; own < width; ++own) {
        // Spare lanes read the last signal again, and weigh it by zero.
        const int wanted = strip * width + own, signal = std::min(wanted, signals_ - 1);
        args.starts[own] = signal / occasions * layout.antenna_stride +
                           (signal_.occasions[signal % occasions] + symbol) * layout.symbol_stride +
                           comb.offset * layout.subcarrier_stride;
        args.sequences[own] =
            reinterpret_cast<const float *>(&sequences_[signal % occasions * comb.tones]);
        std::fill_n(args.weights + 2 * own, 2, signal == wanted ? weight : 0);
      }
      args.paired = comb.paired, args.tooth_stride = comb.spacing * layout.subcarrier_stride;
      args.strip = parts_[i].tones.strip(strip);
      kernels_.nr->despread(args);
    }
  }
}

bool Separation::normalise(double scale) {
  float peak = 0;
  for (const Part &part : parts_) {
    const float own = kernels_.band->peak(part.tones.halves(), part.tones.half_size());
    if (!std::isfinite(own)) return false;
    peak = std::max(peak, own);
  }
  for (const Part &part : parts_)
    unit = scale * scale_to_unit_peak(part.tones.halves(), part.tones.half_size(), peak);
  is_silent = peak == 0;
  return true;
}

void Separation::settle_noise(StatedNoise stated) {
  double least = 0, found = 0;
  for (Part &part : parts_) {
    const double energy = kernels_.band->energy(part.tones.halves(), part.tones.half_size());
    least = std::max(least, wideband::kNoiseFloor * energy / part.tones.places / signals_);
    if (!stated.count) found += part.profile.noise_floor(part.tones) / parts_.size();
  }
  std::copy_n(stated.variances, stated.count, sorted_.begin());
  reported_noise = stated.count ? median(sorted_, stated.count) : found * gain() * unit * unit;
  for (int antenna = 0; antenna < antennas_; ++antenna) {
    if (stated.count) found = stated.variances[antenna % stated.count] / unit / unit / gain();
    sorted_[antenna] = noise_[antenna] = is_silent ? 1 : std::clamp(found, least, kMostToneNoise);
  }
  typical_noise = median(sorted_, antennas_);
  tests_noise = stated.count && !is_silent && typical_noise > least;
  for (int i = 0; i < signals_; ++i)
    whitening_[i] = static_cast<float>(1 / std::sqrt(noise_[i / signal_.occasion_count()]));
}

// Each signal is filtered alone, so the filters need no whitening.
void Separation::separate(const Comb &comb, Part &part) {
  part.profile.find_windows(part.tones, whitening_.data());
  part.filters.design(part.profile.windows.data(), 1);
  const std::vector<PortFilters::Block> &blocks = part.filters.blocks();
  const int count = static_cast<int>(blocks.size());
  team_.share_out(part.tones.count * count, 4, [&](Share share) {
    for (int index = share.first; index < share.end; ++index)
      part.filters.apply(blocks[index % count], part.tones.strip(index / count),
                         part.separated.strip(index / count), part.separated.port_stride(), 0);
  });
  const int ports = signal_.ports, subbands = signal_.subbands();
  for (int port = 0; port < comb.port_count(); ++port) {
    const int user = comb.ports[port] / ports;
    noise_gains_[user] += part.filters.noise(port) / ports;
    // A path that lies past its window is missed by its port, and disturbs the next.
    const double unseen = 2 * part.profile.windows[port].tail(), weight = typical_noise / ports;
    for (int k = 0; k < subbands; ++k)
      distortions_[user * subbands + k] +=
          weight * (part.filters.distortion(part.filters.filter_of()[k], port) + unseen);
  }
}

void Separation::observations_of(int user, const wideband::Tensor &y) const {
  for (int port = 0; port < signal_.ports; ++port) {
    const auto [part, own] = places_[user * signal_.ports + port];
    part->separated.store(own, y, port, signal_.ports);
  }
}

void Separation::noise_of(int user, double *variances) const {
  for (int antenna = 0; antenna < antennas_; ++antenna)
    variances[antenna] = noise_[antenna] * noise_gains_[user];
}

}  // namespace rcflow::nr
