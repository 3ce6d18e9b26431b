/* Cells come in blocks of LANES, stored corner by corner, so that each lane takes one cell. */
#define LANES 16

typedef struct {
  int64_t nodes, blocks, edges, slices;
} Sizes;
