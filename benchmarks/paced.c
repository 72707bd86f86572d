/* Paced estimates from C. Every other slot runs an arithmetic loop of equal length instead, which
 * shows the machine's own jitter.   Usage: paced MODEL PRESET PERIOD_US CALLS */
#define _POSIX_C_SOURCE 200809L
#include <rcflow.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { RX = 16, TX = 64, PILOTS = 38, INPUTS = 16, WARM_CALLS = 200 };

static float pilots[TX * PILOTS * 2], y[INPUTS][RX * PILOTS * 2], h[RX * TX * 2];
static rcflow_context *context;
static long loop_length = 100000;

static void check(rcflow_status status) {
  if (status == RCFLOW_OK) return;
  fprintf(stderr, "rcflow: %s\n", rcflow_last_error());
  exit(1);
}

static void estimate(long number) {
  const double noise_var = 1e-3;
  check(rcflow_estimate(context, 1, y[number % INPUTS], &noise_var, h, NULL));
}

static void arithmetic(long number) {
  static volatile double kept;
  double x = (double)number;
  for (long i = 0; i < loop_length; ++i) x = 0.999 * x + 1;
  kept += x;
}

static double now_us(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return 1e6 * (double)time.tv_sec + 1e-3 * (double)time.tv_nsec;
}

/* Sleeps until the next slot that has not begun, and times the work. */
static double in_a_slot(void (*work)(long), long number, long period_us) {
  const long long slot = ((long long)now_us() / period_us + 1) * period_us;
  const struct timespec wake = {slot / 1000000, slot % 1000000 * 1000};
  clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &wake, NULL);
  const double start = now_us();
  work(number);
  return now_us() - start;
}

static int ascending(const void *a, const void *b) {
  return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double percentile(double *samples, long count, double level) {
  qsort(samples, count, sizeof *samples, ascending);
  return samples[(long)(level / 100 * (double)(count - 1))];
}

static double warm_median(void (*work)(long), long period_us) {
  double samples[WARM_CALLS];
  for (long i = 0; i < WARM_CALLS; ++i) samples[i] = in_a_slot(work, i, period_us);
  return percentile(samples, WARM_CALLS, 50);
}

static long private_kb(void) {
  char line[256];
  long size = -1;
  FILE *status = fopen("/proc/self/smaps_rollup", "r");
  while (status && fgets(line, sizeof line, status)) sscanf(line, "Anonymous: %ld", &size);
  if (status) fclose(status);
  return size;
}

static void report(const char *name, double *samples, long count) {
  const double levels[] = {50, 99, 99.9, 100};
  printf("%-16s", name);
  for (int i = 0; i < 4; ++i) printf("%8.0f", percentile(samples, count, levels[i]));
  puts("");
}

int main(int argc, char **argv) {
  const long period_us = argc == 5 ? atol(argv[3]) : 0, calls = argc == 5 ? atol(argv[4]) : 0;
  double *samples = period_us > 0 && calls > 0 ? malloc(2 * calls * sizeof *samples) : NULL;
  if (!samples) return fputs("usage: paced MODEL PRESET PERIOD_US CALLS\n", stderr), 2;
  memset(samples, 1, 2 * calls * sizeof *samples); /* so that its pages are not taken for growth */
  for (int i = 0; i < TX * PILOTS * 2; ++i) pilots[i] = rand() % 2 - 0.5f;
  for (int k = 0; k < INPUTS; ++k)
    for (int i = 0; i < RX * PILOTS * 2; ++i) y[k][i] = (float)(rand() % 2001 - 1000) / 1000;

  const long at_start_kb = private_kb();
  rcflow_model *model;
  rcflow_options options = {.struct_size = sizeof options, .preset = argv[2], .pilots = pilots};
  options.rx_columns = RX, options.tx_columns = TX, options.pilot_count = PILOTS;
  check(rcflow_model_open(argv[1], &model));
  check(rcflow_context_create(model, &options, &context));
  const double ratio = warm_median(estimate, period_us) / warm_median(arithmetic, period_us);
  loop_length = (long)(ratio * (double)loop_length);

  const long before_kb = private_kb();
  for (long i = 0; i < calls; ++i) {
    samples[i] = in_a_slot(estimate, i, period_us);
    samples[calls + i] = in_a_slot(arithmetic, i, period_us);
  }
  const long after_kb = private_kb();

  printf("%ld calls of %s, in slots of %ld us, on %s kernels\n", calls, argv[2], period_us,
         rcflow_instruction_set());
  printf("%-16s%8s%8s%8s%8s\n", "us", "p50", "p99", "p99.9", "max");
  report("estimate", samples, calls);
  report("arithmetic loop", samples + calls, calls);
  printf("Model and context: %ld kB; growth during the calls: %ld kB\n", before_kb - at_start_kb,
         after_kb - before_kb);
  return after_kb > before_kb;
}
