/* Template: a constant matrix plus a weighted mass matrix, as a symmetric nine-point stencil. */
$macros

KERNEL(assemble) {
  const int64_t rows = ((const int64_t *)a[0])[0], columns = ((const int64_t *)a[0])[1];
  const int64_t stride = ((const int64_t *)a[0])[2], plane = (rows + 4) * stride;
  const double *element = a[1];
  const real factor = element[0];
  real constant[16];
  for (int k = 0; k < 16; k++) constant[k] = element[1 + k];
  real *const scratch = (real *)a[2] + 16;
  memset(a[2], 0, sizeof(real) * (16 + 13 * stride));
  float *const stencil = (float *)a[3] + 2 * stride;
  real *const converted = a[4];
  $declarations
  for (int64_t row = 0; row < rows; row++) {
    const int64_t low = row * columns, high = low + columns;
    /* eJK joins corners J and K. Those of the upper corners wait for the next row. */
    real *e00 = scratch, *e01 = e00 + stride, *e11 = e01 + stride, *e02 = e11 + stride;
    real *e13 = e02 + stride, *e03 = e13 + stride, *e12 = e03 + stride;
    real *e22 = scratch + (7 + 3 * (row & 1)) * stride, *e23 = e22 + stride, *e33 = e23 + stride;
    const real *below = scratch + (10 - 3 * (row & 1)) * stride;
    if (row < rows - 1) {
      $rows
      SIMD for (int64_t i = 0; i < columns - 1; i++) {
        $cell
      }
    } else {
      memset(scratch, 0, sizeof(real) * 7 * stride);
    }
    float *out = stencil + row * stride;
    SIMD for (int64_t i = 0; i < stride; i++) {
      out[i] = e00[i] + e11[i - 1] + below[i] + below[2 * stride + i - 1];
      out[plane + i] = e01[i] + below[stride + i];
      out[2 * plane + i] = e12[i - 1];
      out[3 * plane + i] = e02[i] + e13[i - 1];
      out[4 * plane + i] = e03[i];
    }
  }
  return 0;
}
