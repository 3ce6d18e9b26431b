/* Vectors of `real`. The grid's loops use them outright, as they pass values between lanes. */
typedef real vector __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
#define LANES (VECTOR_BYTES / REAL_BYTES)
#define AT(pointer) (*(vector *)(pointer))

#if LANES == 2
#define ONE_BACK 1, 2
#elif LANES == 4
#define ONE_BACK 3, 4, 5, 6
#elif LANES == 8
#define ONE_BACK 7, 8, 9, 10, 11, 12, 13, 14
#else
#define ONE_BACK 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30
#endif

/* Each lane's value one node back. `before` holds the vector before `now`, and then `now`. */
INLINE vector one_back(vector *before, vector now) {
#ifdef __clang__
  const vector shifted = __builtin_shufflevector(*before, now, ONE_BACK);
#else
  typedef __typeof__((now < now)[0]) places __attribute__((vector_size(VECTOR_BYTES)));
  const vector shifted = __builtin_shuffle(*before, now, (places){ONE_BACK});
#endif
  *before = now;
  return shifted;
}

/* For functions of scalars. Either argument may be one. */
#define LANEWISE(call, first, second)                              \
  ({                                                               \
    const vector xs = (first) - (vector){0}, ys = (second) - (vector){0}; \
    real x[LANES], y[LANES];                                       \
    AT(x) = xs, AT(y) = ys;                                        \
    SIMD for (int k = 0; k < LANES; k++) x[k] = call;              \
    AT(x);                                                         \
  })
