/* Point low_NAME and high_NAME at the two rows of nodes around the present row of cells. */
#define ROWS(name, k) const real *low_##name = f_##name + low, *high_##name = f_##name + high;

/* Likewise in single precision. Each row is converted once, into `converted`. */
#define CONVERTED_ROWS(name, k)                                           \
  real *low_##name = converted + (2 * k + (row & 1)) * stride;            \
  real *high_##name = converted + (2 * k + 1 - (row & 1)) * stride;       \
  if (row == 0) convert(low_##name, f_##name, columns);                   \
  convert(high_##name, f_##name + high, columns);

INLINE void convert(real *restrict to, const double *restrict from, int64_t count) {
  int64_t i = 0;
  for (; i + 16 <= count; i += 16) SIMD for (int k = 0; k < 16; k++) to[i + k] = from[i + k];
  for (; i < count; i++) to[i] = from[i];
}
