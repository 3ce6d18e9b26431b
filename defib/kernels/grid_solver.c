/* Solves with a symmetric nine-point stencil. Each array has a margin of zeros at both ends.
   The preconditioner is a product of two 1-D operators: the one across rows is inverted
   exactly, the milder one along rows by five points. */
typedef float vector __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
#define AT(pointer) (*(vector *)(pointer))
#define LANES (VECTOR_BYTES / 4)

typedef struct {
  const Part *part;
  int64_t nodes, columns, plane;
  const float *stencil, *band, *factors, *inverse_mass;
  float *strip, *r, *x, *p, *q, *z, length, turn;
  int is_first;
} System;

$conjugate_gradients

INLINE float total(const vector *lanes) {
  float sum = 0;
  for (int k = 0; k < LANES; k++) sum += (*lanes)[k];
  return sum;
}

WORK(multiply_nodes, System) {
  const int64_t up = s->columns, plane = s->plane;
  const float *centre = s->stencil, *east = centre + plane, *north_west = east + plane;
  const float *north = north_west + plane, *north_east = north + plane, *p = s->p;
  float *q = s->q;
  vector dot = {0};
  for (int64_t i = first; i < stop; i += LANES) {
    const vector level = AT(centre + i) * AT(p + i) + AT(east + i) * AT(p + i + 1) +
                         AT(east + i - 1) * AT(p + i - 1);
    const vector above = AT(north + i) * AT(p + i + up) + AT(north_west + i) * AT(p + i + up - 1) +
                         AT(north_east + i) * AT(p + i + up + 1);
    const vector below = AT(north + i - up) * AT(p + i - up) +
                         AT(north_west + i - up + 1) * AT(p + i - up + 1) +
                         AT(north_east + i - up - 1) * AT(p + i - up - 1);
    const vector product = level + above + below;
    dot += product * AT(p + i);
    AT(q + i) = product;
  }
  totals->sum[0] = total(&dot);
}

static float multiply(const System *s) { return OVER_NODES(s->part, multiply_nodes, s).sum[0]; }

/* Down and up each strip of LANES columns. The last strip spills zeros into the next row, so it
   goes first, and z is written upwards; but if that row is another piece's, it must not. */
WORK(precondition_strips, System) {
  const int64_t columns = s->columns, rows = s->nodes / columns, width = (columns + 15) / 16 * 16;
  const float *multiplier = s->factors, *inverse_pivot = multiplier + rows + 1, *r = s->r;
  float *strip = s->strip + thread * rows * 16, *z = s->z;
  vector dot = {0};
  for (int64_t column = (stop - 1) / LANES * LANES; column >= first; column -= LANES) {
    const int spills = first > 0 && column + LANES > columns;
    const float *band = s->band + column;
    const vector b0 = AT(band), b1 = AT(band + width), b2 = AT(band + 2 * width);
    const vector b3 = AT(band + 3 * width), b4 = AT(band + 4 * width);
    vector carried = {0};
    for (int64_t k = 0, i = (rows - 1) * columns + column; k < rows; k++, i -= columns) {
      const vector filtered = b0 * AT(r + i - 2) + b1 * AT(r + i - 1) + b2 * AT(r + i) +
                              b3 * AT(r + i + 1) + b4 * AT(r + i + 2);
      AT(strip + LANES * k) = carried = filtered - multiplier[k] * carried;
    }
    for (int64_t k = rows - 1, i = column; k >= 0; k--, i += columns) {
      carried = AT(strip + LANES * k) * inverse_pivot[k] - multiplier[k + 1] * carried;
      dot += carried * AT(r + i);
      AT(spills ? strip + LANES * k : z + i) = carried;
    }
    for (int64_t k = 0; spills && k < rows; k++)
      memcpy(z + (rows - 1 - k) * columns + column, strip + LANES * k, (columns - column) * 4);
  }
  totals->sum[0] = total(&dot);
}

static float precondition(System *s) {
  const int64_t most = (s->columns + 31) / 32, pieces = pieces_for(s->nodes);
  const Loop loop = {precondition_strips, s, s->columns, 16, pieces < most ? pieces : most};
  return share(s->part->threads, loop).sum[0];
}

/* `c` is the Goal. */
KERNEL(solve) {
  const int64_t *shape = a[0], plane = shape[2], margin = shape[3];
  float *stencil = (float *)a[1] + margin, *work = (float *)a[6] + margin;
  System s = {a[7], shape[0], shape[1], plane,        stencil,          a[2],            a[3],
              a[4], a[5],     work,     work + plane, work + 2 * plane, work + 3 * plane};
  const int iterations = conjugate_gradients(&s, (Goal *)c);
  if (iterations < 0) memset(a[6], 0, sizeof(float) * 4 * plane); /* no NaN stays in a margin */
  return iterations;
}
