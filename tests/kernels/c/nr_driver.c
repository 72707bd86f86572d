/* Estimates one resource grid: with its noise stated, with that unknown, and with NaN in it.
 * usage: nr_driver MODEL < problem > the first h. It prints the allocations, locks and system calls
 * that the requests made. Under a sanitizer or an emulator, only the allocations are counted. */
#define _GNU_SOURCE
#include <math.h>

#if defined(__SANITIZE_ADDRESS__) || !defined(__x86_64__)
#include "allocations.h"
#include "checks.h"
static long locks, system_calls;
static void trap_system_calls(void) {}
static void break_every_rule(void) {}
#else
#include "real_time.h"
#endif

static void read_into(void *to, size_t size) { require(fread(to, size, 1, stdin) == 1, "reading"); }

int main(int argc, char **argv) {
  struct {
    uint64_t is_srs, y_floats, h_floats, errors;
    double noise_var;
    char preset[16];
  } header;
  union {
    rcflow_srs_options srs;
    rcflow_dmrs_options dmrs;
  } options;
  read_into(&header, sizeof header);
  read_into(&options, header.is_srs ? sizeof options.srs : sizeof options.dmrs);
  *(header.is_srs ? &options.srs.preset : &options.dmrs.preset) = header.preset;
  float *y = malloc(4 * header.y_floats), *h = malloc(4 * header.h_floats);
  float *other = malloc(4 * header.h_floats);
  double *err_var = malloc(8 * header.errors);
  read_into(y, 4 * header.y_floats);
  rcflow_model *model;
  rcflow_nr *context;
  require(argc > 1 && !rcflow_model_open(argv[1], &model), "open");
  require(!(header.is_srs ? rcflow_srs_create(model, &options.srs, &context)
                          : rcflow_dmrs_create(model, &options.dmrs, &context)),
          "create");
  setvbuf(stdout, NULL, _IONBF, 0);

  trap_system_calls();
  allocations = locks = system_calls = 0;
  rcflow_nr_result results[12];
  rcflow_nr_request request = {.struct_size = sizeof request, .y = y, .h = h, .slot = 3};
  request.err_var = err_var, request.results = results, request.noise_var = &header.noise_var;
  require(!rcflow_nr_run(context, &request), "stated noise");
  request.h = other, request.noise_var = NULL;
  require(!rcflow_nr_run(context, &request), "unknown noise");
  for (size_t i = 0; i < header.y_floats; ++i) y[i] = NAN;
  require(rcflow_nr_run(context, &request) == RCFLOW_BAD_ARGUMENT, "refusing NaN");
  require(results[0].flags == RCFLOW_FAILED && other[header.h_floats - 1] == 0, "marking NaN");
  if (argc > 2) break_every_rule();
  fprintf(stderr, "%ld %ld %ld\n", allocations, locks, system_calls);
  fwrite(h, 4, header.h_floats, stdout);
  _Exit(0);
}
