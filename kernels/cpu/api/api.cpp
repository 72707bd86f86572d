// The C ABI: takes structs of any release, and lets no exception out.
#include <algorithm>
#include <cstdio>
#include <cstring>
#include <new>

#include "nr/context.hpp"
#include "rcflow.h"
#include "solver/narrowband/context.hpp"
#include "solver/wideband/context.hpp"
#include "support/error.hpp"

struct rcflow_model {
  rcflow::Bundle bundle;
};

struct rcflow_context : rcflow::Context {
  using Context::Context;
};

struct rcflow_wideband : rcflow::wideband::Context {
  using Context::Context;
};

struct rcflow_nr : rcflow::nr::Context {
  using Context::Context;
};

namespace {

using rcflow::require_argument;

// Where each struct ended in the first release.
constexpr size_t kFirstOptionsSize = offsetof(rcflow_options, paper) + sizeof(rcflow_paper_options);
constexpr size_t kFirstRequestSize = offsetof(rcflow_request, flags) + sizeof(uint64_t);
constexpr size_t kFirstWidebandOptionsSize =
    offsetof(rcflow_wideband_options, pilots) + sizeof(float *);
constexpr size_t kFirstWidebandRequestSize =
    offsetof(rcflow_wideband_request, flags) + sizeof(uint64_t);
constexpr size_t kFirstSrsOptionsSize =
    offsetof(rcflow_srs_options, subcarrier_spacing) + sizeof(double);
constexpr size_t kFirstDmrsOptionsSize =
    offsetof(rcflow_dmrs_options, subcarrier_spacing) + sizeof(double);
constexpr size_t kFirstNrRequestSize = offsetof(rcflow_nr_request, flags) + sizeof(uint64_t);
constexpr size_t kMaxStructSize = 4096;

thread_local char last_error[512];

rcflow_status fail(rcflow_status status, const char *message) {
  const size_t length = std::min(std::strlen(message), sizeof last_error - 1);
  std::memcpy(last_error, message, length);
  last_error[length] = 0;
  return status;
}

template <class Action>
rcflow_status guarded(Action action) noexcept {
  try {
    action();
    return RCFLOW_OK;
  } catch (const rcflow::Error &error) {
    return fail(error.status, error.what());
  } catch (const std::bad_alloc &) {
    return fail(RCFLOW_OUT_OF_MEMORY, "out of memory");
  } catch (const std::exception &error) {
    return fail(RCFLOW_INTERNAL_ERROR, error.what());
  }
}

// An older caller's missing fields are zero. A newer caller's extra ones must be.
template <class Struct>
const char *read_versioned(const Struct *given, size_t first_size, Struct &copy) {
  const size_t size = given->struct_size;
  if (size < first_size || size > kMaxStructSize)
    return "struct_size: expected the sizeof of the struct";
  const auto *bytes = reinterpret_cast<const unsigned char *>(given);
  const size_t known = std::min(size, sizeof copy);
  if (std::any_of(bytes + known, bytes + size, [](unsigned char byte) { return byte != 0; }))
    return "the struct sets a field that needs a newer library";
  copy = {};
  std::memcpy(&copy, given, known);
  return nullptr;
}

rcflow_status run(rcflow_context *context, const rcflow_request *given, double *err_var) {
  if (!context || !given) return fail(RCFLOW_BAD_ARGUMENT, "context and request must not be NULL");
  rcflow_request request;
  const char *fault = read_versioned(given, kFirstRequestSize, request);
  if (!fault) fault = context->run(request, err_var);
  return fault ? fail(RCFLOW_BAD_ARGUMENT, fault) : RCFLOW_OK;
}

template <class Options>
rcflow_status create_nr(const rcflow_model *model, const Options *options, size_t first_size,
                        rcflow::nr::Signal (*signal_of)(const Options &), rcflow_nr **context) {
  if (context) *context = nullptr;
  return guarded([&] {
    require_argument(model && options && context, "model, options and context must not be NULL");
    Options current;
    const char *fault = read_versioned(options, first_size, current);
    require_argument(!fault, fault);
    *context = new rcflow_nr(model->bundle, current.preset, current.rx, signal_of(current),
                             current.threads);
  });
}

}  // namespace

const char *rcflow_last_error(void) { return last_error; }

rcflow_status rcflow_model_open(const char *path, rcflow_model **model) {
  if (model) *model = nullptr;
  return guarded([&] {
    require_argument(path && model, "path and model must not be NULL");
    *model = new rcflow_model{rcflow::Bundle::from_file(path)};
  });
}

rcflow_status rcflow_model_open_memory(const void *data, size_t size, rcflow_model **model) {
  if (model) *model = nullptr;
  return guarded([&] {
    require_argument(data && model, "data and model must not be NULL");
    *model = new rcflow_model{rcflow::Bundle({static_cast<const char *>(data), size})};
  });
}

void rcflow_model_close(rcflow_model *model) { delete model; }

rcflow_status rcflow_context_create(const rcflow_model *model, const rcflow_options *options,
                                    rcflow_context **context) {
  if (context) *context = nullptr;
  return guarded([&] {
    require_argument(model && options && context, "model, options and context must not be NULL");
    rcflow_options current;
    const char *fault = read_versioned(options, kFirstOptionsSize, current);
    require_argument(!fault, fault);
    *context = new rcflow_context(model->bundle, current);
  });
}

rcflow_status rcflow_context_set_pilots(rcflow_context *context, uint32_t pilot_set,
                                        uint32_t pilot_count, const float *pilots) {
  return guarded([&] {
    require_argument(context, "context must not be NULL");
    context->set_pilots(pilot_set, pilot_count, pilots);
  });
}

void rcflow_context_destroy(rcflow_context *context) { delete context; }

rcflow_status rcflow_estimate(rcflow_context *context, size_t count, const float *y,
                              const double *noise_var, float *h, double *err_var) {
  rcflow_request request{};
  request.struct_size = sizeof request, request.count = count;
  request.y = y, request.noise_var = noise_var, request.h = h;
  return run(context, &request, err_var);
}

rcflow_status rcflow_run(rcflow_context *context, const rcflow_request *request) {
  return run(context, request, nullptr);
}

rcflow_status rcflow_run_timed(rcflow_context *context, const rcflow_request *request,
                               const rcflow_operation **operations, size_t *count) {
  if (!context || !operations || !count)
    return fail(RCFLOW_BAD_ARGUMENT, "context, operations and count must not be NULL");
  context->stopwatch.start();
  const rcflow_status status = run(context, request, nullptr);
  context->stopwatch.stop();
  *operations = context->stopwatch.operations.data(), *count = context->stopwatch.operations.size();
  return status;
}

rcflow_status rcflow_wideband_create(const rcflow_model *model,
                                     const rcflow_wideband_options *options,
                                     rcflow_wideband **context) {
  if (context) *context = nullptr;
  return guarded([&] {
    require_argument(model && options && context, "model, options and context must not be NULL");
    rcflow_wideband_options current;
    const char *fault = read_versioned(options, kFirstWidebandOptionsSize, current);
    require_argument(!fault, fault);
    *context = new rcflow_wideband(model->bundle, current);
  });
}

rcflow_status rcflow_wideband_run(rcflow_wideband *context, const rcflow_wideband_request *given) {
  if (!context || !given) return fail(RCFLOW_BAD_ARGUMENT, "context and request must not be NULL");
  rcflow_wideband_request request;
  const char *fault = read_versioned(given, kFirstWidebandRequestSize, request);
  if (!fault) fault = context->run(request);
  return fault ? fail(RCFLOW_BAD_ARGUMENT, fault) : RCFLOW_OK;
}

uint32_t rcflow_wideband_help(rcflow_wideband *context, double wait_us) {
  return context ? context->team().help(wait_us) : 0;
}

void rcflow_wideband_destroy(rcflow_wideband *context) { delete context; }

rcflow_status rcflow_rate_pilots(uint32_t tx_rows, uint32_t tx_columns, uint32_t pilot_count,
                                 const float *pilots, rcflow_pilot_rating *rating) {
  return guarded([&] {
    require_argument(rating, "rating must not be NULL");
    const rcflow::Shape tx = rcflow::array_axes(tx_rows, tx_columns);
    rcflow::check_pilots(pilots, pilot_count);
    const int count = static_cast<int>(pilot_count);
    const rcflow::Svd svd(pilots, rcflow::element_count(tx), count);
    require_argument(!svd.left.empty(), "pilots: expected an entry that is not zero, got none");
    const rcflow::PilotQuality quality(pilots, count, svd, tx);
    *rating = {quality.coherence, quality.unseen, quality.confused,
               static_cast<uint32_t>(svd.left.size()), quality.is_structured};
  });
}

rcflow_status rcflow_srs_create(const rcflow_model *model, const rcflow_srs_options *options,
                                rcflow_nr **context) {
  return create_nr(model, options, kFirstSrsOptionsSize, rcflow::nr::srs_signal, context);
}

rcflow_status rcflow_dmrs_create(const rcflow_model *model, const rcflow_dmrs_options *options,
                                 rcflow_nr **context) {
  return create_nr(model, options, kFirstDmrsOptionsSize, rcflow::nr::dmrs_signal, context);
}

rcflow_status rcflow_nr_run(rcflow_nr *context, const rcflow_nr_request *given) {
  if (!context || !given) return fail(RCFLOW_BAD_ARGUMENT, "context and request must not be NULL");
  rcflow_nr_request request;
  const char *fault = read_versioned(given, kFirstNrRequestSize, request);
  if (!fault) fault = context->run(request);
  return fault ? fail(RCFLOW_BAD_ARGUMENT, fault) : RCFLOW_OK;
}

uint32_t rcflow_nr_help(rcflow_nr *context, double wait_us) {
  return context ? context->team().help(wait_us) : 0;
}

void rcflow_nr_destroy(rcflow_nr *context) { delete context; }

const char *rcflow_instruction_set(void) {
  const char *name = nullptr;
  guarded([&] { name = rcflow::select_kernels().name; });
  return name;
}

double rcflow_peak_gflops(void) {
  double best = 0;
  guarded([&] {
    const rcflow::Kernels &kernels = rcflow::select_kernels();
    for (double now = rcflow::seconds_now(), end = now + 0.05; now < end;) {
      const double start = now, flops = kernels.saturate(50000);
      now = rcflow::seconds_now();
      best = std::max(best, 1e-9 * flops / (now - start));
    }
  });
  return best;
}
