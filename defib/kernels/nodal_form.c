/* Template: a form without integrals. */
WORK(evaluate_nodes, Arguments) {
  void *const *a = s->a;
  const double *c = s->c;
  $declarations
  SIMD for (int64_t i = first; i < stop; i++) { $results }
}

KERNEL(evaluate) {
  OVER_NODES((const Part *)a[0], evaluate_nodes, (&(Arguments){a, c}));
  return 0;
}
