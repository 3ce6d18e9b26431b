/* Template: a constant matrix plus a weighted mass matrix, on any mesh. `entries` holds the
   diagonal, then one entry per edge. They are those of this rank's cells alone. */
$blocks

#define OPEN                                  \
  void *const *a = s->a;                      \
  const double *c = s->c;                     \
  const Layout *layout = a[1];                \
  const double scale = *(const double *)a[2]; \
  real (*restrict packed)[$width] = a[4];     \
  float *entries = a[6];

WORK(start_nodes, Arguments) {
  OPEN
  const double *lumped = a[3];
  const float *constant = a[5];
  const int64_t from = layout->edge_starts[first], to = layout->edge_starts[stop];
  $declarations
  memcpy(entries + first, constant + first, sizeof(float) * (stop - first));
  if (layout->slabs) memcpy(entries + from, constant + from, sizeof(float) * (to - from));
  SIMD for (int64_t i = first; i < stop; i++) { $pack $start }
}

WORK(add_cells, Arguments) {
  OPEN
  const int32_t (*corners)[$corners][LANES] = layout->corners;
  const double (*volumes)[$volumes][LANES] = layout->volumes;
  const int32_t (*slots)[$pairs][LANES] = layout->slots;
  $declarations
  EACH_BLOCK {
    float own[$corners][LANES], between[$pairs][LANES];
    $gather
    SIMD for (int i = 0; i < LANES; i++) {
      $cell
    }
    for (int k = 0; k < $corners; k++)
      UNROLLED for (int i = 0; i < LANES; i++) entries[corners[block][k][i]] += own[k][i];
    for (int k = 0; k < $pairs; k++)
      UNROLLED for (int i = 0; i < LANES; i++) entries[slots[block][k][i]] += between[k][i];
  }
}

WORK(finish_nodes, Arguments) {
  const Layout *layout = s->a[1];
  const float *entries = s->a[6];
  const int32_t *sources = layout->sources;
  const int64_t *starts = layout->slice_starts, to = starts[(stop + SLICE - 1) / SLICE];
  float *values = s->a[7], *inverse_diagonal = s->a[8];
  if (layout->slabs)
    for (int64_t k = starts[first / SLICE]; k < to; k += PART)
      AT(values + k) = GATHERED(entries, sources + k);
  SIMD for (int64_t i = first; i < stop; i++) inverse_diagonal[i] = 1 / entries[i];
}

KERNEL(evaluate) {
  const Part *part = a[0];
  const Arguments arguments = {a, c};
  OVER_NODES(part, start_nodes, &arguments);
  over_cells(part, a[1], (Loop){add_cells}, arguments);
  OVER_NODES(part, finish_nodes, &arguments);
  float *inverse_diagonal = a[8];
  EXCHANGE(part, inverse_diagonal[i], ((const float *)a[6])[i])
  for (int64_t k = 0; part->ranks > 1 && k < part->shared; k++)
    inverse_diagonal[part->halo[k][0]] = 1 / inverse_diagonal[part->halo[k][0]];
  return 0;
}
