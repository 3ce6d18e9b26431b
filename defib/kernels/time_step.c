/* Template: one implicit time step, from a first guess to a solution. It is here rather than in
   Python because on small meshes the calls would cost a third of the time. */
typedef $real real;

#define LANES 16
#define HISTORY 7
#define MOST_ITERATIONS 25

typedef struct {
  double (*run)(ARGUMENTS);
  void *const *a;
  double *c;
} Call;

typedef struct {
  double tolerance, finest_reduction, unit, is_linear, most_history, steps_taken;
} Numbers;

typedef struct {
  int64_t nodes, padded;
  Numbers *numbers;
  Call evaluate, assemble, solve;
  /* Lumped, over `unit`. The matrix is over `unit` too, to stay in single precision's range. */
  const float *mass, *inverse_mass;
  float *right_side;
  const float *correction;
  const real *residual, *previous;
  real *x;
  /* The changes of x over the last steps, newest first. The oldest makes room for this step's. */
  float *changes[HISTORY];
} Step;

/* How many earlier changes would have predicted the newest best, judged on a quarter of the nodes.
   Many win while the solution is smooth in time, few after a kink. */
static int best_order(const Step *s, int known) {
  if (known < 2) return known;
  float errors[HISTORY][LANES] = {0};
  for (int64_t first = 0; first < s->padded; first += 4 * LANES)
    SIMD for (int i = 0; i < LANES; i++) {
      float table[HISTORY];
      UNROLLED for (int k = 0; k < HISTORY; k++) table[k] = s->changes[k][first + i];
      UNROLLED for (int order = 0; order < HISTORY; order++) {
        errors[order][i] += fabsf(table[0]);
        UNROLLED for (int k = 0; k + 1 < HISTORY - order; k++) table[k] -= table[k + 1];
      }
    }
  int best = 0;
  float least = INFINITY;
  for (int order = 0; order < known; order++) {
    float error = 0;
    for (int i = 0; i < LANES; i++) error += errors[order][i];
    if (error < least) least = error, best = order;
  }
  return best;
}

static void extrapolate(const Step *s, int order) {
  const float *term[HISTORY - 1];
  float weight[HISTORY - 1], binomial = -1, *change = s->changes[HISTORY - 1];
  /* Terms beyond the order have no weight, and read what is in cache anyway. */
  for (int k = 0; k < HISTORY - 1; k++) {
    weight[k] = binomial = -binomial * (order - k) / (k + 1);
    term[k] = order ? s->changes[k < order ? k : 0] : s->mass;
  }
  const real *previous = s->previous;
  real *x = s->x;
  const int64_t nodes = s->nodes;
  SIMD for (int64_t i = 0; i < nodes; i++) {
    float sum = 0;
    UNROLLED for (int k = 0; k < HISTORY - 1; k++) sum += weight[k] * term[k][i];
    change[i] = sum, x[i] = previous[i] + sum;
  }
}

/* The dual L2 norm of the residual over the L2 norm of x, at most 1; NaN if either is not finite.
   `size` receives the root mean square of the residual's density. */
static double relative_error(const Step *s, double *size) {
  const real *residual = s->residual, *x = s->x;
  const float *mass = s->mass, *inverse_mass = s->inverse_mass;
  const int64_t nodes = s->nodes;
  double rr = 0, xx = 0;
#pragma omp simd reduction(+ : rr, xx)
  for (int64_t i = 0; i < nodes; i++) {
    rr += (double)(residual[i] * inverse_mass[i]) * residual[i];
    xx += (double)(x[i] * mass[i]) * x[i];
  }
  rr /= s->numbers->unit * s->numbers->unit;
  *size = sqrt(rr / nodes);
  if (!isfinite(rr + xx)) return NAN;
  return rr == 0 ? 0 : sqrt(rr / fmax(rr, xx));
}

/* x -= A \ residual, solved in single precision for a right side of size 1. */
static int correct(const Step *s, double size, double reduction) {
  const real *residual = s->residual, scale = size, inverse = 1 / (size * s->numbers->unit);
  const float *correction = s->correction;
  float *right_side = s->right_side, *change = s->changes[HISTORY - 1];
  real *x = s->x;
  const int64_t nodes = s->nodes;
  SIMD for (int64_t i = 0; i < nodes; i++) right_side[i] = residual[i] * inverse;
  const int iterations = s->solve.run(s->solve.a, &reduction);
  SIMD for (int64_t i = 0; i < nodes; i++) {
    const real move = scale * correction[i];
    x[i] -= move, change[i] -= (float)move;
  }
  return iterations;
}

/* Newton's method, which for a linear equation is iterative refinement. */
static int newton(const Step *s) {
  const double tolerance = s->numbers->tolerance, finest = s->numbers->finest_reduction;
  const int is_linear = s->numbers->is_linear;
  double moved = INFINITY, size; /* since the matrix was assembled */
  int total = 0;
  for (int k = 0; k < MOST_ITERATIONS; k++) {
    s->evaluate.run(s->evaluate.a, s->evaluate.c);
    const double error = relative_error(s, &size), nonlinearity = is_linear ? 0 : error;
    if (!(error > tolerance)) return isnan(error) ? -1 : total;
    const double wanted = (is_linear ? 1 : 0.3) * tolerance / error;
    if (moved > fmax(wanted, error)) s->assemble.run(s->assemble.a, s->assemble.c), moved = 0;
    moved += nonlinearity;
    /* Solving beyond Newton's own error, about error squared, would be wasted. */
    const double reduction = fmax(fmax(wanted, 0.03 * nonlinearity), finest);
    const int iterations = correct(s, size, reduction);
    if (iterations < 0) return -1;
    total += iterations;
    /* Another residual could only confirm it, even if all of Newton's error were at one node. */
    if (reduction == wanted && sqrt(s->nodes) * error * moved < tolerance) return total;
  }
  return -1;
}

/* Returns the iterations of conjugate gradients, or -1 on failure. */
KERNEL(advance) {
  const int64_t nodes = *(const int64_t *)a[0], padded = (nodes + LANES - 1) / LANES * LANES;
  const Call *calls = a[1];
  Step s = {nodes, padded, (Numbers *)c, calls[0], calls[1], calls[2],
            a[2],  a[3],   a[4],         a[5],     a[6],     a[8],     a[9]};
  const int64_t taken = s.numbers->steps_taken++;
  for (int k = 0; k < HISTORY; k++)
    s.changes[k] = (float *)a[7] + (taken + HISTORY - 1 - k) % HISTORY * padded;
  const int order = best_order(&s, fmin(taken, s.numbers->most_history));
  extrapolate(&s, order);
  const int iterations = newton(&s);
  if (iterations >= 0 || order == 0) return iterations;
  extrapolate(&s, 0); /* a steep front can throw the extrapolation far off */
  return newton(&s);
}
