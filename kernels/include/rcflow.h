/* rcflow: MIMO channel estimation from Y = H P + N.
 *
 * Threads: a model is immutable and may be shared. A context belongs to one thread at a time.
 * Creating a context does all preparation; a successful estimate allocates nothing.
 *
 * Matrices are row-major, with each complex entry as two floats: real, imaginary.
 *
 *   rcflow_model *model;
 *   rcflow_context *context;
 *   rcflow_options options = {sizeof options};
 *   options.rx_columns = 16;
 *   options.tx_columns = 64;
 *   options.pilot_count = 38;
 *   options.pilots = pilots;
 *   if (rcflow_model_open("generic.rcflow", &model) ||
 *       rcflow_context_create(model, &options, &context) ||
 *       rcflow_estimate(context, 1, y, &noise_var, h, &err_var))
 *     fprintf(stderr, "%s\n", rcflow_last_error());
 */
#ifndef RCFLOW_H
#define RCFLOW_H

#include <stddef.h>
#include <stdint.h>

#define RCFLOW_API __attribute__((visibility("default")))

#ifdef __cplusplus
extern "C" {
#endif

typedef enum rcflow_status {
  RCFLOW_OK = 0,
  RCFLOW_BAD_ARGUMENT = 1,
  RCFLOW_BAD_BUNDLE = 2,
  RCFLOW_UNSUPPORTED = 3, /* RCFLOW_ISA names kernels that cannot run here */
  RCFLOW_OUT_OF_MEMORY = 4,
  RCFLOW_INTERNAL_ERROR = 5
} rcflow_status;

typedef struct rcflow_model rcflow_model;
typedef struct rcflow_context rcflow_context;

/* Zero the struct, then set struct_size: later releases add fields at the end. */
typedef struct rcflow_options {
  size_t struct_size;
  const char *preset; /* NULL means "balanced" */
  /* Antennas are numbered row by row. A linear array has 0 or 1 rows. */
  uint32_t rx_rows, rx_columns;
  uint32_t tx_rows, tx_columns;
  uint32_t pilot_count;
  const float *pilots;  /* [Nt][pilot_count]; not needed once the context exists */
  double channel_power; /* E|h|^2; 0 estimates it for each item */
} rcflow_options;

RCFLOW_API rcflow_status rcflow_model_open(const char *path, rcflow_model **model);
/* Copies what it needs. */
RCFLOW_API rcflow_status rcflow_model_open_memory(const void *data, size_t size,
                                                  rcflow_model **model);
/* Contexts made from the model stay valid. NULL is allowed. */
RCFLOW_API void rcflow_model_close(rcflow_model *model);

RCFLOW_API rcflow_status rcflow_context_create(const rcflow_model *model,
                                               const rcflow_options *options,
                                               rcflow_context **context);
/* NULL is allowed. */
RCFLOW_API void rcflow_context_destroy(rcflow_context *context);

/* Only the paper's schedule has random draws. They follow a seed, which starts at 0 and rises by
 * one with each estimate call; this sets it. */
RCFLOW_API void rcflow_context_seed(rcflow_context *context, uint64_t seed);

/* y:         [count][Nr][pilot_count]
 * noise_var: [count], the variance of one complex entry of y
 * h:         [count][Nr][Nt], the estimates, in the scale of the caller
 * err_var:   [count], the predicted E|h_est - h|^2 of an entry; may be NULL
 * After a failure the outputs are unspecified, and the context is still usable. */
RCFLOW_API rcflow_status rcflow_estimate(rcflow_context *context, size_t count, const float *y,
                                         const double *noise_var, float *h, double *err_var);
/* The same, but the noise variance is estimated, and written to noise_var unless that is NULL. */
RCFLOW_API rcflow_status rcflow_estimate_blind(rcflow_context *context, size_t count,
                                               const float *y, double *noise_var, float *h,
                                               double *err_var);

/* The kernels that a new context would use: "baseline", "avx2", "avx512" or "neon".
 * The environment variable RCFLOW_ISA forces one. NULL if that one cannot run here. */
RCFLOW_API const char *rcflow_instruction_set(void);

/* Why the calling thread's last failed call failed. */
RCFLOW_API const char *rcflow_last_error(void);

#ifdef __cplusplus
}
#endif

#endif
