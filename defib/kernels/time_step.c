/* Template: implicit time steps, each from a first guess to a solution. They are here rather than
   in Python because on small meshes the calls would cost a third of the time. */
typedef $real real;
$goal
$first_guess

#define MOST_ITERATIONS 25
/* Derivatives decay in resting tissue. Below this, a residual in single precision is the noise of
   flushed subnormals, and no iteration can reduce it. */
#define NEGLIGIBLE (sizeof(real) == sizeof(float) ? 1e-33 : 0)

/* A kernel whose last arrays, from `free` on, are so many inputs and results. */
typedef struct {
  double (*run)(ARGUMENTS);
  void **a;
  double *c;
  void **free;
  int64_t inputs, results;
} Call;

typedef struct {
  double tolerance, finest_reduction, unit, is_linear, most_history, checks_all;
} Numbers;

/* What lasts from step to step. */
typedef struct {
  int64_t steps_taken, assembled_at, solves;
  /* The most that the matrix has changed in a step, relative to the mass. */
  double drift;
  Goal goal;
} Memory;

typedef struct {
  const Part *part;
  const Numbers *numbers;
  Memory *memory;
  Call evaluate, assemble, then, solve;
  /* Lumped, over `unit`, and zero at other ranks' nodes. The matrix is over `unit` too, to stay in
     single precision's range. */
  const float *mass, *inverse_mass;
  float *right_side;
  const float *correction, *diagonal;
  float *old_diagonal;
  real *residual;
  Guess guess;
  /* The equation's right side is a sum of so many rows times their factors. */
  int64_t terms;
  const double *factors, *rows;
  /* The root mean square of the residual's density. */
  double size;
} Step;

INLINE void run(const Call *call) { call->run(call->a, call->c); }

WORK(measure_residual, Step) {
  real *residual = s->residual;
  for (int64_t k = 0; k < s->terms; k++) {
    const double factor = s->factors[k], *row = s->rows + k * s->part->nodes;
    if (factor) SIMD for (int64_t i = first; i < stop; i++) residual[i] -= (real)(factor * row[i]);
  }
  const real *x = s->guess.x;
  const float *mass = s->mass, *inverse_mass = s->inverse_mass;
  double rr = 0, xx = 0;
#pragma omp simd reduction(+ : rr, xx)
  for (int64_t i = first; i < stop; i++) {
    rr += (double)(residual[i] * inverse_mass[i]) * residual[i];
    xx += (double)(x[i] * mass[i]) * x[i];
  }
  totals->sum[0] = rr, totals->sum[1] = xx;
}

/* Sets the residual and its size. Returns its dual L2 norm over the L2 norm of x, at most 1; NaN if
   either is not finite. */
static double evaluate(Step *s) {
  run(&s->evaluate);
  const Totals squares = over_ranks(s->part, OVER_NODES(s->part, measure_residual, s));
  const double unit = s->numbers->unit, rr = squares.sum[0] / (unit * unit), xx = squares.sum[1];
  s->size = sqrt(rr / s->part->all_nodes);
  if (!isfinite(rr + xx)) return NAN;
  return s->size * fmin(unit, 1) <= NEGLIGIBLE ? 0 : sqrt(rr / fmax(rr, xx));
}

WORK(scale_residual, Step) {
  const real *residual = s->residual, inverse = 1 / (s->size * s->numbers->unit);
  float *right_side = s->right_side;
  SIMD for (int64_t i = first; i < stop; i++) right_side[i] = residual[i] * inverse;
}

WORK(apply_correction, Step) {
  const float *correction = s->correction;
  float *change = s->guess.changes[HISTORY - 1];
  real *x = s->guess.x, scale = s->size;
  SIMD for (int64_t i = first; i < stop; i++) {
    const real move = scale * correction[i];
    x[i] -= move, change[i] -= (float)move;
  }
}

/* x -= A \ residual, solved in single precision for a right side of size 1. Says if it was. */
static int correct(const Step *s, double reduction) {
  OVER_NODES(s->part, scale_residual, s);
  Goal *goal = &s->memory->goal;
  /* The state's errors grow, so there every iteration is checked. */
  goal->reduction = reduction, goal->may_foresee = s->numbers->is_linear, goal->scale = s->size;
  if (s->memory->solves++ % 8 == 0) goal->contraction = INFINITY; /* measure it afresh */
  const double iterations = s->solve.run(s->solve.a, memcpy(s->solve.c, goal, sizeof *goal));
  memcpy(goal, s->solve.c, sizeof *goal);
  OVER_NODES(s->part, apply_correction, s);
  COPY_FROM_OWNERS(s->part, s->guess.x)
  return iterations >= 0;
}

WORK(measure_drift, Step) {
  const float *diagonal = s->diagonal, *inverse_mass = s->inverse_mass;
  float *old = s->old_diagonal, most = 0;
#pragma omp simd reduction(max : most)
  for (int64_t i = first; i < stop; i++) {
    const float change = fabsf(diagonal[i] - old[i]) * inverse_mass[i];
    most = change > most ? change : most, old[i] = diagonal[i];
  }
  totals->most = most;
}

static void assemble(const Step *s) {
  run(&s->assemble);
  Memory *memory = s->memory;
  if (!s->numbers->is_linear || memory->assembled_at == memory->steps_taken) return;
  const double most = over_ranks(s->part, OVER_NODES(s->part, measure_drift, s)).most;
  memory->drift = most / fmax(memory->steps_taken - memory->assembled_at, 1);
  memory->assembled_at = memory->steps_taken;
}

/* An earlier step's matrix leaves a small part of the guess's error. That error is a high
   difference in time, so over the steps of a linear sweep those parts cancel. */
static int old_matrix_serves(const Step *s, double wanted) {
  const int64_t age = s->memory->steps_taken - s->memory->assembled_at;
  const double staleness = 0.01 + age * s->memory->drift;
  return s->numbers->is_linear && age < 16 && staleness < fmin(0.15, 3 * wanted);
}

/* Newton's method, which for a linear equation is iterative refinement. Says if it converged. */
static int newton(Step *s) {
  const double tolerance = s->numbers->tolerance, finest = s->numbers->finest_reduction;
  const int is_linear = s->numbers->is_linear, trusts = !s->numbers->checks_all;
  double moved = INFINITY; /* since the matrix was assembled */
  for (int k = 0; k < MOST_ITERATIONS; k++) {
    const double error = evaluate(s), nonlinearity = is_linear ? 0 : error;
    if (!(error > tolerance)) return !isnan(error);
    const double wanted = (is_linear && trusts ? 1 : 0.3) * tolerance / error;
    if (trusts && k == 0 && wanted > finest && old_matrix_serves(s, wanted))
      return correct(s, wanted);
    /* Far from the solution, a step with an old matrix would overshoot a cubic without bound. */
    if (moved > fmax(wanted, fmin(error, 0.1))) assemble(s), moved = 0;
    moved += nonlinearity;
    /* Solving beyond Newton's own error, about error squared, would be wasted. */
    const double reduction = fmax(fmax(wanted, 0.03 * nonlinearity), finest);
    if (!correct(s, reduction)) return 0;
    /* Another residual could only confirm it, even if all of Newton's error were at one node. */
    const double at_most = sqrt(s->part->all_nodes) * error * moved;
    if (trusts && reduction == wanted && at_most < tolerance) return 1;
  }
  return 0;
}

/* With `again`, x holds the last step's solution for another right side. */
static int take_step(Step *s, real *x, float *history, int again) {
  Guess *guess = &s->guess;
  guess->previous = guess->x, guess->x = x;
  const int64_t taken = (s->memory->steps_taken += !again) - 1;
  for (int k = 0; k < HISTORY; k++)
    guess->changes[k] = history + (taken + HISTORY - 1 - k) % HISTORY * guess->padded;
  if (again) return newton(s);
  const int order = best_order(guess, fmin(taken, s->numbers->most_history));
  extrapolate(guess, order);
  if (newton(s)) return 1;
  if (order == 0) return 0;
  extrapolate(guess, 0); /* a steep front can throw the extrapolation far off */
  return newton(s);
}

/* Give a call its next `count` arrays at `place`, and return what follows them. */
INLINE void *const *bind(void **place, void *const *arrays, int64_t count) {
  memcpy(place, arrays, count * sizeof *arrays);
  return arrays + count;
}

/* The last two arrays are those that `TimeSteps.finish` describes. Returns how many steps are left
   after a failure. */
KERNEL(advance) {
  const Part *part = ((void *const *)a[0])[0];
  const int64_t padded = (part->nodes + LANES - 1) / LANES * LANES;
  void *const residual = ((void *const *)a[0])[1];
  const Call *calls = a[1];
  Step s = {part,  (Numbers *)c, a[8], calls[0], calls[1], calls[2], calls[3],
            a[2],  a[3],         a[4], a[5],     a[6],     a[7],     DATA(residual)};
  void *const *arrays = a[9];
  const double *numbers = a[10];
  const int64_t steps = *numbers++, holds_matrix = *numbers++, again = *numbers++;
  if (!holds_matrix) s.memory->drift = INFINITY;
  s.guess = (Guess){part, padded, .x = DATA(*arrays++), .finite = s.mass};
  for (int64_t left = steps; left > 0; left--) {
    for (int k = 0; k < 3; k++) arrays = bind(calls[k].free, arrays, calls[k].inputs);
    real *x = DATA(*arrays++);
    void **results = s.evaluate.free + s.evaluate.inputs;
    *results = residual;
    arrays = bind(results + 1, arrays, s.evaluate.results - 1);
    arrays = bind(s.then.free + s.then.inputs, arrays, s.then.results);
    s.terms = *numbers++, s.factors = numbers, numbers += s.terms;
    if (s.terms) s.rows = DATA(*arrays++);
    if (!take_step(&s, x, s.old_diagonal + padded, again)) return left;
    if (s.then.results) run(&s.then);
  }
  return 0;
}
