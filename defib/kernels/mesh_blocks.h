/* Cells come in blocks of LANES, stored corner by corner, so that each lane takes one cell. */
#define LANES 16

typedef struct {
  int64_t nodes, blocks, edges, slices;
} Sizes;

/* A matrix's entries off the diagonal come in slices of so many rows, stored entry by entry. */
#define SLICE 8
/* Of a slice, one vector holds so many rows. A longer one than the processor's lives in memory. */
#define PART (VECTOR_BYTES / REAL_BYTES < SLICE ? VECTOR_BYTES / REAL_BYTES : SLICE)
#define EACH_PART UNROLLED for (int part = 0; part < SLICE; part += PART)
typedef real vector __attribute__((vector_size(PART * REAL_BYTES), aligned(4), may_alias));
#define AT(pointer) (*(vector *)(pointer))

/* Spelt out, as compilers turn the plain loop into shuffles that take twice as long. */
#define TWO(x, at) x[(at)[0]], x[(at)[1]]
#define FOUR(x, at) TWO(x, at), TWO(x, at + 2)
#if PART == 2
#define GATHERED(x, at) ((vector){TWO(x, at)})
#elif PART == 4
#define GATHERED(x, at) ((vector){FOUR(x, at)})
#else
#define GATHERED(x, at) ((vector){FOUR(x, at), FOUR(x, at + 4)})
#endif
