/* Matrices that are sums of tensor products on a box of nodes. The slowest axis has `planes`, the
   next `rows` and the fastest `columns`, which work arrays pad to a `width` of whole vectors. */
typedef struct {
  int64_t planes, rows, columns, width, batch;
} Box;

#define TALL (VECTOR_BYTES == 64 ? 8 : 6)

INLINE void tile(int wide, int64_t left, int64_t inner, const double *a, int64_t a_stride,
                 const double *b, double *out, int64_t width) {
  vector sums[TALL][2] = {0};
  const double *row[TALL];
  UNROLLED for (int i = 0; i < TALL; i++) row[i] = a + (i < left ? i : 0) * a_stride;
  for (int64_t k = 0; k < inner; k++)
    UNROLLED for (int i = 0; i < TALL; i++)
      UNROLLED for (int j = 0; j < wide; j++) sums[i][j] += row[i][k] * AT(b + k * width + j * LANES);
  UNROLLED for (int i = 0; i < TALL; i++)
    UNROLLED for (int j = 0; j < wide; j++)
      if (i < left) AT(out + i * width + j * LANES) = sums[i][j];
}

/* out = a b. Not BLAS, whose threads would change the rounding and fight the other workers. */
static void multiply(int64_t height, int64_t inner, const double *a, int64_t a_stride,
                     const double *b, double *out, int64_t width) {
  for (int64_t i = 0; i < height; i += TALL)
    for (int64_t j = 0; j < width; j += 2 * LANES) {
      double *to = out + i * width + j;
      if (j + LANES < width) tile(2, height - i, inner, a + i * a_stride, a_stride, b + j, to, width);
      else tile(1, height - i, inner, a + i * a_stride, a_stride, b + j, to, width);
    }
}

/* The mass along one axis, at place k of `count`. A mirror image stands in beyond each end. */
INLINE void blend(const double *x, int64_t k, int64_t count, int64_t stride, double side,
                  double *restrict out) {
  const double *low = k ? x - stride : x + stride, *high = k + 1 < count ? x + stride : low;
  const double share = k && k + 1 < count ? 1 : 0.5, near = share * side, own = share - 2 * near;
  SIMD for (int64_t i = 0; i < stride; i++) out[i] = own * x[i] + near * (low[i] + high[i]);
}

/* Each kernel's arrays start with the box, the threads, and for each thread two batches of planes. */
#define OPEN                                                                 \
  void *const *a = s->a;                                                     \
  const Box box = *(const Box *)a[0];                                        \
  const int64_t rows = box.rows, n = box.columns, width = box.width;         \
  double *const work = (double *)a[2] + thread * 2 * box.batch * rows * width;

static void over(ARGUMENTS, void (*work)(const void *, Piece, Totals *), int64_t items, int64_t grain) {
  const Box *box = a[0];
  const int64_t pieces = pieces_for(box->planes * box->rows * box->columns);
  const int64_t most = (items + grain - 1) / grain;
  share(a[1], (Loop){work, &(Arguments){a, c}, items, grain, pieces < most ? pieces : most});
}

WORK(weigh_planes, Arguments) {
  OPEN
  const int64_t plane = rows * n;
  const double side = s->c[0], near = s->c[1] * side, own = s->c[1] - 2 * near, *x = a[3];
  double *second = rows > 1 ? work + plane : work;
  for (int64_t p = first; p < stop; p++) {
    double *restrict out = (double *)a[4] + p * plane;
    blend(x + p * plane, p, box.planes, plane, side, work);
    for (int64_t r = 0; rows > 1 && r < rows; r++)
      blend(work + r * n, r, rows, n, side, second + r * n);
    SIMD for (int64_t i = 1; i < plane - 1; i++)
      out[i] = own * second[i] + near * (second[i - 1] + second[i + 1]);
    for (int64_t i = 0; i < plane; i += n) {
      out[i] = own / 2 * second[i] + near * second[i + 1];
      out[i + n - 1] = own / 2 * second[i + n - 1] + near * second[i + n - 2];
    }
  }
}

/* out = M x. c has the mass of a neighbour along an axis, and a cell's volume. */
KERNEL(mass) {
  over(a, c, weigh_planes, ((const Box *)a[0])->planes, 1);
  return 0;
}

WORK(to_modes, Arguments) {
  OPEN
  const int64_t plane = rows * width;
  const double *row_modes = a[3], *column_modes = a[4], *x = a[8];
  for (; first < stop; first += box.batch) {
    const int64_t count = first + box.batch > stop ? stop - first : box.batch;
    double *modes = (double *)a[7] + first * plane;
    multiply(count * rows, n, x + first * rows * n, n, column_modes, rows > 1 ? work : modes, width);
    for (int64_t p = 0; rows > 1 && p < count; p++)
      multiply(rows, rows, row_modes, rows, work + p * plane, modes + p * plane, width);
  }
}

WORK(through_planes, Arguments) {
  const Box box = *(const Box *)s->a[0];
  const int64_t plane = box.rows * box.width;
  const double *coupling = s->a[5], *pivots = s->a[6];
  double *modes = s->a[7];
  for (int64_t p = 0; p < box.planes * plane; p += plane)
    for (int64_t i = first; i < stop; i += LANES) {
      vector entry = AT(modes + p + i);
      if (p) entry -= AT(coupling + i) * AT(modes + p - plane + i);
      AT(modes + p + i) = entry * AT(pivots + p + i);
    }
  for (int64_t p = (box.planes - 2) * plane; p >= 0; p -= plane)
    for (int64_t i = first; i < stop; i += LANES)
      AT(modes + p + i) -= AT(coupling + i) * AT(pivots + p + i) * AT(modes + p + plane + i);
}

WORK(from_modes, Arguments) {
  OPEN
  const int64_t plane = rows * width;
  const double *row_modes = (double *)a[3] + rows * rows, *column_modes = (double *)a[4] + n * width;
  double *back = work + box.batch * plane, *x = a[8];
  for (; first < stop; first += box.batch) {
    const int64_t count = first + box.batch > stop ? stop - first : box.batch;
    const double *modes = (double *)a[7] + first * plane;
    for (int64_t p = 0; rows > 1 && p < count; p++)
      multiply(rows, rows, row_modes, rows, modes + p * plane, work + p * plane, width);
    multiply(count * rows, n, rows > 1 ? work : modes, width, column_modes, back, width);
    for (int64_t r = 0; r < count * rows; r++)
      memcpy(x + (first * rows + r) * n, back + r * width, n * sizeof(double));
  }
}

/* x = A⁻¹ x. Cosines along rows and columns leave a tridiagonal system through the planes for each
   mode. Planes are transformed a batch at a time, which stays in the cache. */
KERNEL(solve) {
  const Box box = *(const Box *)a[0];
  over(a, c, to_modes, box.planes, box.batch);
  /* Wide pieces, as the processor fetches ahead only along a row. */
  over(a, c, through_planes, box.rows * box.width, box.rows > 1 ? 256 : 64);
  over(a, c, from_modes, box.planes, box.batch);
  return *(double *)a[8];
}
