#include "nr/port_filters.hpp"

namespace rcflow::nr {
namespace {

using namespace wideband;

int taps_for(const Comb &comb, int step) {
  double teeth = 1.0 * kLeastSpanned * step / comb.spacing;
  if (comb.port_count() > 1) {
    const double gap = comb.paired ? 1 : narrowest_gap(comb.shifts.data(), comb.port_count());
    teeth = std::max(teeth, kWindowResolution / gap);
  }
  return std::min({comb.tooth() * static_cast<int>(std::lround(teeth)), kMostTaps, comb.tones});
}

double sinc(double x) { return x == 0 ? 1 : std::sin(kPi * x) / (kPi * x); }

double root_raised_cosine(double time) {
  double pulse = (1 - kRollOff) * sinc((1 - kRollOff) * time);
  for (const double side : {-0.25, 0.25})
    pulse += kRollOff * std::cos(kPi * (time + side)) * sinc(kRollOff * time + side);
  return pulse;
}

}  // namespace

PortFilters::PortFilters(Workspace &workspace, const Comb &comb, Places places, int step)
    : kernels_(workspace.kernels),
      comb_(comb),
      step_(step),
      taps_(taps_for(comb, step)),
      codes_(shift_codes(comb, taps_)),
      noise_(comb.port_count()) {
  find_runs(places), find_blocks();
  longest_lag_ = 2 * comb.distance(taps_);
  for (const int offset : offsets_)
    longest_lag_ =
        std::max({longest_lag_, std::abs(offset), 2 * comb.distance(taps_ - 1) - offset});
  for (int lag = 0; lag <= longest_lag_; ++lag)
    pulses_.push_back(root_raised_cosine(0.5 * lag / step) * comb.spacing / comb.tooth() / step);
  by_lag_.resize(2 * longest_lag_ + 1);
  for (const FilterRun &run : runs_)
    for (const double shift : comb.shifts) phases_.emplace_back(turned(-run.tone * shift));
  const auto is_one = [](std::complex<float> phase) { return std::abs(phase - 1.0f) < 1e-9f; };
  if (std::all_of(phases_.begin(), phases_.end(), is_one)) phases_.clear();
  const int filters = filter_count() * comb.port_count();
  energies_.resize(filters), distortions_.resize(filters);
  factor_.emplace(workspace, taps_, taps_);
  for (auto *memory : {&filters_, &slack_}) memory->emplace(workspace, taps_, filters);
  weights_.resize(filters * taps_);
}

void PortFilters::find_runs(Places places) {
  const int tooth = comb_.tooth();
  for (int place = 0; place < places.count; ++place) {
    const double middle = 0.5 * (places.first + place * places.spacing) / comb_.spacing + 1;
    const int first = tooth * static_cast<int>(std::floor(middle - 0.5 * taps_ / tooth));
    const int tone = std::clamp(first, 0, comb_.tones - taps_);
    if (runs_.empty() || runs_.back().tone != tone) runs_.push_back({tone, place, 0, 0});
    ++runs_.back().count;
  }
  // Away from the edges, the runs share a few filters.
  for (FilterRun &run : runs_) {
    std::vector<int> own;
    for (int place = run.place; place < run.place + run.count; ++place)
      own.push_back(places.first + place * places.spacing - 2 * comb_.distance(run.tone));
    const auto found = std::search(offsets_.begin(), offsets_.end(), own.begin(), own.end());
    run.offset = static_cast<int>(found - offsets_.begin());
    if (found == offsets_.end()) offsets_.insert(offsets_.end(), own.begin(), own.end());
    for (int i = 0; i < run.count; ++i) offset_of_.push_back(run.offset + i);
  }
  uses_.resize(offsets_.size());
  for (const int offset : offset_of_) ++uses_[offset];
}

void PortFilters::find_blocks() {
  constexpr int kBlockRuns = 24;
  const int count = static_cast<int>(runs_.size());
  for (int first = 0; first < count; first += kBlockRuns) {
    const int end = std::min(first + kBlockRuns, count), place = runs_[first].place;
    blocks_.push_back(
        {first, end - first, place, runs_[end - 1].place + runs_[end - 1].count - place});
    std::stable_sort(runs_.begin() + first, runs_.begin() + end,
                     [](const FilterRun &a, const FilterRun &b) { return a.offset < b.offset; });
  }
}

// Returns the entry for a lag of zero. Those for negative lags lie before it.
const PortFilters::Wanted *PortFilters::find_wanted(const DelayWindow &window, double boost) {
  const Complex step = turned(-0.5 * (window.mean_delay() + kLateShare / step_));
  Wanted *by_lag = &by_lag_[longest_lag_];
  Complex phase = 1;
  for (int lag = 0; lag <= longest_lag_; ++lag, phase = times(phase, step)) {
    const Complex own = boost * window.correlation(lag), white = pulses_[lag] * phase;
    const Wanted wanted{kDistortionWeight * own + white, white * (1 / kDistortionWeight) - own};
    by_lag[lag] = wanted, by_lag[-lag] = {std::conj(wanted.target), std::conj(wanted.slack)};
  }
  return by_lag;
}

void PortFilters::design(const DelayWindow *windows, double boost) {
  const int ports = comb_.port_count(), offsets = filter_count();
  const int count = offsets * ports;
  const BandKernels &kernels = *kernels_.band;
  const Dense factor = factor_->zeroed(taps_, taps_, true);
  model_covariance(comb_, windows, codes_.data(), taps_, kDistortionWeight * boost, factor);
  factorise(kernels, factor, taps_);

  const Dense filters = filters_->zeroed(taps_, count, true);
  const Dense slack = slack_->shaped(count, true);
  for (int port = 0; port < ports; ++port) {
    const Wanted *by_lag = find_wanted(windows[port], boost);
    for (int n = 0; n < taps_; ++n) {
      const Complex code = codes_[port * taps_ + n];
      const Wanted *from_tap = by_lag + 2 * comb_.distance(n);
      for (int o = 0; o < offsets; ++o) {
        const Wanted wanted = from_tap[-offsets_[o]];
        set_entry(filters, n, o * ports + port, times(code, wanted.target));
        set_entry(slack, n, o * ports + port, times(code, wanted.slack));
      }
    }
  }
  solve_lower(kernels, factor, taps_, filters, count);
  solve_upper(kernels, factor, taps_, filters, count);
  for (int n = 0; n < taps_; ++n) {
    const Dense row = from_entry(filters, n);
    float *to = reinterpret_cast<float *>(&weights_[n * count]);
    for (int at = 0; at < count; ++at)
      to[2 * at] = static_cast<float>(row.re[at]), to[2 * at + 1] = -static_cast<float>(row.im[at]);
  }

  // The equations that the filter solves spare a product with the covariance.
  column_overlaps(filters, filters, taps_, count, energies_.data());
  column_overlaps(filters, slack, taps_, count, distortions_.data());
  for (int at = 0; at < count; ++at) {
    const double power = boost * windows[at % ports].correlation(0).real();
    distortions_[at] = std::max(power + distortions_[at] - energies_[at] / kDistortionWeight, 0.0);
  }
  for (int port = 0; port < ports; ++port) {
    double sum = 0;
    for (int o = 0; o < offsets; ++o) sum += uses_[o] * energies_[o * ports + port];
    noise_[port] = std::max(sum / offset_of_.size(), 1.0 * comb_.spacing / comb_.tooth() / step_);
  }
}

void PortFilters::apply(const Block &block, const float *tones, float *out, ptrdiff_t port_stride,
                        int first_place) const {
  const int ports = comb_.port_count();
  const auto *phases = phases_.empty() ? nullptr : &phases_[block.first_run * ports];
  kernels_.nr->filter({tones, &runs_[block.first_run], block.runs, ports, taps_, filter_count(),
                       reinterpret_cast<const float *>(weights_.data()),
                       reinterpret_cast<const float *>(phases), out, port_stride, first_place});
}

}  // namespace rcflow::nr
