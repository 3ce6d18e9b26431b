/* A time step's first guess, extrapolated from the steps before it. */
#define LANES 16
#define HISTORY 7

typedef struct {
  const Part *part;
  int64_t padded, order;
  const real *previous;
  real *x;
  /* Any finite numbers, one for each node. */
  const float *finite;
  /* The changes of x over the last steps, newest first. The oldest makes room for this step's. */
  float *changes[HISTORY];
} Guess;

/* What each order would have missed the newest change by, on a quarter of the nodes. */
WORK(measure_orders, Guess) {
  float errors[HISTORY][LANES] = {0};
  for (; first < stop; first += 4 * LANES)
    SIMD for (int i = 0; i < LANES; i++) {
      float table[HISTORY];
      UNROLLED for (int k = 0; k < HISTORY; k++) table[k] = s->changes[k][first + i];
      UNROLLED for (int order = 0; order < HISTORY; order++) {
        errors[order][i] += fabsf(table[0]);
        UNROLLED for (int k = 0; k + 1 < HISTORY - order; k++) table[k] -= table[k + 1];
      }
    }
  for (int order = 0; order < HISTORY; order++) {
    float error = 0;
    for (int i = 0; i < LANES; i++) error += errors[order][i];
    totals->sum[order] = error;
  }
}

/* Many earlier changes predict best while the solution is smooth in time, few after a kink. */
static int best_order(const Guess *s, int known) {
  if (known < 2) return known;
  const Totals errors = over_ranks(s->part, OVER_NODES(s->part, measure_orders, s));
  int best = 0;
  double least = INFINITY;
  for (int order = 0; order < known; order++)
    if (errors.sum[order] < least) least = errors.sum[order], best = order;
  return best;
}

WORK(extrapolate_nodes, Guess) {
  const int order = s->order;
  const float *term[HISTORY - 1];
  float weight[HISTORY - 1], binomial = -1, *change = s->changes[HISTORY - 1];
  /* Terms beyond the order have no weight, and read what is in cache anyway. */
  for (int k = 0; k < HISTORY - 1; k++) {
    weight[k] = binomial = -binomial * (order - k) / (k + 1);
    term[k] = order ? s->changes[k < order ? k : 0] : s->finite;
  }
  const real *previous = s->previous;
  real *x = s->x;
  SIMD for (int64_t i = first; i < stop; i++) {
    float sum = 0;
    UNROLLED for (int k = 0; k < HISTORY - 1; k++) sum += weight[k] * term[k][i];
    change[i] = sum, x[i] = previous[i] + sum;
  }
}

static void extrapolate(Guess *s, int order) {
  s->order = order;
  OVER_NODES(s->part, extrapolate_nodes, s);
  COPY_FROM_OWNERS(s->part, s->x) /* extrapolation would amplify a difference of rounding */
}
