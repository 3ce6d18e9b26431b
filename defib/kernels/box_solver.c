/* Matrices that are sums of tensor products on a box of nodes. The slowest axis has `planes`, the
   next `rows` and the fastest `columns`, which work arrays pad to a `width` of whole vectors. */
typedef struct {
  int64_t planes, rows, columns, width;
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

/* out = M x. c has the mass of a neighbour along an axis, and a cell's volume. */
KERNEL(mass) {
  const Box box = *(const Box *)a[0];
  const int64_t n = box.columns, plane = box.rows * n;
  const double side = c[0], near = c[1] * side, own = c[1] - 2 * near, *x = a[2];
  double *first = a[1], *second = box.rows > 1 ? first + plane : first;
  for (int64_t p = 0; p < box.planes; p++) {
    double *restrict out = (double *)a[3] + p * plane;
    blend(x + p * plane, p, box.planes, plane, side, first);
    for (int64_t r = 0; box.rows > 1 && r < box.rows; r++)
      blend(first + r * n, r, box.rows, n, side, second + r * n);
    SIMD for (int64_t i = 1; i < plane - 1; i++)
      out[i] = own * second[i] + near * (second[i - 1] + second[i + 1]);
    for (int64_t i = 0; i < plane; i += n) {
      out[i] = own / 2 * second[i] + near * second[i + 1];
      out[i + n - 1] = own / 2 * second[i + n - 1] + near * second[i + n - 2];
    }
  }
  return 0;
}

/* x = A⁻¹ x. Cosines along rows and columns leave a tridiagonal system through the planes for each
   mode. Planes are taken `batch` at a time, which stay in the cache. */
KERNEL(solve) {
  const Box box = *(const Box *)a[0];
  const int64_t rows = box.rows, n = box.columns, width = box.width, plane = rows * width;
  const int64_t batch = c[0];
  const double *row_modes = a[1], *column_modes = a[2], *coupling = a[3], *pivots = a[4];
  double *modes = a[5], *work = a[6], *back = work + batch * plane, *x = a[7];
  for (int64_t first = 0; first < box.planes; first += batch) {
    const int64_t count = first + batch > box.planes ? box.planes - first : batch;
    multiply(count * rows, n, x + first * rows * n, n, column_modes, work, width);
    for (int64_t p = first; p < first + count; p++) {
      double *now = modes + p * plane, *from = work + (p - first) * plane;
      if (rows > 1) multiply(rows, rows, row_modes, rows, from, now, width), from = now;
      for (int64_t i = 0; i < plane; i += LANES) {
        vector entry = AT(from + i);
        if (p) entry -= AT(coupling + i) * AT(now - plane + i);
        AT(now + i) = entry * AT(pivots + p * plane + i);
      }
    }
  }
  for (int64_t stop = box.planes; stop > 0; stop -= batch) {
    const int64_t first = stop > batch ? stop - batch : 0, height = (stop - first) * rows;
    for (int64_t p = stop - 1; p >= first; p--) {
      double *now = modes + p * plane;
      for (int64_t i = 0; p + 1 < box.planes && i < plane; i += LANES)
        AT(now + i) -= AT(coupling + i) * AT(pivots + p * plane + i) * AT(now + plane + i);
      if (rows > 1)
        multiply(rows, rows, row_modes + rows * rows, rows, now, work + (p - first) * plane, width);
    }
    const double *from = rows > 1 ? work : modes + first * plane;
    multiply(height, n, from, width, column_modes + n * width, back, width);
    for (int64_t r = 0; r < height; r++)
      memcpy(x + (first * rows + r) * n, back + r * width, n * sizeof(double));
  }
  return x[0];
}
