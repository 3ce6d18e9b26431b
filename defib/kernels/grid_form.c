/* Template: a form on a uniform grid of Q1 cells, a row at a time so that all stays in cache.
   A cell's corners are 0, 1 in its lower row and 2, 3 in its upper row. */
$macros

KERNEL(evaluate) {
  const int64_t rows = ((const int64_t *)a[0])[0], columns = ((const int64_t *)a[0])[1];
  const int64_t stride = ((const int64_t *)a[0])[2];
  const double *element = a[1];
  real factors[4], stiffness[16];
  for (int k = 0; k < 4; k++) factors[k] = element[k];
  for (int k = 0; k < 16; k++) stiffness[k] = element[4 + k];
  /* Six rows per integral: corners 0 and 1, and corners 2 and 3 of two rows of cells. */
  real *const scratch = (real *)a[2] + 16;
  memset(a[2], 0, sizeof(real) * (16 + 6 * $integrals * stride));
  real *const converted = a[3];
  $declarations
  for (int64_t row = 0; row < rows; row++) {
    const int64_t low = row * columns, high = low + columns;
    const int64_t this = 2 + 2 * (row & 1), last = 4 - 2 * (row & 1);
    $buffers
    if (row < rows - 1) {
      $rows
      SIMD for (int64_t i = 0; i < columns - 1; i++) {
        $cell
      }
    } else {
      for (int k = 0; k < $integrals; k++)
        memset(scratch + 6 * k * stride, 0, sizeof(real) * 2 * stride);
    }
    SIMD for (int64_t i = 0; i < columns; i++) $results
  }
  return 0;
}
