/* Template: a constant matrix plus a weighted mass matrix, on any mesh.
   `entries` holds the diagonal, then one entry per edge. */
$blocks

KERNEL(evaluate) {
  const Sizes size = *(const Sizes *)a[0];
  const int32_t (*corners)[$corners][LANES] = a[1];
  const double (*volumes)[$volumes][LANES] = a[2];
  const int32_t (*slots)[$pairs][LANES] = a[3];
  const double *lumped = a[4], scale = *(const double *)a[5];
  const float *constant = a[6];
  float *entries = a[7], *values = a[8], *inverse_diagonal = a[9];
  const int32_t *sources = a[10];
  const int64_t *slice_starts = a[11];
  $declarations
  memcpy(entries, constant, sizeof(float) * (size.nodes + (size.blocks ? size.edges : 0)));
  $start
  for (int64_t block = 0; block < size.blocks; block++) {
    float local[$pairs][LANES];
    $gather
    SIMD for (int i = 0; i < LANES; i++) {
      $cell
    }
    for (int k = 0; k < $pairs; k++)
      for (int i = 0; i < LANES; i++) entries[slots[block][k][i]] += local[k][i];
  }
  if (size.blocks)
    for (int64_t k = 0; k < slice_starts[size.slices]; k += PART)
      AT(values + k) = GATHERED(entries, sources + k);
  SIMD for (int64_t i = 0; i < size.nodes; i++) inverse_diagonal[i] = 1 / entries[i];
  return 0;
}
