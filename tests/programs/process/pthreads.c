/* POSIX and C11 threads belong to their rank. */
#define _GNU_SOURCE
#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <threads.h>
#include <unistd.h>

#include "verdict.h"

enum { WORKERS = 3 };
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_barrier_t barrier;
static pthread_key_t key;
static sem_t go;
static int total, destroyed, initialised;
static __thread int own = 7;

static pthread_t start(void *(*routine)(void *), void *argument) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, routine, argument) == 0);
    return thread;
}

static void destroy(void *value) { __atomic_fetch_add(&destroyed, value == &own, __ATOMIC_RELAXED); }
static void initialise(void) { usleep(100), initialised++; }

static void *add(void *on_stack) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    CHECK(own == 7 && !pthread_getspecific(key));
    own = errno = *(int *)on_stack;
    pthread_setspecific(key, &own);
    pthread_once(&once, initialise);
    CHECK(initialised == 1);
    pthread_barrier_wait(&barrier);
    sem_wait(&go);
    pthread_mutex_lock(&mutex);
    int before = total;
    usleep(10);
    total = before + own;
    pthread_mutex_unlock(&mutex);
    CHECK(own == *(int *)on_stack);
    return on_stack;
}

/* The threads outlive an MPI call, and the second round gets the first one's storage. */
static void data(void) {
    pthread_key_create(&key, destroy);
    pthread_barrier_init(&barrier, NULL, WORKERS + 1);
    sem_init(&go, 0, 0);
    for (int round = 1; round <= 2; round++) {
        int values[WORKERS];
        pthread_t threads[WORKERS];
        for (int at = 0; at < WORKERS; at++) values[at] = 10 * rank + at, threads[at] = start(add, values + at);
        pthread_barrier_wait(&barrier);
        meet();
        for (int at = 0; at < WORKERS; at++) sem_post(&go);
        for (int at = 0; at < WORKERS; at++) {
            void *result;
            CHECK(pthread_join(threads[at], &result) == 0 && result == values + at);
        }
        CHECK(total == round * (30 * rank + 3) && destroyed == round * WORKERS && own == 7);
    }
    CHECK(pthread_barrier_destroy(&barrier) == 0);
}

static void unlock(void *held) { destroyed++, pthread_mutex_unlock(held); }

static void *leave_early(void *wait) {
    static pthread_cond_t never = PTHREAD_COND_INITIALIZER;
    pthread_mutex_lock(&mutex);
    pthread_cleanup_push(unlock, &mutex);
    while (wait) pthread_cond_wait(&never, &mutex);
    pthread_exit(&total);
    pthread_cleanup_pop(0);
}

static void *doze(void *unused) { return sleep(1000), unused; }
static int plain(void *value) { return *(int *)value; }

static void endings(void) {
    void *result;
    CHECK(pthread_join(start(leave_early, NULL), &result) == 0 && result == &total && destroyed == 1);
    pthread_t waiting[] = {start(leave_early, &key), start(doze, NULL)};
    usleep(1000);
    meet();
    CHECK(pthread_tryjoin_np(waiting[0], NULL) == EBUSY);
    for (int at = 0; at < 2; at++) {
        pthread_cancel(waiting[at]);
        CHECK(pthread_join(waiting[at], &result) == 0 && result == PTHREAD_CANCELED);
    }
    CHECK(destroyed == 2 && pthread_mutex_trylock(&mutex) == 0);
    thrd_t thread;
    int returned = -1;
    CHECK(thrd_create(&thread, plain, &rank) == thrd_success && thrd_join(thread, &returned) == thrd_success);
    CHECK(returned == rank);
    pthread_detach(start(doze, NULL));
}

static struct timespec in_a_second(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec++, now;
}

static pthread_rwlock_t shared = PTHREAD_RWLOCK_INITIALIZER;

static void *hold_locks(void *unused) {
    pthread_mutex_lock(&mutex);
    pthread_rwlock_rdlock(&shared);
    sem_post(&go);
    return doze(unused);
}

static void deadlines(void) {
    pthread_mutex_t other = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
    pthread_condattr_t attributes;
    pthread_cond_t condition;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&condition, &attributes);
    sem_init(&go, 0, 0);
    double began = MPI_Wtime();
    struct timespec until = in_a_second(CLOCK_MONOTONIC);
    pthread_mutex_lock(&other);
    CHECK(pthread_cond_timedwait(&condition, &other, &until) == ETIMEDOUT);
    CHECK(pthread_mutex_lock(&other) == EDEADLK);
    pthread_t holder = start(hold_locks, NULL);
    sem_wait(&go);
    until = in_a_second(CLOCK_REALTIME);
    CHECK(pthread_mutex_timedlock(&mutex, &until) == ETIMEDOUT);
    until.tv_sec++;
    CHECK(pthread_rwlock_timedwrlock(&shared, &until) == ETIMEDOUT && pthread_rwlock_timedrdlock(&shared, &until) == 0);
    until.tv_sec++;
    CHECK(sem_timedwait(&go, &until) == -1 && errno == ETIMEDOUT);
    until.tv_sec++;
    CHECK(pthread_timedjoin_np(holder, NULL, &until) == ETIMEDOUT);
    CHECK(MPI_Wtime() - began > 4.999 && MPI_Wtime() - began < 5.1);
}

static atomic_int turn;
static int ends[2];

static void *answer(void *unused) {
    while (turn != 1) continue;
    turn = 2;
    while (turn != 3) sched_yield();
    for (int lines = 0; lines < 3; lines++) usleep(100), CHECK(write(ends[1], "x\n", 2) == 2), sem_wait(&go);
    return unused;
}

/* Waits that no lock or condition announces. */
static void unseen(void) {
    char line[4];
    sem_init(&go, 0, 0);
    CHECK(pipe(ends) == 0);
    pthread_t thread = start(answer, NULL);
    turn = 1;
    while (turn != 2) continue;
    turn = 3;
    CHECK(read(ends[0], line, 2) == 2 && sem_post(&go) == 0);
    CHECK(poll(&(struct pollfd){ends[0], POLLIN, 0}, 1, -1) == 1 && read(ends[0], line, 2) == 2 && sem_post(&go) == 0);
    FILE *stream = fdopen(ends[0], "r");
    CHECK(fgets(line, sizeof line, stream) && sem_post(&go) == 0);
    pthread_join(thread, NULL);
    fclose(stream), close(ends[1]);
}

static void *lock(void *unused) { return pthread_mutex_lock(&mutex), unused; }
static void deadlock(void) { pthread_mutex_lock(&mutex), pthread_join(start(lock, NULL), NULL); }
static void blocked(void) { lock(NULL), lock(NULL); }

static void *recurse(void *above) {
    volatile char frame[1000] = {0};
    return frame[0] ? above : (char *)recurse((void *)frame) + frame[1];
}

static void overflow(void) { pthread_join(start(recurse, NULL), NULL); }

static void *leave_soon(void *result) { return usleep(10), result; }

/* A detached thread ends while the only other one waits for another rank. */
static void detached(void) {
    for (int round = 0; round < 4; round++) {
        void *result = NULL;
        CHECK(pthread_detach(start(leave_soon, NULL)) == 0);
        if (rank % 2 == round % 2) usleep(1000);
        meet();
        CHECK(pthread_join(start(leave_soon, &total), &result) == 0 && result == &total);
    }
}

int main(int argc, char **argv) {
    begin(argc, argv, MPI_THREAD_FUNNELED);
    MODE(data);
    MODE(endings);
    MODE(detached);
    MODE(deadlines);
    MODE(unseen);
    MODE(deadlock);
    MODE(blocked);
    MODE(overflow);
    return verdict();
}
