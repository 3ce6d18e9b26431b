/* The helper threads of a process. Unlike OpenMP's, they survive a fork, nobody waits for one that
   has not begun, and they stand back when other work needs the cores. */
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <time.h>

/* In seconds: how long an idle helper stays awake, and over how much work the gain is judged. */
#define AWAKE 3e-4
#define TRIAL 0.02
#define SHORTEST_REST 0.02
#define LONGEST_REST 1.0
#define LEAST_GAIN 1.1

#if defined(__x86_64__)
#define RELAX __builtin_ia32_pause()
#elif defined(__aarch64__)
#define RELAX __asm__ volatile("isb")
#else
#define RELAX
#endif
#define OWN_LINE _Alignas(128)
#define PER_ROUND (2 * MOST_PIECES)

/* Each thread has its own pieces, which stay in its cache: the first and the stop, in one word. */
static struct { OWN_LINE _Atomic uint64_t left; } runs[MOST_THREADS];
static struct { OWN_LINE _Atomic int asleep; sem_t alarm; } beds[MOST_THREADS];
static struct { OWN_LINE Totals totals; } results[MOST_PIECES];
static struct { OWN_LINE _Atomic int64_t round, threads; Loop loop; } task;
static struct { OWN_LINE _Atomic int64_t pieces; } finished;
static struct { OWN_LINE _Atomic int in_use; int64_t started; } helpers;
static struct {
  int64_t allowed;
  /* When the trial began, on both clocks; its loops' time; and what they would take alone. */
  double began, cpu_began, spent, alone, latest, rest, rest_ends;
} trial = {MOST_THREADS};

static double seconds(clockid_t clock) {
  struct timespec time;
  clock_gettime(clock, &time);
  return time.tv_sec + 1e-9 * time.tv_nsec;
}
#define NOW seconds(CLOCK_MONOTONIC)

static void work_on(const Loop *loop, int64_t piece, int64_t thread, Totals *totals) {
  const int64_t grains = (loop->items + loop->grain - 1) / loop->grain;
  const int64_t first = grains * piece / loop->pieces * loop->grain;
  const int64_t stop = grains * (piece + 1) / loop->pieces * loop->grain;
  *totals = (Totals){0};
  if (first < stop)
    loop->work(loop->context, (Piece){first, stop < loop->items ? stop : loop->items, thread}, totals);
}

/* Its own pieces from the front, and then the others' from the back. Returns how many it did. */
static int64_t take_pieces(int64_t thread) {
  const int64_t threads = task.threads;
  int64_t done = 0;
  for (int64_t k = 0; k < threads; k++) {
    _Atomic uint64_t *run = &runs[(thread + k) % threads].left;
    for (uint64_t left = *run; left >> 32 < (uint32_t)left; left = *run) {
      if (thread >= task.threads) goto end; /* it slept into a round that is not its own */
      if (!atomic_compare_exchange_strong(run, &left, k ? left - 1 : left + (1ull << 32))) continue;
      const int64_t piece = (k ? (uint32_t)left - 1 : left >> 32) % PER_ROUND;
      work_on(&task.loop, piece, thread, &results[piece].totals);
      done++;
    }
  }
end:
  if (done) finished.pieces += done;
  return done;
}

static void *help(void *number) {
  const int64_t thread = (intptr_t)number;
  set_mode(get_mode() | FLUSH_SUBNORMALS);
  for (int64_t seen = 0;;) {
    const double idle_since = NOW;
    while ((task.round == seen || thread >= task.threads) && NOW < idle_since + AWAKE) RELAX;
    /* It may sleep through one round, which the others then do without it. */
    if (task.round == seen || thread >= task.threads)
      beds[thread].asleep = 1, sem_wait(&beds[thread].alarm);
    seen = task.round;
    take_pieces(thread);
  }
  return 0;
}

static void forget_helpers(void) {
  helpers.started = helpers.in_use = 0;
  for (int k = 0; k < MOST_THREADS; k++) runs[k].left = 0;
}

__attribute__((constructor)) static void prepare(void) { pthread_atfork(0, 0, forget_helpers); }

/* Returns how many threads there are, with the caller. Signals are left to Python's thread. */
static int64_t start_helpers(int64_t threads) {
  if (helpers.started + 1 >= threads) return threads;
  sigset_t all, before;
  sigfillset(&all), pthread_sigmask(SIG_SETMASK, &all, &before);
  for (pthread_t id; helpers.started + 1 < threads; helpers.started++) {
    const intptr_t thread = helpers.started + 1;
    beds[thread].asleep = 0, sem_init(&beds[thread].alarm, 0, 0);
    if (pthread_create(&id, 0, help, (void *)thread)) break;
  }
  pthread_sigmask(SIG_SETMASK, &before, 0);
  return helpers.started + 1;
}

/* Halve the threads when they gain nothing over one thread with a core of its own. */
static void judge(int64_t threads, double start, double spent, double alone) {
  if (start > trial.latest + TRIAL || trial.spent == 0) {
    trial.began = start + spent, trial.cpu_began = seconds(CLOCK_THREAD_CPUTIME_ID);
    trial.spent = trial.alone = 1e-9;
  } else
    trial.spent += spent, trial.alone += alone;
  trial.latest = start + spent;
  if (trial.spent < TRIAL) return;
  const double cpu = seconds(CLOCK_THREAD_CPUTIME_ID) - trial.cpu_began;
  if (trial.alone * cpu / (trial.latest - trial.began) < LEAST_GAIN * trial.spent) {
    trial.allowed = threads / 2;
    trial.rest = fmin(fmax(2 * trial.rest, SHORTEST_REST), LONGEST_REST);
    trial.rest_ends = trial.latest + trial.rest;
  } else
    trial.rest /= 2;
  trial.spent = 0;
}

static int64_t allowed_threads(int64_t wanted) {
  if (trial.allowed < wanted && NOW > trial.rest_ends)
    trial.allowed *= 2, trial.rest_ends = NOW + trial.rest;
  return start_helpers(wanted < trial.allowed ? wanted : trial.allowed);
}

static void work_together(const Loop *loop, int64_t threads) {
  const double start = NOW;
  task.loop = *loop, task.threads = threads, finished.pieces = 0;
  /* The round is in each word, so that a late helper cannot take a piece of the next. */
  const uint64_t base = (task.round + 1) % (1 << 20) * PER_ROUND;
  for (int64_t k = 0; k < threads; k++)
    runs[k].left = (base + loop->pieces * k / threads) << 32 | (base + loop->pieces * (k + 1) / threads);
  task.round++;
  for (int64_t k = 1; k < threads; k++)
    if (beds[k].asleep) beds[k].asleep = 0, sem_post(&beds[k].alarm);
  const int64_t done = take_pieces(0);
  const double own = NOW - start;
  while (finished.pieces < loop->pieces)
    if (NOW > start + own + AWAKE) sched_yield(); /* a helper may be waiting for this core */
    else RELAX;
  judge(threads, start, NOW - start, own * loop->pieces / (done ? done : loop->pieces));
}

Totals share_loop(const Loop *loop, int64_t threads) {
  Totals totals = {0}, piece;
  /* Another of Python's threads may have the helpers. */
  const int claimed = threads > 1 && !atomic_exchange(&helpers.in_use, 1);
  threads = claimed ? allowed_threads(threads < loop->pieces ? threads : loop->pieces) : 1;
  if (threads > 1) work_together(loop, threads);
  for (int64_t k = 0; k < loop->pieces; k++) {
    if (threads == 1) work_on(loop, k, 0, &piece);
    add_totals(&totals, threads == 1 ? &piece : &results[k].totals);
  }
  if (claimed) helpers.in_use = 0;
  return totals;
}
