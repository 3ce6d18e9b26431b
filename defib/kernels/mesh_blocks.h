/* Cells come in blocks of LANES, stored corner by corner, so that each lane takes one cell. */
#define LANES 16

/* A matrix's entries off the diagonal come in slices of so many rows, stored entry by entry. */
#define SLICE 8

/* `MeshLayout` describes these. */
typedef struct {
  int64_t slabs, padded;
  const int64_t *slab_starts, *slice_starts;
  const int32_t *edge_starts, *sources;
  const column *columns;
  const void *corners, *volumes, *slots;
} Layout;

/* Slabs of cells that are two apart share no node, so threads take the even ones, then the odd. */
INLINE void over_cells(const Part *part, const Layout *layout, Loop loop, Arguments arguments) {
  for (loop.context = &arguments, loop.grain = 1; arguments.phase < 2; arguments.phase++) {
    loop.items = (layout->slabs + 1 - arguments.phase) / 2;
    loop.pieces = loop.items < MOST_PIECES ? loop.items : MOST_PIECES;
    share(part->threads, loop);
  }
}
#define EACH_BLOCK                                                            \
  for (int64_t slab = 2 * first + s->phase; slab < 2 * stop; slab += 2)       \
    for (int64_t block = layout->slab_starts[slab]; block < layout->slab_starts[slab + 1]; block++)
#define EACH_SLICE for (int64_t row = first; row < stop; row += SLICE)
#define EACH_ENTRY \
  for (int64_t k = layout->slice_starts[row / SLICE]; k < layout->slice_starts[row / SLICE + 1]; k += SLICE)

/* Of a slice, one vector holds so many rows. A longer one than the processor's lives in memory. */
#define PART (VECTOR_BYTES / REAL_BYTES < SLICE ? VECTOR_BYTES / REAL_BYTES : SLICE)
#define EACH_PART UNROLLED for (int part = 0; part < SLICE; part += PART)
typedef real vector __attribute__((vector_size(PART * REAL_BYTES), aligned(4), may_alias));
#define AT(pointer) (*(vector *)(pointer))

/* Spelt out, as compilers turn the plain loop into shuffles that take twice as long. */
#define TWO(x, at) (x)[(at)[0]], (x)[(at)[1]]
#define FOUR(x, at) TWO(x, at), TWO(x, at + 2)
#if PART == 2
#define GATHERED(x, at) ((vector){TWO(x, at)})
#elif PART == 4
#define GATHERED(x, at) ((vector){FOUR(x, at)})
#else
#define GATHERED(x, at) ((vector){FOUR(x, at), FOUR(x, at + 4)})
#endif
