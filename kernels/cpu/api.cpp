// The C ABI: checks arguments, and lets no exception out.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <new>

#include "error.hpp"
#include "rcflow.h"
#include "solver.hpp"

struct rcflow_model {
  rcflow::Bundle bundle;
};

struct rcflow_context {
  rcflow::Solver solver;
};

namespace rcflow {
namespace {

constexpr uint64_t kMaxAntennas = 1024, kMaxPilots = 8192;

thread_local char last_error[512];

template <class Action>
rcflow_status guarded(Action action) noexcept {
  const auto fail = [](rcflow_status status, const char *message) {
    std::snprintf(last_error, sizeof last_error, "%s", message);
    return status;
  };
  try {
    action();
    return RCFLOW_OK;
  } catch (const Error &error) {
    return fail(error.status, error.what());
  } catch (const std::bad_alloc &) {
    return fail(RCFLOW_OUT_OF_MEMORY, "out of memory");
  } catch (const std::exception &error) {
    return fail(RCFLOW_INTERNAL_ERROR, error.what());
  }
}

// A single row or column is a linear array.
Shape array_axes(uint64_t rows, uint64_t columns) {
  const uint64_t count = std::max<uint64_t>(rows, 1) * columns;
  require_argument(count >= 1 && count <= kMaxAntennas,
                   "options: expected 1 to 1024 antennas in each array");
  if (rows <= 1 || columns == 1) return {1, static_cast<int>(count)};
  return {static_cast<int>(rows), static_cast<int>(columns)};
}

Geometry checked_geometry(const Json &manifest, const rcflow_options &options) {
  const Shape rx = array_axes(options.rx_rows, options.rx_columns);
  const Shape tx = array_axes(options.tx_rows, options.tx_columns);
  const bool planar = rx[0] > 1 || tx[0] > 1;
  const Geometry geometry{planar ? Shape{rx[0], rx[1], tx[0], tx[1]} : Shape{rx[1], tx[1]}};
  Shape site;
  for (const Json &size : manifest["site_axes"].items()) site.push_back(size.size(1, kMaxAntennas));
  require_argument(site.empty() || site == geometry.axes,
                   "options: the model was trained for arrays of one other shape");
  require_argument(planar == manifest["planar"].boolean(),
                   planar ? "options: the model expects linear arrays, got a planar one"
                          : "options: the model expects a planar array, got linear ones");
  return geometry;
}

rcflow_context *create_context(const Bundle &bundle, const rcflow_options &options) {
  require_argument(options.struct_size == sizeof options,
                   "options: expected struct_size to be sizeof(rcflow_options), from a header no "
                   "newer than this library");
  require_argument(options.pilots && options.pilot_count >= 1 && options.pilot_count <= kMaxPilots,
                   "options: expected pilots, and a pilot_count from 1 to 8192");
  require_argument(options.channel_power >= 0 && std::isfinite(options.channel_power),
                   "options: expected a finite channel_power of 0 or more");
  const std::string name = options.preset ? options.preset : "balanced";
  const Json *preset = bundle.manifest()["presets"].find(name);
  if (!preset) throw Error(RCFLOW_BAD_ARGUMENT, "options: the model has no preset '" + name + "'");
  return new rcflow_context{
      {bundle, *preset, checked_geometry(bundle.manifest(), options), options}};
}

void estimate_each(rcflow_context *context, size_t count, const float *y, const double *given_noise,
                   double *found_noise, float *h, double *err_var) {
  require_argument(context && (count == 0 || (y && h)), "context, y and h must not be NULL");
  Solver &solver = context->solver;
  for (size_t item = 0; item < count; ++item) {
    const Variances variances =
        solver.estimate(y + item * solver.y_floats(), given_noise ? given_noise + item : nullptr,
                        h + item * solver.h_floats());
    if (err_var) err_var[item] = variances.error;
    if (found_noise) found_noise[item] = variances.noise;
  }
  ++solver.seed;
}

}  // namespace
}  // namespace rcflow

using rcflow::guarded;
using rcflow::require_argument;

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
    *context = rcflow::create_context(model->bundle, *options);
  });
}

void rcflow_context_destroy(rcflow_context *context) { delete context; }

void rcflow_context_seed(rcflow_context *context, uint64_t seed) {
  if (context) context->solver.seed = seed;
}

rcflow_status rcflow_estimate(rcflow_context *context, size_t count, const float *y,
                              const double *noise_var, float *h, double *err_var) {
  return guarded([&] {
    require_argument(noise_var || count == 0, "noise_var must not be NULL");
    rcflow::estimate_each(context, count, y, noise_var, nullptr, h, err_var);
  });
}

rcflow_status rcflow_estimate_blind(rcflow_context *context, size_t count, const float *y,
                                    double *noise_var, float *h, double *err_var) {
  return guarded([&] { rcflow::estimate_each(context, count, y, nullptr, noise_var, h, err_var); });
}

const char *rcflow_instruction_set(void) {
  const char *name = nullptr;
  guarded([&] { name = rcflow::select_kernels().name; });
  return name;
}

const char *rcflow_last_error(void) { return rcflow::last_error; }
