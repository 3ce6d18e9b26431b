/* Solves with a sparse matrix stored in slices of eight rows, with Jacobi's preconditioner. */
$blocks
#define SLICE 8

typedef struct {
  int64_t nodes, slices, size;
  const int64_t *slice_starts;
  const int32_t *columns;
  const float *values, *diagonal, *inverse_diagonal;
  float *x, *r, *p, *q, *z;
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

static float precondition(const System *s) {
  const float *r = s->r, *inverse_diagonal = s->inverse_diagonal;
  float *z = s->z;
  double dot = 0;
#pragma omp simd reduction(+ : dot)
  for (int64_t i = 0; i < s->nodes; i++) {
    z[i] = inverse_diagonal[i] * r[i];
    dot += z[i] * r[i];
  }
  return dot;
}

/* x -= A \ residual, to the reduction c[0]. A is stored over c[2], and the correction over c[1],
   as they could otherwise leave the range of single precision. */
KERNEL(correct) {
  const Sizes size = *(const Sizes *)a[0];
  const int64_t padded = SLICE * size.slices;
  float *work = a[6];
  const System s = {size.nodes, size.slices, size.nodes, a[1], a[2], a[3], a[4], a[5],
                    work, work + padded, work + 2 * padded, work + 3 * padded, work + 4 * padded};
  double *x = a[7];
  const double *residual = a[8], scale = c[1], inverse_scale = 1 / (c[1] * c[2]);
  SIMD for (int64_t i = 0; i < size.nodes; i++) s.r[i] = residual[i] * inverse_scale;
  const int iterations = conjugate_gradients(&s, c[0]);
  SIMD for (int64_t i = 0; i < size.nodes; i++) x[i] -= scale * s.x[i];
  return iterations;
}
