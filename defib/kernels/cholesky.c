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

/* The panels of a task follow one another, and the tasks of a phase need none of each other's. What
   a task adds to the unknowns of later phases waits in slots of its own, past the end of x. */
#define OPEN                                                   \
  const Panel *panels = s->a[1];                               \
  const int64_t (*tasks)[2] = (int64_t (*)[2])s->a[2] + s->phase; \
  const real *entries = s->a[7];                               \
  real *work = (real *)s->a[8] + thread * (int64_t)s->c[1], *x = s->a[9];

WORK(eliminate_tasks, Arguments) {
  OPEN
  for (int64_t k = first; k < stop; k++)
    for (const Panel *p = panels + tasks[k][0]; p < panels + tasks[k][1]; p++)
      eliminate(p, (int32_t *)s->a[5] + p->indices, entries + p->entries, x, work);
}

WORK(substitute_tasks, Arguments) {
  OPEN
  for (int64_t k = first; k < stop; k++)
    for (const Panel *p = panels + tasks[k][1]; p-- > panels + tasks[k][0];)
      substitute(p, (int32_t *)s->a[4] + p->indices, entries + p->entries, x, work);
}

/* The numbers are the count of phases, the length of a thread's work array, the count of those
   arrays, and the place of the first slot. A phase has its first task and its first slot. */
KERNEL(solve) {
  const int64_t (*phases)[2] = a[3], count = c[0];
  const int32_t *targets = a[6];
  real *x = a[9], *slots = x + (int64_t)c[3];
  memset(a[8], 0, (size_t)(c[1] * c[2]) * sizeof *x); /* a diverged step may have left NaN in it */
  for (int64_t k = 0; k < count; k++) {
    const int64_t tasks = phases[k + 1][0] - phases[k][0];
    share(a[0], (Loop){eliminate_tasks, &(Arguments){a, c, phases[k][0]}, tasks, 1, tasks});
    for (int64_t i = phases[k][1]; i < phases[k + 1][1]; i++) x[targets[i]] += slots[i];
  }
  for (int64_t k = count; k-- > 0;) {
    const int64_t tasks = phases[k + 1][0] - phases[k][0];
    share(a[0], (Loop){substitute_tasks, &(Arguments){a, c, phases[k][0]}, tasks, 1, tasks});
  }
  return 0;
}
