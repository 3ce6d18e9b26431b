/* Cells come in blocks of LANES, stored corner by corner, so that each lane takes one cell. */
#define LANES 16

typedef struct {
  int64_t nodes, blocks, edges, slices;
} Sizes;

/* A matrix's entries off the diagonal come in slices of so many rows, stored entry by entry. */
#define SLICE 8
typedef real slice __attribute__((vector_size(SLICE * sizeof(real)), aligned(4), may_alias));
#define AT(pointer) (*(slice *)(pointer))

/* Spelt out, as compilers turn the plain loop into shuffles that take twice as long. */
#define GATHERED(x, at)                                  \
  (slice){x[(at)[0]], x[(at)[1]], x[(at)[2]], x[(at)[3]], \
          x[(at)[4]], x[(at)[5]], x[(at)[6]], x[(at)[7]]}
