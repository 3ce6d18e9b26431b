/* Solves with a sparse matrix stored in slices of eight rows, with Jacobi's preconditioner. */
typedef float real;
#define REAL_BYTES 4
#define JACOBI
$blocks

typedef struct {
  const Part *part;
  const Layout *layout;
  const float *values, *diagonal, *inverse_diagonal, *inverse_mass;
  float *r, *x, *p, *q, *z, length, turn;
  int is_first;
} System;

$conjugate_gradients

WORK(multiply_nodes, System) {
  const Layout layout[1] = {*s->layout};
  const float *p = s->p, *values = s->values, *diagonal = s->diagonal;
  const column *columns = layout->columns;
  float *q = s->q, dot = 0;
  EACH_SLICE {
    vector sums[SLICE / PART] = {0};
    EACH_ENTRY EACH_PART sums[part / PART] +=
        AT(values + k + part) * GATHERED(p + row, columns + k + part);
    EACH_PART AT(q + row + part) = sums[part / PART];
  }
#pragma omp simd reduction(+ : dot)
  for (int64_t i = first; i < stop; i++) {
    q[i] += diagonal[i] * p[i];
    dot += q[i] * p[i];
  }
  totals->sum[0] = dot;
}

/* The matrix is the sum of the ranks' own, so every copy of a node counts in the product. */
static float multiply(const System *s) {
  const Totals own = OVER_NODES(s->part, multiply_nodes, s);
  SUM_SHARED(s->part, s->q)
  return over_ranks(s->part, own).sum[0];
}

WORK(precondition_nodes, System) {
  const float *r = s->r, *inverse_diagonal = s->inverse_diagonal, *inverse_mass = s->inverse_mass;
  float *z = s->z, dot = 0;
#pragma omp simd reduction(+ : dot)
  for (int64_t i = first; i < stop; i++) {
    z[i] = inverse_diagonal[i] * r[i];
    dot += (inverse_mass[i] > 0 ? z[i] : 0) * r[i];
  }
  totals->sum[0] = dot;
}

static float precondition(System *s) {
  return over_ranks(s->part, OVER_NODES(s->part, precondition_nodes, s)).sum[0];
}

/* `c` is the Goal. */
KERNEL(solve) {
  const int64_t padded = ((const Layout *)a[1])->padded;
  float *work = a[6];
  System s = {a[0], a[1], a[2],          a[3],              a[4],
              a[5], work, work + padded, work + 2 * padded, work + 3 * padded};
  return conjugate_gradients(&s, (Goal *)c);
}
