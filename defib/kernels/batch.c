/* Explicit beats of a monodomain model in single precision, keeping only what the leads see.
 * batch.py defines REST_V, REST_W and REACTION, which sets current and recovery from v, w and p. */
#define LANES (VECTOR_BYTES / 4)

typedef float lanes __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t choices __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

/* Counts of nodes and of basis columns are multiples of LANES. */
typedef struct {
    int64_t nodes, samples, steps_per_sample, sites, rank, picks;
    double step;
    /* One step of diffusion as compressed rows... */
    const int32_t *row_start, *column;
    const float *weight;
    /* ...and for LANES rows at once: in each slot, every row takes a term from one window. */
    const int32_t *slot_start, *window, *choice;
    const float *slot_weight;
    /* What each site adds to its nodes in a step, and its share of each step: (steps, sites). */
    const int32_t *site_start, *site_node;
    const float *site_charge, *site_share;
    /* Readings: basis (nodes, rank) times v, then v at some nodes. */
    const float *basis;
    const int32_t *pick;
} Beat;

KERNEL(lane_count) { return LANES; }

INLINE lanes react(lanes diffused, lanes potential, lanes *gate, lanes parameter, float step) {
    lanes gates = *gate, currents, recoveries;
    SIMD for (int lane = 0; lane < LANES; lane++) {
        const float v = potential[lane], w = gates[lane], p = parameter[lane];
        float current, recovery;
        REACTION
        currents[lane] = current, recoveries[lane] = recovery;
    }
    *gate = gates - step * recoveries;
    return diffused - step * currents;
}

INLINE lanes choose(const float *window, choices choice) {
#if defined(__GNUC__) && !defined(__clang__)
    return __builtin_shuffle(((const lanes *)window)[0], ((const lanes *)window)[1], choice);
#else
    lanes chosen;
    for (int lane = 0; lane < LANES; lane++) chosen[lane] = window[choice[lane]];
    return chosen;
#endif
}

/* A candidate in each lane. */
static void step_many(const Beat *b, const lanes *restrict v, lanes *restrict next,
                      lanes *restrict w, const lanes *restrict p) {
    const int32_t *column = b->column;
    const float *weight = b->weight, step = b->step;
    for (int64_t node = 0; node < b->nodes; node++) {
        lanes even = {0}, odd = {0};
        for (int64_t k = b->row_start[node]; k < b->row_start[node + 1]; k += 2) {
            even += weight[k] * v[column[k]];
            odd += weight[k + 1] * v[column[k + 1]];
        }
        next[node] = react(even + odd, v[node], w + node, p[node], step);
    }
}

/* One candidate, with a node in each lane. Shuffling within windows is quicker than gathering. */
static void step_one(const Beat *b, const lanes *restrict v, lanes *restrict next,
                     lanes *restrict w, const lanes *restrict p) {
    const lanes *weight = (const lanes *)b->slot_weight;
    const choices *choice = (const choices *)b->choice;
    const float *values = (const float *)v, step = b->step;
    for (int64_t block = 0; block < b->nodes / LANES; block++) {
        lanes even = {0}, odd = {0};
        for (int64_t k = b->slot_start[block]; k < b->slot_start[block + 1]; k += 2) {
            even += weight[k] * choose(values + b->window[k], choice[k]);
            odd += weight[k + 1] * choose(values + b->window[k + 1], choice[k + 1]);
        }
        next[block] = react(even + odd, v[block], w + block, p[block], step);
    }
}

static void read_many(const Beat *b, const lanes *v, lanes *readings) {
    for (int64_t first = 0; first < b->rank; first += LANES) {
        lanes sums[LANES] = {{0}};
        for (int64_t node = 0; node < b->nodes; node++)
#pragma GCC unroll 16
            for (int k = 0; k < LANES; k++)
                sums[k] += b->basis[node * b->rank + first + k] * v[node];
        memcpy(readings + first, sums, sizeof sums);
    }
    for (int64_t k = 0; k < b->picks; k++) readings[b->rank + k] = v[b->pick[k]];
}

static void read_one(const Beat *b, const float *v, float *readings) {
    for (int64_t first = 0; first < b->rank; first += LANES) {
        lanes sums[4] = {{0}};
        for (int64_t node = 0; node < b->nodes; node += 4)
            for (int k = 0; k < 4; k++)
                sums[k] += v[node + k] * *(const lanes *)(b->basis + (node + k) * b->rank + first);
        *(lanes *)(readings + first) = sums[0] + sums[1] + sums[2] + sums[3];
    }
    for (int64_t k = 0; k < b->picks; k++) readings[b->rank + k] = v[b->pick[k]];
}

static void stimulate(const Beat *b, int64_t step, int64_t width, float *v) {
    for (int64_t site = 0; site < b->sites; site++) {
        float share = b->site_share[step * b->sites + site];
        if (share == 0) continue;
        for (int64_t k = b->site_start[site]; k < b->site_start[site + 1]; k++)
            for (int64_t lane = 0; lane < width; lane++)
                v[b->site_node[k] * width + lane] += share * b->site_charge[k];
    }
}

/* The arrays are the Beat's, then work and readings; the numbers are the Beat's, then the width,
 * which is 1 or LANES. work is (4, nodes + 2 LANES, width), with the parameter in its last part.
 * readings is (samples, rank + picks, width). */
KERNEL(run_beat) {
    const Beat beat = {c[0], c[1], c[2], c[3], c[4], c[5], c[6], a[0], a[1], a[2],  a[3],
                       a[4], a[5], a[6], a[7], a[8], a[9], a[10], a[11], a[12]}, *b = &beat;
    int64_t width = c[7], size = (b->nodes + 2 * LANES) * width, step = 0;
    float *v = a[13], *next = v + size, *w = next + size, *p = w + size, *readings = a[14];
    for (int64_t k = 0; k < size; k++) v[k] = next[k] = REST_V, w[k] = REST_W;
    for (int64_t sample = 0; sample < b->samples; sample++) {
        for (; step < sample * b->steps_per_sample; step++) {
            if (width == 1) step_one(b, (lanes *)v, (lanes *)next, (lanes *)w, (lanes *)p);
            else step_many(b, (lanes *)v, (lanes *)next, (lanes *)w, (lanes *)p);
            stimulate(b, step, width, next);
            float *old = v;
            v = next, next = old;
        }
        float *row = readings + sample * (b->rank + b->picks) * width;
        if (width == 1) read_one(b, v, row);
        else read_many(b, (lanes *)v, (lanes *)row);
    }
    return 0;
}
