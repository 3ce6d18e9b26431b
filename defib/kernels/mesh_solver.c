/* Solves with a sparse matrix stored in slices of eight rows, with Jacobi's preconditioner. */
$blocks
#define SLICE 8

typedef struct {
  int64_t nodes, slices;
  const int64_t *slice_starts;
  const int32_t *columns;
  const float *values, *diagonal, *inverse_diagonal, *inverse_mass;
  float *r, *x, *p, *q;
} System;

$conjugate_gradients

static float multiply(const System *s) {
  const float *p = s->p;
  float *q = s->q;
  for (int64_t slice = 0; slice < s->slices; slice++) {
    float sum[SLICE] = {0};
    for (int64_t k = s->slice_starts[slice]; k < s->slice_starts[slice + 1]; k += SLICE)
      for (int i = 0; i < SLICE; i++) sum[i] += s->values[k + i] * p[s->columns[k + i]];
    memcpy(q + SLICE * slice, sum, sizeof sum);
  }
  const float *diagonal = s->diagonal;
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
