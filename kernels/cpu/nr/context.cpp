#include "nr/context.hpp"

#include <numeric>

#include "solver/wideband/doubt.hpp"
#include "solver/wideband/grids.hpp"
#include "support/denormals.hpp"

namespace rcflow::nr {
namespace {

// No interpolation raises a peak by more than this.
constexpr float kMostOvershoot = 1000;

// The solver sees each of its columns alone. `pilots` is the memory for that.
rcflow_wideband_options band_options(const char *preset, const rcflow_panel &rx,
                                     const Signal &signal, std::vector<float> &&pilots) {
  const int columns = signal.columns();
  require_argument(wideband::Panel(signal.tx).antennas() == columns,
                   "tx: expected as many antennas as there are ports");
  pilots.resize(2 * columns * columns);
  for (int i = 0; i < columns; ++i) pilots[2 * i * (columns + 1)] = 1;
  const auto subbands = static_cast<uint32_t>(signal.subbands());
  return {0, preset,        rx, signal.tx, subbands, static_cast<uint32_t>(columns),
          0, pilots.data(), 0,  0};
}

bool has_no_strides(const rcflow_resource_layout &layout) {
  return !layout.user_stride && !layout.symbol_stride && !layout.subcarrier_stride &&
         !layout.antenna_stride && !layout.port_stride;
}

}  // namespace

Context::Context(const Bundle &bundle, const char *preset, const rcflow_panel &rx, Signal signal,
                 uint32_t threads)
    : workspace_(select_kernels(), wideband::kMostGib, std::make_shared<Team>(threads)),
      signal_(std::move(signal)),
      antennas_(wideband::Panel(rx).antennas()),
      problem_(workspace_, bundle, band_options(preset, rx, signal_, {})),
      filling_(signal_.fills_grid ? std::make_optional<GridFilling>(workspace_, signal_, antennas_)
                                  : std::nullopt),
      separation_(workspace_, signal_, antennas_, filling_ ? filling_->longest_lag() : 0),
      noise_(antennas_),
      errors_(signal_.subbands()) {
  if (replaces_solver(signal_, antennas_, preset)) {
    wiener_.emplace(workspace_, antennas_, signal_.columns(), signal_.subbands());
  } else {
    solver_.emplace(workspace_, problem_);
  }
}

const char *Context::check_and_resolve(rcflow_nr_request &request) const {
  rcflow_resource_layout &y = request.y_layout, &h = request.h_layout;
  if (!request.y || !request.h) return "y and h must not be NULL";
  if (request.flags & ~uint64_t{RCFLOW_NOISE_PER_ANTENNA})
    return "flags: expected RCFLOW_NOISE_PER_ANTENNA or none";
  if (request.slot >= signal_.slots_per_frame()) return "slot: expected its number in the frame";
  for (rcflow_resource_layout *layout : {&y, &h}) {
    if (const char *fault = format_fault(layout->format, layout->scale)) return fault;
    if (layout->scale == 0) layout->scale = 1;
  }
  if (has_no_strides(y)) {
    y.subcarrier_stride = 1, y.symbol_stride = signal_.subcarriers;
    y.antenna_stride = signal_.symbols * y.symbol_stride;
  }
  if (has_no_strides(h)) {
    h.port_stride = 1, h.antenna_stride = signal_.ports;
    h.subcarrier_stride = antennas_ * h.antenna_stride;
    h.symbol_stride = places() * h.subcarrier_stride,
    h.user_stride = symbols_out() * h.symbol_stride;
  }
  const std::pair<ptrdiff_t, int> axes[] = {
      {y.subcarrier_stride, 2},       {y.symbol_stride, signal_.symbols},
      {y.antenna_stride, antennas_},  {h.subcarrier_stride, 2},
      {h.antenna_stride, antennas_},  {h.symbol_stride, symbols_out()},
      {h.port_stride, signal_.ports}, {h.user_stride, signal_.users}};
  for (const auto &[stride, size] : axes)
    if (!stride && size > 1) return "layout: expected a stride for every axis, or for none";
  return nullptr;
}

const char *Context::run(rcflow_nr_request request) noexcept {
  if (const char *fault = check_and_resolve(request)) return fault;
  const FlushDenormals flushing;
  const Team::Run running(team());
  const StatedNoise stated = noise_of(request, 0, antennas_);
  const char *fault = stated.fault();
  if (!fault && !separation_.run(request, stated)) fault = kNotFinite;
  for (int user = 0; !fault && user < signal_.users; ++user) {
    rcflow_nr_result result{};
    fault = run_user(request, user, result);
    if (request.results) request.results[user] = result;
  }
  for (int user = 0; fault && user < signal_.users; ++user) store_failure(request, user);
  return fault;
}

// Gives nothing if the observations are not finite.
std::optional<wideband::Solution> Context::solve(const rcflow_nr_request &request, int user) {
  const wideband::Tensor &y = wiener_ ? wiener_->y() : solver_->y();
  separation_.observations_of(user, y), separation_.noise_of(user, noise_.data());
  const double y_unit = wideband::normalise(*workspace_.kernels.band, y);
  if (y_unit == 0) return std::nullopt;
  const StatedNoise noise{noise_.data(), std::max(noise_of(request, 0, antennas_).count, 1)};
  if (wiener_) return wiener_->solve(y_unit, noise);
  const wideband::Solution solution = solver_->solve(y_unit, noise);
  return solver_->finish(solution), solution;
}

const char *Context::run_user(const rcflow_nr_request &request, int user,
                              rcflow_nr_result &result) {
  constexpr const char *kOverflowed = "y: the estimate overflowed; check the scales of y and h";
  const std::optional<wideband::Solution> solved = solve(request, user);
  if (!solved) return kOverflowed;
  const BandKernels &kernels = *workspace_.kernels.band;
  const wideband::Tensor &h = solved->fit.h;
  const double unit = solved->unit * separation_.unit;
  const double tone_unit = separation_.unit * separation_.unit;  // of the separation's variances
  for (int k = 0; k < h.length; ++k) {
    const double error =
        solved->fit.errors[k] * unit * unit + separation_.distortion(user, k) * tone_unit;
    errors_[k] = separation_.is_silent ? 0 : error;
  }
  const double error = std::accumulate(errors_.begin(), errors_.end(), 0.0) / h.length;
  const float peak = kernels.peak(h.planes(), h.size()) * (filling_ ? kMostOvershoot : 1);
  if (!stays_finite(peak, unit / request.h_layout.scale) || !std::isfinite(error))
    return kOverflowed;

  const double power = wideband::energy(kernels, h) * unit * unit / h.signals() / h.length;
  const double snr = (power + error) / (separation_.gain() * separation_.typical_noise * tone_unit);
  std::pair<double, double> strongest{0, 0};
  bool suspect = !request.noise_var && wideband::found_nothing(power, error);
  for (int port = 0; port < signal_.ports; ++port) {
    const DelayWindow &window = separation_.window(user, port);
    strongest = std::max(strongest, window.strongest_path());
    suspect |= separation_.tests_noise && window.contradicts_noise;
  }
  if (suspect) result.flags = RCFLOW_SUSPECT;
  result.noise_var = separation_.reported_noise,
  result.calls = static_cast<uint32_t>(solved->calls);
  result.snr_db = 10 * std::log10(std::max(snr, 1e-30));
  result.timing_offset = strongest.second / signal_.subcarrier_spacing;
  result.frequency_offset = NAN, result.err_var = error;
  const double rest = wideband::storable_unit(kernels, h, unit, request.h_layout.scale);
  filling_ ? store_grid(request, user, h, rest, result)
           : store_subbands(request, user, h, rest, result);
  return nullptr;
}

void Context::store_subbands(const rcflow_nr_request &request, int user, const wideband::Tensor &h,
                             double unit, rcflow_nr_result &result) {
  const rcflow_resource_layout &layout = request.h_layout;
  result.saturated =
      wideband::store_slot(workspace_, h, unit, request.h,
                           {layout.user_stride, layout.subcarrier_stride, layout.antenna_stride,
                            layout.port_stride, layout.format, layout.scale},
                           user);
  if (request.err_var) std::copy(errors_.begin(), errors_.end(), request.err_var + user * places());
}

void Context::store_grid(const rcflow_nr_request &request, int user, const wideband::Tensor &h,
                         double unit, rcflow_nr_result &result) {
  const rcflow_resource_layout &layout = request.h_layout;
  const Motion motion = follow_motion(*workspace_.kernels.band, signal_, h, unit, result.err_var);
  for (int port = 0; port < signal_.ports; ++port)
    filling_->take(h, port, separation_.window(user, port));
  result.saturated =
      filling_->store(motion, static_cast<float>(unit / layout.scale),
                      entry_at(request.h, layout.format, user * layout.user_stride), layout);
  const double noise = separation_.typical_noise * separation_.unit * separation_.unit;
  result.err_var = filling_->store_errors(
      motion, errors_.data(), separation_.is_silent ? 0 : noise,
      request.err_var ? request.err_var + user * signal_.symbols * places() : nullptr);
  if (signal_.occasion_count() > 1)
    result.frequency_offset =
        motion.turns_per_symbol * kSymbolsPerSlot * signal_.subcarrier_spacing / 15;
}

void Context::store_failure(const rcflow_nr_request &request, int user) {
  const rcflow_resource_layout &layout = request.h_layout;
  with_format(layout.format, [&](auto format) {
    auto *h = static_cast<typename decltype(format)::Stored *>(request.h);
    for (int symbol = 0; symbol < symbols_out(); ++symbol)
      for (int k = 0; k < places(); ++k)
        for (int antenna = 0; antenna < antennas_; ++antenna)
          for (int port = 0; port < signal_.ports; ++port)
            std::fill_n(h + 2 * (user * layout.user_stride + symbol * layout.symbol_stride +
                                 k * layout.subcarrier_stride + antenna * layout.antenna_stride +
                                 port * layout.port_stride),
                        2, 0);
  });
  const int count = symbols_out() * places();
  if (request.err_var) std::fill_n(request.err_var + user * count, count, INFINITY);
  if (request.results) request.results[user] = {INFINITY, 0, NAN, NAN, NAN, 0, 0, RCFLOW_FAILED, 0};
}

}  // namespace rcflow::nr
