/* Template: a loop over a uniform grid of Q1 cells. Cell i has the nodes i and i + 1 as corners 0
   and 1, and those a row up as corners 2 and 3. Every node has a cell. Where that lies beyond the
   grid, its inner points have no weight. */
#define BLOCK $block
#define REACH $reach /* more than a row */
#define SPAN (BLOCK + REACH)
$vectors

/* Point in_NAME at a block's nodes: in place, or at a copy where they need converting or the
   loop would read past the end. Zeros there could be outside the integrand's domain. */
#define INPUT(name, k)                                                            \
  const real *in_##name = (const real *)(f_##name + start);                       \
  if (sizeof *f_##name != sizeof(real) || left < SPAN) {                          \
    SIMD for (int64_t i = 0; i < known; i++) scratch[k][i] = f_##name[start + i]; \
    SIMD for (int64_t i = known; i < SPAN; i++) scratch[k][i] = f_##name[nodes - 1]; \
    in_##name = scratch[k];                                                       \
  }
#define OUTPUT(name, k) real *const to_##name = left < BLOCK || warms ? scratch[k] : name + start;
#define FINISH(name, k) if (left < BLOCK) memcpy(name + start, scratch[k], sizeof(real) * left);
/* What cells add to their upper corners waits in scratch[k] for the next row. */
#define CLEAR(k) memset(scratch[k], 0, sizeof(real) * REACH);
#define SLIDE(k) memcpy(scratch[k], scratch[k] + BLOCK, sizeof(real) * REACH);
#define FROM_BELOW(k, upper) (AT(scratch[k] + REACH + i) = upper, AT(scratch[k] + REACH + i - columns))
/* So that waiting for memory overlaps with arithmetic. A copy needs all of the next block. */
#define AHEAD(field) (sizeof *field > sizeof(real) ? SPAN : 4 * REACH)
#define PREFETCH(field)                               \
  for (int k = 0; k < LANES; k += 64 / sizeof *field) \
    __builtin_prefetch(field + start + i + k + AHEAD(field), 0, 2);

/* A piece first warms up on the row before its own, for what that adds to its first nodes. */
WORK(evaluate_blocks, Arguments) {
  void *const *a = s->a;
  const double *c = s->c;
  const int64_t *shape = a[0], nodes = shape[0], columns = shape[1], plane = shape[2];
  const int64_t short_nodes = shape[4], short_plane = short_nodes + 16;
  real element[16];
  memcpy(element, a[2], sizeof element);
  real (*const scratch)[SPAN] = __builtin_assume_aligned((real *)a[4] + thread * $scratch, 64);
  $declarations
#define inline_exp(a) LANEWISE((inline_exp)(x[k]), a, 0)
#define inline_tanh(a) LANEWISE((inline_tanh)(x[k]), a, 0)
#define log(a) LANEWISE((log)(x[k]), a, 0)
#define sqrt(a) LANEWISE((sqrt)(x[k]), a, 0)
#define cbrt(a) LANEWISE((cbrt)(x[k]), a, 0)
#define pow(a, b) LANEWISE((pow)(x[k], y[k]), a, b)
  $start
  for (int64_t start = first ? first - BLOCK : 0; start < stop; start += BLOCK) {
    const int64_t warms = start < first, to_plane = warms ? 0 : plane;
    float *const stencil = warms ? (float *)scratch[$spare] : (float *)a[1] + shape[3] + start;
    const int64_t left = nodes - start, known = left < SPAN ? left : SPAN;
    /* Inner rows are all alike, so the weights are those of a grid with few of them. */
    const int64_t is_last = left < BLOCK + columns, inner = columns + start % columns;
    const real *weights = (real *)a[3] + (start == 0 ? 0 : is_last ? short_nodes - left : inner);
    $open
    for (int64_t i = warms ? BLOCK - REACH : 0; i < (left < BLOCK ? left : BLOCK); i += LANES) {
      $cell
    }
    $close
  }
}

KERNEL(evaluate) {
  const Part *part = a[5];
  const int64_t pieces = (pieces_for(part->nodes) + 3) / 4; /* few, as each must warm up */
  share(part->threads, (Loop){evaluate_blocks, &(Arguments){a, c}, part->nodes, BLOCK, pieces});
  return 0;
}
