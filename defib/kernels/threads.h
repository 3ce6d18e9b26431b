/* Loops in pieces, which threads may share. Sums are taken piece by piece and in order, so as long
   as the pieces depend on the mesh alone, no result depends on the threads. */
#define MOST_PIECES 512
#define MOST_THREADS 256
#define FEWEST_SHARED 16384

typedef struct {
  double sum[7], most;
} Totals;

typedef struct {
  int64_t first, stop, thread;
} Piece;

/* All pieces but the last have a multiple of `grain` items. */
typedef struct {
  void (*work)(const void *context, Piece, Totals *);
  const void *context;
  int64_t items, grain, pieces;
} Loop;

typedef struct {
  int64_t count;
  Totals (*share)(const Loop *, int64_t count);
} Threads;

/* Defines a loop's work on the items from `first` to `stop`. `totals` starts at zero. */
#define WORK_ARGUMENTS(Context) \
  const Context *s, int64_t first, int64_t stop, int64_t thread, Totals *totals
#define WORK(name, Context)                                            \
  INLINE void name##_body(WORK_ARGUMENTS(Context));                    \
  static void name(const void *context, Piece piece, Totals *totals) { \
    name##_body(context, piece.first, piece.stop, piece.thread, totals); \
  }                                                                    \
  INLINE void name##_body(WORK_ARGUMENTS(Context))

INLINE void add_totals(Totals *to, const Totals *other) {
  for (int k = 0; k < 7; k++) to->sum[k] += other->sum[k];
  to->most = other->most > to->most ? other->most : to->most;
}

INLINE Totals share(const Threads *threads, Loop loop) {
  if (loop.pieces > 1) return threads->share(&loop, threads->count);
  Totals totals = {0};
  loop.work(loop.context, (Piece){0, loop.items, 0}, &totals);
  return totals;
}

/* A power of two, to share evenly. A small mesh's loops end before another core could help. */
INLINE int64_t pieces_for(int64_t nodes) {
  int64_t pieces = 1;
  while (nodes >= FEWEST_SHARED && nodes >= 4096 * pieces && pieces < MOST_PIECES) pieces *= 2;
  return pieces;
}

/* The nodes of this rank. It shares some with other ranks, and all copies of those are equal. */
typedef struct {
  int64_t nodes, all_nodes;
  const Threads *threads;
  int64_t ranks, shared;
  /* Of each shared node: its number here, its place in the buffer, and whether this rank owns it. */
  const int64_t (*halo)[3];
  double *buffer;
  Totals *own_totals, *all_totals;
  /* They return NaN once they have failed. */
  double (*add_buffers)(void *), (*gather_totals)(void *);
} Part;

#define OVER_NODES(part, work, context) \
  share((part)->threads, (Loop){work, context, (part)->nodes, 64, pieces_for((part)->nodes)})

/* In rank order, so that every rank gets the same bits. */
INLINE Totals over_ranks(const Part *part, Totals own) {
  if (part->ranks == 1) return own;
  *part->own_totals = own;
  const double failure = part->gather_totals(0);
  Totals totals = {{failure, failure}};
  for (int64_t k = 0; k < part->ranks; k++) add_totals(&totals, part->all_totals + k);
  return totals;
}

/* At each shared node i, sets `target` to the sum of `value` over its copies. */
#define EXCHANGE(part, target, value)                          \
  if ((part)->ranks > 1) {                                     \
    for (int64_t k = 0; k < (part)->shared; k++) {             \
      const int64_t i = (part)->halo[k][0], owned = (part)->halo[k][2]; \
      (part)->buffer[(part)->halo[k][1]] = ((void)owned, value); \
    }                                                          \
    (part)->add_buffers(0);                                    \
    for (int64_t k = 0; k < (part)->shared; k++) {             \
      const int64_t i = (part)->halo[k][0];                    \
      target = (part)->buffer[(part)->halo[k][1]];             \
    }                                                          \
  }
#define SUM_SHARED(part, x) EXCHANGE(part, (x)[i], (x)[i])
#define COPY_FROM_OWNERS(part, x) EXCHANGE(part, (x)[i], owned ? (x)[i] : 0)

/* The arguments of a kernel, for the work of its loops. */
typedef struct {
  void *const *a;
  const double *c;
  int64_t phase;
} Arguments;
