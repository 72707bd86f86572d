/* What a thread of a C host does while it is lent to a context. slot_threads.py loads this. */
#include <stdatomic.h>
#include <stdint.h>

static atomic_int is_lent;

void set_lent(int lent) { is_lent = lent; }

/* `help` is rcflow_wideband_help or rcflow_nr_help. */
void help_while_lent(uint32_t (*help)(void *, double), void *context) {
  while (is_lent) help(context, 100);
}
