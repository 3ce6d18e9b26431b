/* Template: curves of the potential, from the table of `tables.py` or else by their formulas. */
enum { CURVES = $curves, WIDTH = (CURVES + 7) / 8 * 8, DEGREE = $degree, INTERVALS = $intervals };

/* A row for each lane, as a table's vectors run along the curves. */
typedef struct {
  _Alignas(64) double of[LANES][WIDTH];
} Curves;

#define TWO_LANES(at, k) curves.of[at][k], curves.of[at + 1][k]
#if LANES == 8
#define CURVE(k) (vector){TWO_LANES(0, k), TWO_LANES(2, k), TWO_LANES(4, k), TWO_LANES(6, k)}
#elif LANES == 4
#define CURVE(k) (vector){TWO_LANES(0, k), TWO_LANES(2, k)}
#else
#define CURVE(k) (vector){TWO_LANES(0, k)}
#endif

/* Only in the lanes that the table left open, so that no node depends on its neighbours. */
static __attribute__((noinline)) void by_formulas(vector potential, const double *c, Curves *to) {
  vector values[CURVES];
  $statements
  for (int lane = 0; lane < LANES; lane++)
    if (isnan(to->of[lane][0]))
      for (int k = 0; k < CURVES; k++) to->of[lane][k] = values[k][lane];
}

static __attribute__((noinline)) void look_up(const double *potential, const double *table,
                                              const double *c, Curves *to) {
  int open = 0;
  for (int lane = 0; lane < LANES; lane++) {
    const double place = potential[lane] * (1 / $spacing) - ($first);
    const int64_t interval = place >= 0 && place < INTERVALS ? (int64_t)place : INTERVALS;
    const vector x = ALL(place - (interval + 0.5));
    const double *row = table + interval * (DEGREE + 1) * WIDTH;
    open |= isnan(row[0]);
    UNROLLED for (int k = 0; k < CURVES; k += LANES) {
      vector sum = AT(row + DEGREE * WIDTH + k);
      UNROLLED for (int n = DEGREE - 1; n >= 0; n--) sum = sum * x + AT(row + n * WIDTH + k);
      AT(to->of[lane] + k) = sum;
    }
  }
  if (open) by_formulas(AT(potential), c, to);
}
