#include "solver/wideband/context.hpp"

#include "solver/requests.hpp"
#include "solver/sample_formats.hpp"
#include "solver/wideband/grids.hpp"
#include "support/denormals.hpp"

namespace rcflow::wideband {

Context::Context(const Bundle &bundle, const rcflow_wideband_options &options)
    : workspace_(select_kernels(), kMostGib, std::make_shared<Team>(options.threads)),
      problem_(workspace_, bundle, options),
      solver_(workspace_, problem_) {}

const char *Context::check_and_resolve(rcflow_wideband_request &request) const {
  if (const char *fault = request_fault(request)) return fault;
  const BandPilots &pilots = problem_.pilots;
  const int rows = problem_.rx.antennas();
  for (const auto &[layout, columns] :
       {std::pair(&request.y_layout, pilots.count), std::pair(&request.h_layout, pilots.ports)}) {
    *layout = resolved(*layout, pilots.subbands, rows, columns);
    if ((!layout->slot_stride && request.count > 1) ||
        (!layout->subband_stride && pilots.subbands > 1) || (!layout->row_stride && rows > 1) ||
        (!layout->column_stride && columns > 1))
      return "layout: expected all four strides, or none";
  }
  return nullptr;
}

const char *Context::run(rcflow_wideband_request request) noexcept {
  if (const char *fault = check_and_resolve(request)) return fault;
  const FlushDenormals flushing;
  const Team::Run running(team());
  const char *first_fault = nullptr;
  for (size_t slot = 0; slot < request.count; ++slot) {
    rcflow_result result{};
    if (const char *fault = run_slot(request, slot, result)) {
      first_fault = first_fault ? first_fault : fault;
      const Tensor &zero = solver_.start();
      clear(zero);
      store_slot(workspace_, zero, 0, request.h, request.h_layout, slot);
      if (request.err_var) std::fill_n(request.err_var + slot * zero.length, zero.length, INFINITY);
      result = kFailedResult;
    }
    if (request.results) request.results[slot] = result;
  }
  return first_fault;
}

const char *Context::run_slot(const rcflow_wideband_request &request, size_t slot,
                              rcflow_result &result) {
  const BandKernels &kernels = *workspace_.kernels.band;
  const BandPilots &pilots = problem_.pilots;
  const StatedNoise noise = noise_of(request, slot, problem_.rx.antennas());
  if (const char *fault = noise.fault()) return fault;
  const int32_t *positions = pilots.sounded() < pilots.subbands ? pilots.positions.data() : nullptr;
  const double y_unit =
      load_slot(workspace_, request.y, request.y_layout, slot, positions, solver_.y());
  if (y_unit == 0) return kNotFinite;
  const Solution solution = solver_.solve(y_unit, noise);

  const bool follows = slot > 0 && request.flags & RCFLOW_FOLLOW;
  const void *start = follows ? request.h : request.start;
  if (start &&
      load_slot(workspace_, start, request.h_layout, slot - follows, nullptr, solver_.start()) &&
      solver_.blend(solution))
    result.flags = RCFLOW_TRACKED;
  solver_.finish(solution);
  if (solution.suspect) result.flags |= RCFLOW_SUSPECT;

  const Tensor &h = solution.fit.h;
  const double unit = solution.unit;
  result.err_var = sum_of(solution.fit.errors, h.length) / h.length * unit * unit;
  if (!stays_finite(kernels.peak(h.planes(), h.size()), unit / request.h_layout.scale) ||
      !std::isfinite(result.err_var))
    return "y: the estimate overflowed; check the scales of y, pilots and noise_var";
  for (int k = 0; request.err_var && k < h.length; ++k)
    request.err_var[slot * h.length + k] = solution.fit.errors[k] * unit * unit;
  result.noise_var = solution.noise_var, result.calls = static_cast<uint32_t>(solution.calls);
  const double rest = storable_unit(kernels, h, unit, request.h_layout.scale);
  result.saturated = store_slot(workspace_, h, rest, request.h, request.h_layout, slot);
  return nullptr;
}

}  // namespace rcflow::wideband
