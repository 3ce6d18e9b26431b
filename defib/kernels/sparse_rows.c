/* Template: out = A x, for c[0] compressed rows. */
typedef $real real;

WORK(multiply_rows, Arguments) {
  const int64_t *starts = s->a[1];
  const int32_t *columns = s->a[2];
  const real *values = s->a[3], *x = s->a[4];
  real *out = s->a[5];
  for (int64_t row = first; row < stop; row++) {
    real sum = 0;
    for (int64_t k = starts[row]; k < starts[row + 1]; k++) sum += values[k] * x[columns[k]];
    out[row] = sum;
  }
}

KERNEL(multiply) {
  share(a[0], (Loop){multiply_rows, &(Arguments){a, c}, c[0], 64, pieces_for(c[0])});
  return 0;
}
