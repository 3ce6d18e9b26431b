/* A piece's last vector overlaps the one before it. */
WORK(evaluate_nodes, Arguments) {
  void *const *a = s->a + 1;
  const double *c = s->c;
  const int64_t nodes = c[0];
  for (; first < stop; first += LANES) {
    const int64_t i = first + LANES > stop ? stop - LANES : first;
    $statements
  }
}

/* Of c[0] nodes, in c[1] pieces of whole multiples of c[2]. */
KERNEL(evaluate) {
  share(a[0], (Loop){evaluate_nodes, &(Arguments){a, c}, c[0], c[2], c[1]});
  return 0;
}
