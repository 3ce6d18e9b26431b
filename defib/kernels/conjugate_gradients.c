/* Preconditioned conjugate gradients in single precision. The including file defines
   System, with the members used here, and the two functions below. */

static float multiply(const System *s);     /* q = A p; returns p . q */
static float precondition(const System *s); /* z = P r; returns r . z */

#define MOST_ITERATIONS 2000

/* Solves A x = r. Returns the iterations used, or -1 if A is not positive definite. */
static int conjugate_gradients(const System *s, double reduction) {
  const int64_t size = s->size;
  float *x = s->x, *r = s->r, *p = s->p;
  const float *q = s->q, *z = s->z;
  float rz = precondition(s);
  const double goal = rz * reduction * reduction;
  SIMD for (int64_t i = 0; i < size; i++) p[i] = z[i], x[i] = 0;
  for (int iteration = 1; iteration <= MOST_ITERATIONS; iteration++) {
    const float curvature = multiply(s);
    if (!(curvature > 0 && rz > 0)) return -1;
    const float length = rz / curvature;
    SIMD for (int64_t i = 0; i < size; i++) r[i] -= length * q[i];
    const float next = precondition(s), turn = next / rz;
    SIMD for (int64_t i = 0; i < size; i++) x[i] += length * p[i], p[i] = z[i] + turn * p[i];
    if (fabsf(next) <= goal) return iteration;
    rz = next;
  }
  return -1;
}
