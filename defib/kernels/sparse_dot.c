/* Products of a few rows, given on their support, with a list of NumPy vectors. */
KERNEL(products) {
  const int64_t *support = a[0], size = c[0], rows = c[1], vectors = c[2], single = c[3];
  const double *weights = a[1];
  void *const *list = a[2];
  double *products = a[3];
  for (int64_t j = 0; j < vectors; j++)
    for (int64_t k = 0; k < rows; k++) {
      const double *row = weights + k * size, *doubles = DATA(list[j]);
      const float *floats = DATA(list[j]);
      double sum = 0;
#pragma omp simd reduction(+ : sum)
      for (int64_t i = 0; i < size; i++)
        sum += row[i] * (single ? floats[support[i]] : doubles[support[i]]);
      products[j * rows + k] = sum;
    }
  return 0;
}
