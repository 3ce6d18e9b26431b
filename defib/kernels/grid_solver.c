/* Solves with a nine-point stencil on rows padded with zeros to whole vectors.
   The preconditioner is a product of two 1-D operators: the one across rows is inverted
   exactly, the milder one along rows by five points. */
typedef float vector __attribute__((vector_size(64), aligned(4), may_alias));
#define AT(pointer) (*(vector *)(pointer))
#define LANES 16

typedef struct {
  int64_t rows, stride, plane, size;
  const float *stencil, *band, *factors;
  float *x, *r, *p, *q, *z;
} System;

$conjugate_gradients

INLINE float total(const vector *lanes) {
  float sum = 0;
  for (int k = 0; k < LANES; k++) sum += (*lanes)[k];
  return sum;
}

static float multiply(const System *s) {
  const int64_t up = s->stride, plane = s->plane, size = s->size;
  const float *centre = s->stencil, *east = centre + plane, *north_west = east + plane;
  const float *north = north_west + plane, *north_east = north + plane, *p = s->p;
  float *q = s->q;
  vector dot = {0};
  for (int64_t i = 0; i < size; i += LANES) {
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
  return total(&dot);
}

static float precondition(const System *s) {
  const int64_t rows = s->rows, stride = s->stride;
  const float *multiplier = s->factors, *inverse_pivot = multiplier + rows + 1;
  vector dot = {0};
  for (int64_t column = 0; column < stride; column += LANES) {
    const float *band = s->band + column, *r = s->r + column;
    const vector b0 = AT(band), b1 = AT(band + stride), b2 = AT(band + 2 * stride);
    const vector b3 = AT(band + 3 * stride), b4 = AT(band + 4 * stride);
    float *z = s->z + column;
    vector carried = {0};
    for (int64_t row = 0, i = 0; row < rows; row++, i += stride) {
      const vector filtered = b0 * AT(r + i - 2) + b1 * AT(r + i - 1) + b2 * AT(r + i) +
                              b3 * AT(r + i + 1) + b4 * AT(r + i + 2);
      AT(z + i) = carried = filtered - multiplier[row] * carried;
    }
    for (int64_t row = rows - 1, i = row * stride; row >= 0; row--, i -= stride) {
      carried = AT(z + i) * inverse_pivot[row] - multiplier[row + 1] * carried;
      dot += carried * AT(r + i);
      AT(z + i) = carried;
    }
  }
  return total(&dot);
}

/* x -= A \ residual, to the reduction c[0]. A is stored over c[2], and the correction over c[1],
   as they could otherwise leave the range of single precision. */
KERNEL(correct) {
  const int64_t rows = ((const int64_t *)a[0])[0], columns = ((const int64_t *)a[0])[1];
  const int64_t stride = ((const int64_t *)a[0])[2], plane = (rows + 4) * stride;
  float *work = (float *)a[4] + 2 * stride;
  const System s = {rows, stride, plane, rows * stride, (float *)a[1] + 2 * stride, a[2], a[3],
                    work, work + plane, work + 2 * plane, work + 3 * plane, work + 4 * plane};
  double *x = a[5];
  const double *residual = a[6], scale = c[1], inverse_scale = 1 / (c[1] * c[2]);
  for (int64_t row = 0; row < rows; row++) {
    float *r = s.r + row * stride;
    SIMD for (int64_t i = 0; i < columns; i++) r[i] = residual[row * columns + i] * inverse_scale;
  }
  const int iterations = conjugate_gradients(&s, c[0]);
  for (int64_t row = 0; row < rows; row++)
    SIMD for (int64_t i = 0; i < columns; i++) x[row * columns + i] -= scale * s.x[row * stride + i];
  if (iterations < 0) memset(a[4], 0, sizeof(float) * 5 * plane); /* no NaN stays in the padding */
  return iterations;
}
