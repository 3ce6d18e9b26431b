/* Template: x = A \ x, from the dense panels of `cholesky.py`. A panel has a row for each of its
   own unknowns: the coupling to later ones, then the inverse of its block, each padded with zeros. */
typedef $real real;
#define LANES 8
#define ROWS 4
#define PADDED(count) (((count) + LANES - 1) / LANES * LANES)

typedef struct {
  int64_t first, own, later, indices, entries;
} Panel;

INLINE void eliminate(const Panel *p, const int32_t *later, const real *rows, real *restrict x,
                      real *restrict sums) {
  const int64_t width = PADDED(p->later), stride = width + PADDED(p->own);
  const real *own = x + p->first;
  for (int64_t i = 0; i < width; i += LANES)
    SIMD for (int k = 0; k < LANES; k++) sums[i + k] = 0;
  /* Rows come in whole groups. Those of the padding are zero, and meet finite numbers. */
  for (int64_t j = 0; j < p->own; j += ROWS, rows += ROWS * stride) {
    const real a = own[j], b = own[j + 1], c = own[j + 2], d = own[j + 3];
    for (int64_t i = 0; i < width; i += LANES)
      SIMD for (int k = 0; k < LANES; k++) {
        const real *at = rows + i + k;
        sums[i + k] += a * at[0] + b * at[stride] + c * at[2 * stride] + d * at[3 * stride];
      }
  }
  for (int64_t i = 0; i < p->later; i++) x[later[i]] += sums[i];
}

INLINE void substitute(const Panel *p, const int32_t *later, const real *rows, real *restrict x,
                       real *restrict known) {
  const int64_t width = PADDED(p->later), stride = width + PADDED(p->own);
  for (int64_t i = 0; i < p->later; i++) known[i] = x[later[i]];
  for (int64_t i = 0; i < p->own; i++) known[width + i] = x[p->first + i];
  for (int64_t j = 0; j < p->own; j += ROWS, rows += ROWS * stride) {
    real sums[ROWS][LANES] = {0};
    for (int64_t i = 0; i < stride; i += LANES)
      UNROLLED for (int r = 0; r < ROWS; r++)
        SIMD for (int k = 0; k < LANES; k++) sums[r][k] += rows[r * stride + i + k] * known[i + k];
    UNROLLED for (int r = 0; r < ROWS; r++) {
      const real *s = sums[r];
      if (j + r < p->own)
        x[p->first + j + r] = ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]));
    }
  }
}

/* The numbers are the count of panels, and the length of the work array. */
KERNEL(solve) {
  const Panel *panels = a[0];
  const int32_t *indices = a[1];
  const real *entries = a[2];
  real *work = a[3], *x = a[4];
  memset(work, 0, (size_t)c[1] * sizeof *work); /* a diverged step may have left NaN in it */
  for (const Panel *p = panels; p < panels + (int64_t)c[0]; p++)
    eliminate(p, indices + p->indices, entries + p->entries, x, work);
  for (const Panel *p = panels + (int64_t)c[0]; p-- > panels;)
    substitute(p, indices + p->indices, entries + p->entries, x, work);
  return 0;
}
