/* A receiver's slot loop: int16 grids with the subband fastest, tracked from slot to slot.
 * Halfway through, the user moves behind a building, and the estimator notices. */
#include <complex.h>
#include <math.h>
#include <rcflow.h>
#include <stdio.h>
#include <stdlib.h>

enum { RX = 16, TX = 64, PILOTS = 38, SUBBANDS = 4, SLOTS = 8, RAYS = 3 };

static const float kPi = 3.14159265f, kRxScale = 1.0f / 512, kEstimateScale = 1.0f / 8192;
static const double kNoiseVar = TX / 100.0; /* 20 dB SNR */

static float complex pilots[TX][PILOTS], channel[RX][TX][SUBBANDS];
static int16_t received[RX][PILOTS][SUBBANDS][2], estimate[RX][TX][SUBBANDS][2];

static float uniform(void) { return (float)((rand() + 0.5) / (RAND_MAX + 1.0)); }

/* Stands in for the air and the front end. */
static void receive(int slot) {
  const int place = slot >= SLOTS / 2;
  for (int k = 0; k < SUBBANDS; ++k) {
    for (int r = 0; r < RX; ++r) {
      for (int t = 0; t < TX; ++t) {
        channel[r][t][k] = 0;
        for (int ray = 1; ray <= RAYS; ++ray) {
          const float angles = r * sinf(ray + 5.0f * place) + t * cosf(2.0f * ray + place);
          const float phase = kPi * angles + ray * (0.2f * k + 0.01f * slot);
          channel[r][t][k] += cexpf(I * phase) / sqrtf(RAYS);
        }
      }
      for (int p = 0; p < PILOTS; ++p) {
        float complex y = sqrt(-kNoiseVar * logf(uniform())) * cexpf(2 * I * kPi * uniform());
        for (int t = 0; t < TX; ++t) y += channel[r][t][k] * pilots[t][p];
        received[r][p][k][0] = (int16_t)lrintf(crealf(y) / kRxScale);
        received[r][p][k][1] = (int16_t)lrintf(cimagf(y) / kRxScale);
      }
    }
  }
}

static double nmse_db(void) {
  double error = 0, power = 0;
  for (int r = 0; r < RX; ++r)
    for (int t = 0; t < TX; ++t)
      for (int k = 0; k < SUBBANDS; ++k) {
        const float complex h = kEstimateScale * (estimate[r][t][k][0] + I * estimate[r][t][k][1]);
        error += pow(cabsf(h - channel[r][t][k]), 2), power += pow(cabsf(channel[r][t][k]), 2);
      }
  return 10 * log10(error / power);
}

static void check(rcflow_status status) {
  if (status == RCFLOW_OK) return;
  fprintf(stderr, "rcflow: %s\n", rcflow_last_error());
  exit(1);
}

int main(int argc, char **argv) {
  for (int t = 0; t < TX; ++t)
    for (int p = 0; p < PILOTS; ++p) pilots[t][p] = cexpf(I * kPi * (rand() % 4 + 0.5f) / 2);

  /* Once, outside the real-time thread. */
  rcflow_model *model;
  rcflow_context *context;
  const rcflow_options options = {.struct_size = sizeof options,
                                  .rx_columns = RX,
                                  .tx_columns = TX,
                                  .pilot_count = PILOTS,
                                  .pilots = (const float *)pilots};
  check(rcflow_model_open(argc > 1 ? argv[1] : MODEL, &model));
  check(rcflow_context_create(model, &options, &context));

  rcflow_result results[SUBBANDS];
  const rcflow_request request = {
      .struct_size = sizeof request,
      .count = SUBBANDS,
      .y = received,
      .y_layout = {1, PILOTS * SUBBANDS, SUBBANDS, RCFLOW_CI16, kRxScale},
      .h = estimate,
      .h_layout = {1, TX * SUBBANDS, SUBBANDS, RCFLOW_CI16, kEstimateScale},
      .start = estimate, /* zero at first, which means a cold start */
      .noise_var = &kNoiseVar,
      .flags = RCFLOW_NOISE_SHARED,
      .results = results};

  puts("slot  start    calls  NMSE (dB)");
  for (int slot = 0; slot < SLOTS; ++slot) {
    receive(slot);
    check(rcflow_run(context, &request));
    const char *start = results[0].flags & RCFLOW_TRACKED ? "tracked" : "cold";
    printf("%4d  %-7s  %5u  %9.1f\n", slot, start, (unsigned)results[0].calls, nmse_db());
  }
  rcflow_context_destroy(context);
  rcflow_model_close(model);
  return 0;
}
