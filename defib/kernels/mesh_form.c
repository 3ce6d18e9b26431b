/* Template: a form on any mesh. With lumped mass there are no blocks of cells. */
$blocks

KERNEL(evaluate) {
  const Sizes size = *(const Sizes *)a[0];
  const int32_t (*corners)[$corners][LANES] = a[1];
  const double (*volumes)[$volumes][LANES] = a[2];
  const int32_t *row_starts = a[3], *columns = a[4];
  const double *stiffness = a[5], *lumped = a[6];
  double *const flux = a[7];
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
#define ADD_DIFFUSION(integral)                                  \
  for (int64_t i = 0; i < size.nodes; i++) {                     \
    double sum = 0;                                              \
    for (int32_t k = row_starts[i]; k < row_starts[i + 1]; k++)  \
      sum += stiffness[k] * flux[columns[k]];                    \
    integral[i] += sum;                                          \
  }
  $diffusion
  SIMD for (int64_t i = 0; i < size.nodes; i++) $results
  return 0;
}
