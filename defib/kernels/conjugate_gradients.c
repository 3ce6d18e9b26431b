/* Preconditioned conjugate gradients in single precision. The including file defines
   System, with the members used here, and the two functions below. */

static float multiply(const System *s);               /* q = A p; returns p . q */
static float precondition(const System *s, float *z); /* z = P r; returns r . z */

#define MOST_ITERATIONS 2000

/* Whether one more iteration like the last will do. A very good one may have been luck. */
INLINE int foresees(const Goal *goal, double remainder, double contraction) {
  return goal->may_foresee && remainder * fmax(contraction, 0.05) <= goal->reduction;
}

/* Solves A x = r, where r has a mean square of 1 under the weights `inverse_mass`.
   Returns the products with A that it took, or -1 if A is not positive definite. */
static int conjugate_gradients(const System *s, Goal *goal) {
  const int64_t nodes = s->nodes;
  const float *inverse_mass = s->inverse_mass;
  float *x = s->x, *r = s->r, *p = s->p, *q = s->q;
  float rz = precondition(s, p);
  if (foresees(goal, 1, goal->contraction)) {
    const float length = goal->length;
    SIMD for (int64_t i = 0; i < nodes; i++) x[i] = length * p[i];
    return 0;
  }
  double remainder = 1;
  for (int iteration = 1; iteration <= MOST_ITERATIONS; iteration++) {
    const float curvature = multiply(s), length = rz / curvature;
    if (!(curvature > 0 && rz > 0)) return -1;
    const float *before = iteration > 1 ? x : p, kept = iteration > 1; /* x starts unset */
    float left = 0;
#pragma omp simd reduction(+ : left)
    for (int64_t i = 0; i < nodes; i++) {
      x[i] = kept * before[i] + length * p[i];
      r[i] -= length * q[i];
      left += r[i] * r[i] * inverse_mass[i];
    }
    const double contraction = sqrt(left / nodes) / remainder;
    if (iteration == 1) goal->length = length, goal->contraction = contraction;
    if ((remainder *= contraction) <= goal->reduction) return iteration;
    const float next = precondition(s, q), turn = next / rz;
    if (foresees(goal, remainder, contraction)) {
      SIMD for (int64_t i = 0; i < nodes; i++) x[i] += length * (q[i] + turn * p[i]);
      return iteration;
    }
    SIMD for (int64_t i = 0; i < nodes; i++) p[i] = q[i] + turn * p[i];
    rz = next;
  }
  return -1;
}
