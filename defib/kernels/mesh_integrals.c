/* The constant matrices of a mesh, as its diagonal and then an entry per edge. The including text
   defines the counts of CORNERS, POINTS, AXES of the cell and COORDINATES of the space. */
#define EACH(k, count) UNROLLED for (int k = 0; k < (count); k++)
#define LANES 16

typedef struct {
  double x[3];
} Arrow;

INLINE double dot(Arrow u, Arrow v) { return u.x[0] * v.x[0] + u.x[1] * v.x[1] + u.x[2] * v.x[2]; }

INLINE Arrow cross(Arrow u, Arrow v) {
  Arrow w;
  EACH(k, 3) w.x[k] = u.x[(k + 1) % 3] * v.x[(k + 2) % 3] - u.x[(k + 2) % 3] * v.x[(k + 1) % 3];
  return w;
}

/* Returns |det J|, and sets the gradients of the basis functions. A sheet has a unit thickness. */
INLINE double map_point(const Arrow *places, const double (*slopes)[CORNERS], Arrow *gradients) {
  Arrow tangents[3] = {0}, duals[3];
  EACH(axis, AXES) EACH(k, CORNERS) EACH(x, 3)
    tangents[axis].x[x] += slopes[axis][k] * (places[k].x[x] - places[0].x[x]);
  if (AXES == 2) {
    const Arrow normal = cross(tangents[0], tangents[1]);
    EACH(x, 3) tangents[2].x[x] = normal.x[x] / sqrt(dot(normal, normal));
  }
  EACH(axis, 3) duals[axis] = cross(tangents[(axis + 1) % 3], tangents[(axis + 2) % 3]);
  const double determinant = dot(tangents[0], duals[0]), inverse = 1 / determinant;
  EACH(k, CORNERS) EACH(x, 3) {
    gradients[k].x[x] = 0;
    EACH(axis, AXES) gradients[k].x[x] += slopes[axis][k] * duals[axis].x[x] * inverse;
  }
  return fabs(determinant);
}

/* The stiffness, or with no tensors the mass. The numbers are the count of cells, the doubles from
   one cell's tensor to the next, whether it is the stiffness, and how many Jacobians a cell keeps. */
KERNEL(integrate) {
  const int32_t (*corners)[CORNERS][LANES] = a[0], *edge_starts = a[1], *edge_ends = a[2];
  const double (*points)[COORDINATES] = a[3], *weights = a[4], (*table)[1 + AXES][CORNERS] = a[5];
  const int32_t *cells = a[6];
  const double *tensors = a[7];
  double *entries = a[8], *volumes = a[9];
  int32_t (*slots)[CORNERS * (CORNERS - 1) / 2][LANES] = a[10];
  const int64_t stride = c[1], is_stiffness = c[2], kept = c[3];
  edge_ends -= edge_starts[0];
  for (int64_t cell = 0; cell < (int64_t)c[0]; cell++) {
    const int64_t block = cell / LANES, lane = cell % LANES;
    const double *tensor = tensors + stride * cells[cell];
    Arrow places[CORNERS] = {0}, gradients[CORNERS];
    double local[CORNERS][CORNERS] = {0}, jacobian = 0;
    EACH(k, CORNERS) EACH(x, COORDINATES) places[k].x[x] = points[corners[block][k][lane]][x];
    for (int q = 0; q < POINTS; q++) {
      if (q == 0 || CORNERS > AXES + 1) jacobian = map_point(places, table[q] + 1, gradients);
      if (q < kept) volumes[(block * kept + q) * LANES + lane] = jacobian;
      for (int j = 0; j < CORNERS; j++) {
        Arrow flux = {0};
        if (is_stiffness)
          EACH(x, COORDINATES) EACH(y, COORDINATES)
            flux.x[x] += tensor[x * COORDINATES + y] * gradients[j].x[y];
        EACH(k, CORNERS) local[j][k] += weights[q] * jacobian *
            (is_stiffness ? dot(flux, gradients[k]) : table[q][0][j] * table[q][0][k]);
      }
    }
    for (int j = 0, pair = 0; j < CORNERS; j++) {
      const int32_t one = corners[block][j][lane];
      entries[one] += local[j][j];
      for (int k = j + 1; k < CORNERS; k++, pair++) {
        const int32_t other = corners[block][k][lane], low = one < other ? one : other;
        int32_t slot = edge_starts[low];
        for (int32_t edge = slot; edge < edge_starts[low + 1]; edge++)
          slot += edge_ends[edge] < (one ^ other ^ low);
        entries[slot] += local[j][k];
        if (kept) slots[block][pair][lane] = slot;
      }
    }
  }
  return 0;
}
