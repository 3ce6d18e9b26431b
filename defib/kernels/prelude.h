/* Shared by all kernels. Each has the signature below: arrays in `a`, numbers in `c`. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define ARGUMENTS void *const *a, double *c
#define INLINE static inline __attribute__((always_inline))
#define SIMD _Pragma("omp simd")
#define UNROLLED _Pragma("GCC unroll 16")

#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#elif defined(__AVX__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif

/* Resting tissue decays into subnormal numbers, which are up to a hundred times slower. */
#if defined(__x86_64__)
typedef unsigned int float_mode;
INLINE float_mode get_mode(void) { return __builtin_ia32_stmxcsr(); }
INLINE void set_mode(float_mode mode) { __builtin_ia32_ldmxcsr(mode); }
#define FLUSH_SUBNORMALS 0x8040u
#elif defined(__aarch64__)
typedef uint64_t float_mode;
INLINE float_mode get_mode(void) {
  float_mode mode;
  __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
  return mode;
}
INLINE void set_mode(float_mode mode) { __asm__ volatile("msr fpcr, %0" : : "r"(mode)); }
#define FLUSH_SUBNORMALS (1u << 24)
#else
typedef int float_mode;
INLINE float_mode get_mode(void) { return 0; }
INLINE void set_mode(float_mode mode) { (void)mode; }
#define FLUSH_SUBNORMALS 0
#endif

/* In NumPy's ABI, an array's data pointer follows Python's header. */
#define DATA(array) (*(void **)((char *)(array) + OBJECT_HEADER))

/* Defines an exported kernel that runs with subnormals flushed; its body follows. It is called
   with NumPy arrays, up to a null. */
#define KERNEL(name)                                              \
  static __attribute__((noinline)) double name##_body(ARGUMENTS); \
  double name(ARGUMENTS) {                                        \
    void *data[MOST_ARRAYS];                                      \
    for (int k = 0; a[k]; k++) data[k] = DATA(a[k]);              \
    const float_mode mode = get_mode();                           \
    set_mode(mode | FLUSH_SUBNORMALS);                            \
    const double result = name##_body(data, c);                   \
    set_mode(mode);                                               \
    return result;                                                \
  }                                                               \
  static double name##_body(ARGUMENTS)

/* A call to libm's exp would stop a loop from vectorising. Accurate to 2 ulp. */
INLINE double inline_exp(double x) {
  x = x < -708.0 ? -708.0 : x > 708.0 ? 708.0 : x;
  union { double value; uint64_t bits; } twos = {x * 1.4426950408889634 + 0x1.8p52};
  const double k = twos.value - 0x1.8p52;
  const double r = x - k * 6.93147180369123816490e-01 - k * 1.90821492927058770002e-10;
  double series = 1.0;
  UNROLLED for (int n = 13; n > 0; n--) series = 1.0 + series * (r * (1.0 / n));
  twos.bits = (twos.bits + 1023) << 52;
  return series * twos.value;
}

INLINE double inline_tanh(double x) { return 1.0 - 2.0 / (inline_exp(2.0 * x) + 1.0); }
