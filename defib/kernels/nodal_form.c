/* Template: a form without integrals. */
KERNEL(evaluate) {
  const int64_t nodes = *(const int64_t *)a[0];
  $declarations
  SIMD for (int64_t i = 0; i < nodes; i++) { $results }
  return 0;
}
