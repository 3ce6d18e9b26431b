/* Solves with a sparse matrix stored in slices of eight rows, with Jacobi's preconditioner. */
typedef float real;
#define REAL_BYTES 4
$blocks

typedef struct {
  int64_t nodes, slices;
  const int64_t *slice_starts;
  const int32_t *columns;
  const float *values, *diagonal, *inverse_diagonal, *inverse_mass;
  float *r, *x, *p, *q;
} System;

$conjugate_gradients

/* Inlined, it would run out of registers. */
__attribute__((noinline)) static float multiply(const System *s) {
  const float *p = s->p, *values = s->values, *diagonal = s->diagonal;
  const int32_t *columns = s->columns;
  const int64_t *starts = s->slice_starts;
  float *q = s->q;
  for (int64_t j = 0; j < s->slices; j++) {
    vector sums[SLICE / PART] = {0};
    for (int64_t k = starts[j]; k < starts[j + 1]; k += SLICE)
      EACH_PART sums[part / PART] += AT(values + k + part) * GATHERED(p, columns + k + part);
    EACH_PART AT(q + SLICE * j + part) = sums[part / PART];
  }
  double dot = 0;
#pragma omp simd reduction(+ : dot)
  for (int64_t i = 0; i < s->nodes; i++) {
    q[i] += diagonal[i] * p[i];
    dot += q[i] * p[i];
  }
  return dot;
}

static float precondition(const System *s, float *z) {
  const float *r = s->r, *inverse_diagonal = s->inverse_diagonal;
  double dot = 0;
#pragma omp simd reduction(+ : dot)
  for (int64_t i = 0; i < s->nodes; i++) {
    z[i] = inverse_diagonal[i] * r[i];
    dot += z[i] * r[i];
  }
  return dot;
}

/* `c` is the Goal. */
KERNEL(solve) {
  const Sizes size = *(const Sizes *)a[0];
  const int64_t padded = SLICE * size.slices;
  float *work = a[7];
  const System s = {size.nodes, size.slices, a[1], a[2],          a[3],              a[4],
                    a[5],       a[6],        work, work + padded, work + 2 * padded, work + 3 * padded};
  return conjugate_gradients(&s, (Goal *)c);
}
