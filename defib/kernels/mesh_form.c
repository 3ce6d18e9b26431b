/* Template: a form on any mesh. With lumped mass there are no blocks of cells. */
$blocks

KERNEL(evaluate) {
  const Sizes size = *(const Sizes *)a[0];
  const int32_t (*corners)[$corners][LANES] = a[1];
  const double (*volumes)[$volumes][LANES] = a[2];
  const int64_t *slice_starts = a[3], padded = SLICE * size.slices;
  const int32_t *columns = a[4];
  const real *stiffness = a[5];
  const double *lumped = a[6];
  real *const flux = a[7];
  $declarations
  $start
  for (int64_t block = 0; block < size.blocks; block++) {
    $gather
    SIMD for (int i = 0; i < LANES; i++) {
      $cell
    }
    for (int k = 0; k < $corners; k++)
      for (int i = 0; i < LANES; i++) {
        $scatter
      }
  }
/* From differences, so that a constant has no flux even in single precision. */
#define ADD_DIFFUSION(integral)                                                               \
  for (int64_t j = 0; j < size.slices; j++) {                                                 \
    const vector *own = (const vector *)(flux + SLICE * j);                                   \
    vector sums[SLICE / PART] = {0};                                                          \
    for (int64_t k = slice_starts[j]; k < slice_starts[j + 1]; k += SLICE)                    \
      EACH_PART sums[part / PART] +=                                                          \
          AT(stiffness + k + part) * (GATHERED(flux, columns + k + part) - own[part / PART]); \
    EACH_PART AT(integral + SLICE * j + part) += sums[part / PART];                           \
  }
  $diffusion
  SIMD for (int64_t i = 0; i < size.nodes; i++) $results
  return 0;
}
