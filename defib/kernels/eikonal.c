/* Earliest arrival on a graph, by Dijkstra's method with a binary heap. */
#include <math.h>
#include <stdint.h>

static void rise(int32_t *heap, int32_t *place, const double *time, int32_t at, int32_t node) {
    for (; at && time[heap[(at - 1) / 2]] > time[node]; at = (at - 1) / 2)
        place[heap[at] = heap[(at - 1) / 2]] = at;
    place[heap[at] = node] = at;
}

static void sink(int32_t *heap, int32_t *place, const double *time, int32_t size, int32_t node) {
    int32_t at = 0;
    for (int32_t child = 1; child < size; at = child, child = 2 * at + 1) {
        child += child + 1 < size && time[heap[child + 1]] < time[heap[child]];
        if (time[heap[child]] >= time[node]) break;
        place[heap[at] = heap[child]] = at;
    }
    place[heap[at] = node] = at;
}

/* `time` holds the onsets on entry. `parent` and `edge` stay -1 where the onset comes first. */
void arrive(int32_t nodes, const int32_t *starts, const int32_t *ends, const double *crossing,
            const double *slowness, double *time, int32_t *order, int32_t *parent, int32_t *edge,
            int32_t *heap, int32_t *place) {
    for (int32_t node = 0; node < nodes; node++) {
        parent[node] = edge[node] = -1;
        rise(heap, place, time, node, node);
    }
    for (int32_t size = nodes; size > 0;) {
        int32_t node = order[nodes - size] = heap[0];
        size--;
        sink(heap, place, time, size, heap[size]);
        for (int32_t e = starts[node]; e < starts[node + 1]; e++) {
            int32_t next = ends[e];
            double arrival = time[node] + crossing[e] * 0.5 * (slowness[node] + slowness[next]);
            if (arrival < time[next]) {
                time[next] = arrival, parent[next] = node, edge[next] = e;
                rise(heap, place, time, place[next], next);
            }
        }
    }
}

/* Add to each node's row those of the nodes that the wave passed on its way there. */
void accumulate(int32_t nodes, int32_t width, const int32_t *order, const int32_t *parent,
                double *rows) {
    for (int32_t k = 0; k < nodes; k++) {
        int64_t node = order[k], from = parent[node];
        if (from >= 0)
            for (int32_t j = 0; j < width; j++) rows[node * width + j] += rows[from * width + j];
    }
}
