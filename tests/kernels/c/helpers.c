/* Lends threads to a band, an SRS and a PUSCH. They must do some of the work, and change no bit.
 * usage: helpers MODEL */
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "checks.h"
#include "rcflow.h"

enum { ANTENNAS = 32, PORTS = 2, PRBS = 64, FLOATS = 2 * 14 * 12 * PRBS * ANTENNAS * PORTS };
enum { SEATS = 3, HELPERS = 3, LEAST_RUNS = 3, MOST_RUNS = 2000 }; /* so one helper finds no seat */

static float y[FLOATS], alone[FLOATS], helped[FLOATS];
static rcflow_wideband *band;
static rcflow_nr *signal_;
static atomic_uint pieces;
static atomic_int is_over;

static void *lend(void *unused) {
  while (!is_over) pieces += band ? rcflow_wideband_help(band, 100) : rcflow_nr_help(signal_, 100);
  return unused;
}

static void run(float *h) {
  const double noise_var = 0.01;
  const rcflow_wideband_request slots = {
      .struct_size = sizeof slots, .count = 1, .y = y, .h = h, .noise_var = &noise_var};
  const rcflow_nr_request grid = {
      .struct_size = sizeof grid, .y = y, .h = h, .noise_var = &noise_var};
  require(!(band ? rcflow_wideband_run(band, &slots) : rcflow_nr_run(signal_, &grid)), "run");
}

static void compare(void) {
  pthread_t threads[HELPERS];
  require(!rcflow_wideband_help(band, 10) && !rcflow_nr_help(signal_, 10), "no run, no work");
  run(alone);
  pieces = 0;
  is_over = 0;
  for (int i = 0; i < HELPERS; ++i) pthread_create(&threads[i], NULL, lend, NULL);
  for (int runs = 0; runs < LEAST_RUNS || !pieces; ++runs) {
    require(runs < MOST_RUNS, "some help");
    run(helped);
    require(!memcmp(alone, helped, sizeof alone), "agreement");
  }
  is_over = 1;
  for (int i = 0; i < HELPERS; ++i) pthread_join(threads[i], NULL);
  rcflow_wideband_destroy(band), rcflow_nr_destroy(signal_);
  band = NULL, signal_ = NULL;
}

int main(int argc, char **argv) {
  const float pilots[PORTS][PORTS][2] = {{{1, 0}, {0, 0}}, {{0, 0}, {1, 0}}};
  const rcflow_panel rx = {2, 8, 2, "pcr"};
  const rcflow_wideband_options slots = {.struct_size = sizeof slots,
                                         .rx = rx,
                                         .tx.columns = PORTS,
                                         .subbands = PRBS,
                                         .pilot_count = PORTS,
                                         .pilots = pilots[0][0],
                                         .threads = SEATS};
  const rcflow_srs_options srs = {.struct_size = sizeof srs,
                                  .preset = "fast",
                                  .rx = rx,
                                  .prbs = PRBS,
                                  .ports = PORTS,
                                  .comb = 2,
                                  .threads = SEATS};
  rcflow_dmrs_options dmrs = {.struct_size = sizeof dmrs,
                              .preset = "fast",
                              .rx.columns = 8,
                              .prbs = PRBS / 2,
                              .layers = PORTS,
                              .ports = {0, 1},
                              .additional_position = 1,
                              .threads = SEATS};
  rcflow_model *model;
  require(argc > 1 && !rcflow_model_open(argv[1], &model), "open");
  for (int i = 0; i < FLOATS; ++i) y[i] = (float)(rand() % 2001 - 1000) / 1000;
  require(!rcflow_wideband_create(model, &slots, &band), "band"), compare();
  require(!rcflow_srs_create(model, &srs, &signal_), "SRS"), compare();
  require(!rcflow_dmrs_create(model, &dmrs, &signal_), "DMRS"), compare();
  dmrs.prbs = PRBS;
  require(!rcflow_dmrs_create(model, &dmrs, &signal_), "DMRS without the solver"), compare();
  rcflow_model_close(model);
  return 0;
}
