/* A stiff solver for one cell: the numerical differentiation formulas of orders 1 to 5 of Shampine
   and Reichelt (1997), on backward differences, with a Jacobian by finite differences. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define TOP 5
#define EACH(i) for (int i = 0; i < n; i++)
enum { ARRIVED, RECORD_FULL, STUCK };
typedef void (*Rates)(const double *y, const double *constants, double *rates);

static const double KAPPA[] = {0, -0.185, -1.0 / 9, -0.0823, -0.0415, 0, 0};
static const double HARMONIC[] = {0, 1, 1.5, 11.0 / 6, 25.0 / 12, 137.0 / 60, 2.45};

static double error_factor(int order) { return KAPPA[order] * HARMONIC[order] + 1.0 / (order + 1); }

static double norm(int n, const double *x, const double *weight) {
  double sum = 0;
  EACH(i) sum += x[i] * weight[i] * x[i] * weight[i];
  return sqrt(sum / n);
}

/* The weight of each backward difference in the value s steps after the last point. */
static void basis(double s, double *b) {
  b[0] = 1;
  for (int j = 1; j <= TOP; j++) b[j] = b[j - 1] * (s + j - 1) / j;
}

/* The differences of the same polynomial for a step `ratio` times as long. */
static void rescale(int n, double (*d)[n], int order, double ratio) {
  double map[TOP + 1][TOP + 1];
  for (int k = 0; k <= order; k++) basis(-k * ratio, map[k]);
  for (int pass = 1; pass <= order; pass++)
    for (int k = order; k >= pass; k--)
      for (int j = 0; j <= order; j++) map[k][j] = map[k - 1][j] - map[k][j];
  for (int k = 1; k <= order; k++) {
    EACH(i) d[k][i] *= map[k][k];
    for (int j = k + 1; j <= order; j++) EACH(i) d[k][i] += map[k][j] * d[j][i];
  }
}

/* LU factors of I - c J, by columns. Pivots are chosen in units of each state's tolerance. */
static void factorise(int n, double (*a)[n], int *pivots, double (*jacobian)[n], double c,
                      const double *weight) {
  double scale[n];
  EACH(j) {
    EACH(i) a[j][i] = -c * jacobian[j][i];
    a[j][j] += 1;
    scale[j] = weight[j];
  }
  EACH(k) {
    int p = k;
    for (int i = k + 1; i < n; i++)
      if (fabs(a[k][i]) * scale[i] > 10 * fabs(a[k][p]) * scale[p]) p = i;
    if ((pivots[k] = p) != k) {
      scale[p] = scale[k];
      for (int j = k; j < n; j++) {
        const double x = a[j][k];
        a[j][k] = a[j][p], a[j][p] = x;
      }
    }
    const double inverse = a[k][k] = 1 / a[k][k];
    for (int i = k + 1; i < n; i++) a[k][i] *= inverse;
    for (int j = k + 1; j < n; j++) {
      const double x = a[j][k];
      if (x != 0)
        for (int i = k + 1; i < n; i++) a[j][i] -= x * a[k][i];
    }
  }
}

static void solve(int n, double (*a)[n], const int *pivots, double *restrict x) {
  EACH(k) {
    const double top = x[pivots[k]];
    x[pivots[k]] = x[k], x[k] = top;
    for (int i = k + 1; i < n; i++) x[i] -= top * a[k][i];
  }
  for (int k = n - 1; k >= 0; k--) {
    const double known = x[k] *= a[k][k];
    for (int i = 0; i < k; i++) x[i] -= known * a[k][i];
  }
}

/* The last step of the first `kept` states, as quartics in the share of the step. */
static void record_step(int n, double (*d)[n], int order, int kept, double *row) {
  for (int i = 0; i < kept; i++, row += 5) {
    double p[TOP + 2] = {0};
    for (int j = order; j >= 0; j--) {
      for (int power = TOP; power >= 0; power--)
        p[power] = (p[power] * (j - 1) + (power ? p[power - 1] : 0)) / (j + 1);
      p[0] += d[j][i];
    }
    /* The fifth power gives way to the quartic that equals it at 0, 1/4, 1/2, 3/4 and 1. */
    const double fifth[] = {0, -3.0 / 32, 25.0 / 32, -35.0 / 16, 2.5};
    for (int power = 0; power < 5; power++) row[power] = p[power] + p[5] * fifth[power];
  }
}

/* Carry y from *time to `end`. A step's error stays near tolerance (|y| + size / 100), where
   `size` is the largest that each state has been. `counts` has the rows of the record that are
   used, the rows that it has, the states that it keeps, and at the end the state most to blame. */
int advance(Rates rates, int n, const double *constants, double *y, double *size, double *time,
            double end, double tolerance, double *record, int *counts) {
  double d[TOP + 3][n], f[n], trial[n], past[n], change[n], update[n], weight[n];
  double (*jacobian)[n] = malloc(2 * sizeof(double[n][n])), (*lu)[n] = jacobian + n;
  int pivots[n], order = 1, equal_steps = 0, fresh = 0, stale = 1, status = ARRIVED;
  double t = *time, factorised = 0, contraction = 1;
  memset(d, 0, sizeof d);
  rates(y, constants, f);
  EACH(i) weight[i] = 1 / (tolerance * (fabs(y[i]) + 0.01 * size[i]));
  double h = fmin(fmax(0.5 / norm(n, f, weight), 1e-9), fmin(1e-2, end - t));
  EACH(i) d[0][i] = y[i], d[1][i] = h * f[i], change[i] = f[i];

  for (double ratio = 1; t < end;) {
    if (counts[0] == counts[1]) { status = RECORD_FULL; break; }
    const int last = t + 1.001 * h * ratio >= end;
    if (last) ratio = (end - t) / h;
    if (ratio != 1) rescale(n, d, order, ratio), h *= ratio, equal_steps = 0, ratio = 1;
    if (!last && !(h > 1e-15 * (fabs(t) + 1e-3))) { status = STUCK; break; }
    if (stale) {
      rates(y, constants, f);
      memcpy(trial, y, sizeof trial);
      EACH(j) {
        const double nudge = 1e-7 * (fabs(y[j]) + 1e-4 * size[j]);
        trial[j] += nudge;
        rates(trial, constants, jacobian[j]);
        trial[j] = y[j];
        EACH(i) jacobian[j][i] = (jacobian[j][i] - f[i]) / nudge;
      }
      stale = 0, fresh = 1, factorised = 0;
    }
    const double alpha = (1 - KAPPA[order]) * HARMONIC[order], c = h / alpha;
    if (c != factorised) factorise(n, lu, pivots, jacobian, factorised = c, weight), contraction = 1;
    EACH(i) trial[i] = y[i], past[i] = change[i] = 0;
    for (int j = 1; j <= order; j++)
      EACH(i) trial[i] += d[j][i], past[i] += d[j][i] * (HARMONIC[j] / alpha);

    int converged = 0;
    double before = 0;
    for (int iteration = 0; iteration < 4 && !converged; iteration++) {
      rates(trial, constants, f);
      EACH(i) update[i] = c * f[i] - past[i] - change[i];
      solve(n, lu, pivots, update);
      const double moved = norm(n, update, weight);
      if (!(moved < (iteration ? 0.9 * before + 1e-4 : INFINITY))) break;
      EACH(i) trial[i] += update[i], change[i] += update[i];
      contraction = iteration ? fmax(0.3 * contraction, moved / before) : 1.2 * contraction;
      converged = moved * fmin(1, contraction) < 0.1;
      before = moved;
    }
    if (!converged) {
      if (fresh) ratio = 0.3;
      stale = !fresh;
      if (fresh && last && end - t < 1e-15 * (fabs(t) + 1e-3)) { status = STUCK; break; }
      continue;
    }
    const double error = error_factor(order) * norm(n, change, weight);
    if (error > 1) {
      ratio = fmax(0.2, 0.8 * pow(error, -1.0 / (order + 1)));
      /* Repeated failures mean a jump in the rates, across which a high order is of no use. */
      if (equal_steps == 0 && order > 1 && error > 5) order--;
      continue;
    }

    EACH(i) d[order + 2][i] = change[i] - d[order + 1][i], d[order + 1][i] = change[i];
    for (int j = order; j >= 0; j--) EACH(i) d[j][i] += d[j + 1][i];
    double *row = record + (size_t)counts[0]++ * (2 + 5 * counts[2]);
    row[0] = t, row[1] = h;
    record_step(n, d, order, counts[2], row + 2);
    t = last ? end : t + h;
    fresh = 0;
    EACH(i) {
      y[i] = d[0][i];
      size[i] = fabs(y[i]) > size[i] ? fabs(y[i]) : size[i];
      weight[i] = 1 / (tolerance * (fabs(y[i]) + 0.01 * size[i]));
    }
    if (++equal_steps <= order) continue;
    int best = order;
    double longest = 0;
    for (int k = order > 1 ? order - 1 : 1; k <= order + 1 && k <= TOP; k++) {
      const double gain = pow(error_factor(k) * norm(n, d[k + 1], weight), -1.0 / (k + 1));
      if (gain > longest) longest = gain, best = k;
    }
    longest = fmin(10, 0.8 * longest);
    if (best != order || longest > 1.15 || longest < 0.9) order = best, ratio = longest;
  }

  /* To blame is the state that moves fastest for its size. */
  rates(y, constants, f);
  counts[3] = 0;
  EACH(i) if (!(fabs(f[i]) * weight[i] <= fabs(f[counts[3]]) * weight[counts[3]])) {
    counts[3] = i;
    if (isnan(f[i])) break;
  }
  free(jacobian);
  *time = t;
  return status;
}
