/* Macros for the cells of one row. */

/* Point low_NAME and high_NAME at the two rows of nodes around the present row of cells. */
#define ROWS(name, k) const real *low_##name = f_##name + low, *high_##name = f_##name + high;

/* Likewise in single precision. Each row is converted once, into `converted`. */
#define CONVERTED_ROWS(name, k)                                     \
  real *low_##name = converted + (2 * k + (row & 1)) * stride;      \
  real *high_##name = converted + (2 * k + 1 - (row & 1)) * stride; \
  if (row == 0) convert(low_##name, f_##name, columns);             \
  convert(high_##name, f_##name + high, columns);

INLINE void convert(real *restrict to, const double *restrict from, int64_t count) {
  int64_t i = 0;
  for (; i + 16 <= count; i += 16) SIMD for (int k = 0; k < 16; k++) to[i + k] = from[i + k];
  for (; i < count; i++) to[i] = from[i];
}

/* The sum of a field's corners on cell i, and their differences along, across and both ways. */
#define MODES(f)                                                                             \
  const real ls_##f = low_##f[i + 1] + low_##f[i], ld_##f = low_##f[i + 1] - low_##f[i];     \
  const real hs_##f = high_##f[i + 1] + high_##f[i], hd_##f = high_##f[i + 1] - high_##f[i]; \
  const real A_##f = hs_##f + ls_##f, B_##f = hd_##f + ld_##f;                               \
  const real C_##f = hs_##f - ls_##f, D_##f = hd_##f - ld_##f;

/* The way back. */
#define STORE_CORNERS(name, a, b, c, d)                             \
  {                                                                 \
    const real A = a, B = b, C = c, D = d;                          \
    name##0[i] = (A - C) - (B - D), name##1[i] = (A - C) + (B - D); \
    name##2[i] = (A + C) - (B + D), name##3[i] = (A + C) + (B + D); \
  }

/* Gauss sums over three points, up to constant factors: against 1 and against the coordinate. */
#define LOAD_MOMENTS(name, first, middle, last) \
  const real name##_0 = (first + last) + (real)1.6 * middle, name##_1 = last - first;

/* Likewise against the three products of two basis functions. */
#define MATRIX_MOMENTS(name, first, middle, last)                                               \
  const real name##_even = (first + last) + middle, name##_odd = last - first;                  \
  const real name##_0 = name##_even - (real)0.9682458365518543 * name##_odd; /* sqrt(15) / 4 */ \
  const real name##_1 = middle + (real)0.25 * (first + last);                                   \
  const real name##_2 = name##_even + (real)0.9682458365518543 * name##_odd;
