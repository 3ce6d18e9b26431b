/* The split steps of tissue on a uniform cable, or on one cell. It follows `rates`, which is one
   cell's step. `spread` is the step times the diffusivity over the squared spacing. The potentials
   of `watched` are recorded, until the last of them passes `enough`. Returns the steps taken. */
int cable(int nodes, int states, int steps, double spread, double enough, const double *c,
          double *y, const int *watched, double *record) {
  const double beside = 1. / 6 - spread / 2, diagonal = 2. / 3 + spread;
  double u[nodes], x[nodes], pivots[nodes], next[states];
  for (int i = 0; i < nodes; i++) {
    const double own = i && i + 1 < nodes ? diagonal : diagonal / 2;
    pivots[i] = 1 / (own - (i ? beside * beside * pivots[i - 1] : 0));
  }
  for (int m = 0; m < steps; m++) {
    for (int i = 0; i < nodes; i++) {
      rates(y + i * states, c, next);
      x[i] = u[i] = y[i * states] + next[0] / 2;
      for (int k = 1; k < states; k++) y[i * states + k] = next[k];
    }
    for (int i = 0; nodes > 1 && i < nodes; i++) {
      const double low = i ? u[i] / 3 + u[i - 1] / 6 - beside * x[i - 1] : 0;
      x[i] = (low + (i + 1 < nodes ? u[i] / 3 + u[i + 1] / 6 : 0)) * pivots[i];
    }
    for (int i = nodes - 1; i >= 0; i--) {
      if (i + 1 < nodes) x[i] -= beside * pivots[i] * x[i + 1];
      y[i * states] = 2 * x[i] - y[i * states];
    }
    for (int k = 0; k < 2; k++) record[2 * m + k] = y[watched[k] * states];
    if (!(record[2 * m + 1] < enough)) return m + 1;
  }
  return steps;
}
