/* Vectors of doubles, and their functions. A comparison gives a mask. */
#if defined(__AVX__)
#include <immintrin.h>
#endif

#define LANES (VECTOR_BYTES / 8)
typedef double vector __attribute__((vector_size(VECTOR_BYTES)));
typedef double loose_vector __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
typedef int64_t mask __attribute__((vector_size(VECTOR_BYTES)));
typedef uint64_t bits __attribute__((vector_size(VECTOR_BYTES)));
#define AT(address) (*(loose_vector *)(address))
#define ALL(x) ((x) - (vector){0})

/* A processor follows too few rows at once by itself. Fetching ahead can halve a step's time. */
INLINE loose_vector *streamed(const double *address) {
  __builtin_prefetch((const void *)((uintptr_t)address + 128));
  return (loose_vector *)address;
}

INLINE vector where(mask m, vector a, vector b) { return (vector)((m & (mask)a) | (~m & (mask)b)); }

#define BY_LANE(name)                                       \
  static __attribute__((unused)) vector v##name(vector x) { \
    for (int k = 0; k < LANES; k++) x[k] = name(x[k]);      \
    return x;                                               \
  }
BY_LANE(sin) BY_LANE(cos) BY_LANE(asin) BY_LANE(acos) BY_LANE(atan) BY_LANE(floor)

/* `within` lets NaN through. */
#if VECTOR_BYTES == 64
INLINE vector vsqrt(vector x) { return _mm512_sqrt_pd(x); }
INLINE vector within(vector r, vector x) { return _mm512_min_pd(r, _mm512_max_pd(-r, x)); }
#elif VECTOR_BYTES == 32
INLINE vector vsqrt(vector x) { return _mm256_sqrt_pd(x); }
INLINE vector within(vector r, vector x) { return _mm256_min_pd(r, _mm256_max_pd(-r, x)); }
#else
BY_LANE(sqrt)
INLINE vector within(vector r, vector x) { return where((mask)(x > r), r, where((mask)(x < -r), -r, x)); }
#endif

/* As good as x itself. It stays finite, so that a saturated sigmoid's slope is 0 and not NaN. */
#if VECTOR_BYTES == 64
INLINE vector vexp(vector x) {
  /* The powers of 2 from 0 to 15/16. */
  const vector low = {0x1.0000000000000p+0, 0x1.0b5586cf9890fp+0, 0x1.172b83c7d517bp+0,
                      0x1.2387a6e756238p+0, 0x1.306fe0a31b715p+0, 0x1.3dea64c123422p+0,
                      0x1.4bfdad5362a27p+0, 0x1.5ab07dd485429p+0};
  const vector top = {0x1.6a09e667f3bcdp+0, 0x1.7a11473eb0187p+0, 0x1.8ace5422aa0dbp+0,
                      0x1.9c49182a3f090p+0, 0x1.ae89f995ad3adp+0, 0x1.c199bdd85529cp+0,
                      0x1.d5818dcfba487p+0, 0x1.ea4afa2a490dap+0};
  x = within(ALL(700.0), x);
  const vector twos = x * 1.4426950408889634 + 0x1.8p48, k = twos - 0x1.8p48;
  const vector r = x - k * 0.6931471805599453;
  const vector near = _mm512_permutex2var_pd(low, (__m512i)twos, top);
  const vector series = 1.0 + r * (0.5 + r * (1. / 6 + r * (1. / 24 + r * (1. / 120 + r * (1. / 720)))));
  return _mm512_scalef_pd(near + near * r * series, k);
}
#else
INLINE vector vexp(vector x) {
  x = within(ALL(700.0), x);
  const vector twos = x * 1.4426950408889634 + (0x1.8p52 + 1023), k = twos - (0x1.8p52 + 1023);
  const vector r = x - k * 0.6931471805599453, s = r * r;
  const vector odd = 1.0000000000000013 + s * (0.16666666666615648 + s * (0.008333333367311603 +
                     s * (0.0001984119064754424 + s * 2.7632640675430236e-06)));
  const vector even = 0.5000000000000001 + s * (0.041666666666624164 + s * (0.0013888888917196719 +
                     s * (2.4801521322368692e-05 + s * 2.7620075879983367e-07)));
  return (1.0 + r * (odd + r * even)) * (vector)((bits)twos << 52);
}
#endif

INLINE vector vtanh(vector x) { return 1.0 - 2.0 / (vexp(x + x) + 1.0); }

INLINE vector vlog(vector x) {
  const bits shifted = (bits)x + (0x3ff0000000000000u - 0x3fe6a09e667f3bcdu); /* 1 and √½ */
  const vector k = (vector)(shifted >> 52 | 0x4330000000000000u) - (0x1p52 + 1023);
  const vector m = (vector)((shifted & 0x000fffffffffffffu) + 0x3fe6a09e667f3bcdu);
  const vector t = (m - 1.0) / (m + 1.0), s = t * t, q = s * s;
  const vector low = 2.0 + q * (2. / 5 + q * (2. / 9 + q * (2. / 13 + q * (2. / 17))));
  const vector high = 2. / 3 + q * (2. / 7 + q * (2. / 11 + q * (2. / 15 + q * (2. / 19))));
  const vector result = k * 0.6931471805599453 + t * (low + s * high);
  return where((mask)(x > 0.0), result, where((mask)(x == 0.0), ALL(-INFINITY), ALL(NAN)));
}
