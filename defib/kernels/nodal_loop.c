/* The nodes from c[1] to c[2], of c[0]. The last vector overlaps the one before it. */
KERNEL(evaluate) {
  const int64_t nodes = c[0], stop = c[2];
  for (int64_t first = c[1]; first < stop; first += LANES) {
    const int64_t i = first + LANES > stop ? stop - LANES : first;
    $statements
  }
  return 0;
}
