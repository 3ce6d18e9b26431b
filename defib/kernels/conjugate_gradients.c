/* Preconditioned conjugate gradients in single precision. The including file defines
   System, with the members used here, and the two functions below. With JACOBI, the
   preconditioner is the member `inverse_diagonal`, and shares a pass with the update. */

static float multiply(const System *s); /* q = A p; returns p . q */
static float precondition(System *s);   /* z = P r; returns r . z */

#define MOST_ITERATIONS 2000

/* Whether one more iteration like the last will do. A very good one may have been luck. */
INLINE int foresees(const Goal *goal, double remainder, double contraction) {
  return goal->may_foresee && remainder * fmax(contraction, 0.05) <= goal->reduction;
}

WORK(step_once, System) {
  const float length = s->length, *p = s->p;
  float *x = s->x;
  SIMD for (int64_t i = first; i < stop; i++) x[i] = length * p[i];
}

WORK(update, System) {
  const float length = s->length, *inverse_mass = s->inverse_mass, *p = s->p;
  float *x = s->x, *r = s->r, *q = s->q, left = 0, rz = 0;
  const float *before = s->is_first ? p : x, kept = !s->is_first; /* x starts unset */
#ifdef JACOBI
  const float *inverse_diagonal = s->inverse_diagonal;
#endif
#pragma omp simd reduction(+ : left, rz)
  for (int64_t i = first; i < stop; i++) {
    x[i] = kept * before[i] + length * p[i];
    r[i] -= length * q[i];
    left += r[i] * r[i] * inverse_mass[i];
#ifdef JACOBI
    q[i] = inverse_diagonal[i] * r[i];
    rz += (inverse_mass[i] > 0 ? q[i] : 0) * r[i];
#endif
  }
  totals->sum[0] = left, totals->sum[1] = rz;
}

WORK(step_again, System) {
  const float length = s->length, turn = s->turn, *p = s->p, *q = s->q;
  float *x = s->x;
  SIMD for (int64_t i = first; i < stop; i++) x[i] += length * (q[i] + turn * p[i]);
}

WORK(turn_direction, System) {
  const float turn = s->turn, *q = s->q;
  float *p = s->p;
  SIMD for (int64_t i = first; i < stop; i++) p[i] = q[i] + turn * p[i];
}

/* Solves A x = r, where r has a mean square of 1 under the weights `inverse_mass`.
   Returns the products with A that it took, or -1 if A is not positive definite. */
static int conjugate_gradients(System *s, Goal *goal) {
  const Part *part = s->part;
  s->z = s->p;
  float rz = precondition(s);
  s->z = s->q;
  if (foresees(goal, 1, goal->contraction)) {
    s->length = goal->length;
    OVER_NODES(part, step_once, s);
    return 0;
  }
  double remainder = 1;
  for (int iteration = 1; iteration <= MOST_ITERATIONS; iteration++) {
    const float curvature = multiply(s);
    if (!(curvature > 0 && rz > 0)) return -1;
    s->length = rz / curvature, s->is_first = iteration == 1;
    const Totals sums = over_ranks(part, OVER_NODES(part, update, s));
    const double contraction = sqrt(sums.sum[0] / part->all_nodes) / remainder;
    if (iteration == 1) goal->length = s->length, goal->contraction = contraction;
    if ((remainder *= contraction) <= goal->reduction) return iteration;
#ifdef JACOBI
    const float next = sums.sum[1];
#else
    const float next = precondition(s);
#endif
    s->turn = next / rz, rz = next;
    if (foresees(goal, remainder, contraction)) {
      OVER_NODES(part, step_again, s);
      return iteration;
    }
    OVER_NODES(part, turn_direction, s);
  }
  return -1;
}
