/* Template: a form on any mesh. With lumped mass there are no slabs of cells. */
$blocks

#define OPEN                                  \
  void *const *a = s->a;                      \
  const double *c = s->c;                     \
  const Layout *layout = a[1];                \
  real (*restrict packed)[$width] = a[4];     \
  real *const work = a[5];

WORK(start_nodes, Arguments) {
  OPEN
  const double *lumped = a[3];
  $declarations
  $rows
  SIMD for (int64_t i = first; i < stop; i++) { $pack $start }
}

#define SCATTER(sum, local)                   \
  UNROLLED for (int k = 0; k < $corners; k++) \
    UNROLLED for (int i = 0; i < LANES; i++) sum[corners[block][k][i]] += local[k][i];

WORK(add_cells, Arguments) {
  OPEN
  const int32_t (*corners)[$corners][LANES] = layout->corners;
  const double (*volumes)[$volumes][LANES] = layout->volumes;
  $declarations
  $rows
  EACH_BLOCK {
    $block
  }
}

WORK(finish_nodes, Arguments) {
  OPEN
  $declarations
  $rows
  SIMD for (int64_t i = first; i < stop; i++) $results
}

/* From differences, so that a constant has no flux even in single precision. */
#define ADD_DIFFUSION(integral, flux)                                                          \
  EACH_SLICE {                                                                                 \
    vector sums[SLICE / PART] = {0};                                                           \
    EACH_ENTRY EACH_PART sums[part / PART] +=                                                  \
        AT(stiffness + k + part) * (GATHERED(flux + row, columns + k + part) - AT(flux + row + part)); \
    EACH_PART AT(integral + row + part) += sums[part / PART];                                  \
  }

/* It leaves the lanes at zero, for the next time. */
#define COLLECT(sum, lanes)                                                 \
  SIMD for (int64_t i = first; i < stop; i++)                               \
    sum[i] = (lanes[i][0] + lanes[i][1]) + (lanes[i][2] + lanes[i][3]);     \
  memset(lanes + first, 0, (stop - first) * sizeof *lanes);

WORK(add_diffusion, Arguments) {
  const Layout layout[1] = {*(const Layout *)s->a[1]};
  const column *columns = layout->columns;
  const real *stiffness = s->a[2];
  real *const work = s->a[5];
  $rows
  $collect
  $diffusion
  if (((const Part *)s->a[0])->ranks == 1) finish_nodes(s, (Piece){first, stop}, totals);
}

KERNEL(evaluate) {
  const Part *part = a[0];
  const Layout *layout = a[1];
  const Arguments arguments = {a, c};
  OVER_NODES(part, start_nodes, &arguments);
  over_cells(part, layout, (Loop){add_cells}, arguments);
  OVER_NODES(part, add_diffusion, &arguments);
  if (part->ranks == 1) return 0;
  for (int64_t row = 0; row < $integrals; row++) SUM_SHARED(part, (real *)a[5] + row * layout->padded)
  OVER_NODES(part, finish_nodes, &arguments);
  return 0;
}
