/* Operations on whole vectors. a[0] holds their length. */

/* The dual L2 norm of a residual over the L2 norm of the solution, at most 1.
   c[0] receives the dual norm. */
KERNEL(residual_size) {
  const int64_t nodes = *(const int64_t *)a[0];
  const double *restrict mass = a[1], *restrict inverse_mass = a[2];
  const double *restrict residual = a[3], *restrict x = a[4];
  double rr = 0, xx = 0;
#pragma omp simd reduction(+ : rr, xx)
  for (int64_t i = 0; i < nodes; i++) {
    rr += residual[i] * residual[i] * inverse_mass[i];
    xx += x[i] * x[i] * mass[i];
  }
  c[0] = sqrt(rr);
  if (!isfinite(rr + xx)) return NAN;
  return rr == 0 ? 0 : sqrt(rr / fmax(rr, xx));
}

#define MOST_HISTORY 8
#define SAMPLES 256

/* The order that would have predicted the newest vector best, judged on a sample of nodes.
   High orders win while the solution is smooth in time, low ones after a kink. */
static int best_order(int64_t nodes, int count, const double *const *history) {
  if (count < 3) return count;
  const int64_t stride = (nodes / SAMPLES + 1) | 1, samples = (nodes + stride - 1) / stride;
  double table[MOST_HISTORY][SAMPLES], least = INFINITY;
  for (int k = 0; k < count; k++)
    for (int64_t i = 0; i < samples; i++) table[k][i] = history[k][i * stride];
  int best = 1;
  for (int order = 1; order < count; order++) {
    for (int k = 0; k < count - order; k++)
      SIMD for (int64_t i = 0; i < samples; i++) table[k][i] -= table[k + 1][i];
    double error = 0;
#pragma omp simd reduction(+ : error)
    for (int64_t i = 0; i < samples; i++) error += table[0][i] * table[0][i];
    if (error < least) least = error, best = order;
  }
  return best;
}

/* Polynomial extrapolation into a[1] from the c[0] vectors that follow it, newest first. */
KERNEL(extrapolate) {
  const int64_t nodes = *(const int64_t *)a[0];
  double *restrict guess = a[1];
  const double *const *history = (const double *const *)(a + 2);
  const int order = best_order(nodes, (int)c[0], history);
  /* One pass over all terms; those beyond the order have no weight, and read what is in cache. */
  double weight[MOST_HISTORY - 1], binomial = -1;
  const double *term[MOST_HISTORY - 1];
  for (int k = 0; k < MOST_HISTORY - 1; k++) {
    weight[k] = binomial = -binomial * (order - k) / (k + 1);
    term[k] = history[k < order ? k : 0];
  }
  SIMD for (int64_t i = 0; i < nodes; i++) {
    double sum = 0;
#pragma GCC unroll 8
    for (int k = 0; k < MOST_HISTORY - 1; k++) sum += weight[k] * term[k][i];
    guess[i] = sum;
  }
  return order;
}
