/* Several threads of a rank in MPI at once. */
#include <pthread.h>
#include <stdint.h>
#include <unistd.h>

#include "verdict.h"

enum { THREADS = 4, STEPS = 20 };
static MPI_Comm comms[THREADS];
static uint64_t history[THREADS];

static void in_threads(void *(*routine)(void *)) {
    pthread_t threads[THREADS];
    for (intptr_t at = 0; at < THREADS; at++) pthread_create(threads + at, NULL, routine, (void *)at);
    for (int at = 0; at < THREADS; at++) pthread_join(threads[at], NULL);
}

/* Each thread has a communicator, and waits in every way, at moments drawn from the seed. */
static void *exchange(void *number) {
    int me = (intptr_t)number, left = (rank + size - 1) % size, right = (rank + 1) % size, is_main;
    unsigned common = atoi(getenv("SEED") ? getenv("SEED") : "1") * THREADS + me, own = common + 1000 * rank;
    MPI_Comm comm = comms[me], split;
    MPI_Is_thread_main(&is_main);
    CHECK(!is_main);
    for (int step = 0; step < STEPS; step++) {
        int sent = 100 * rank + step, got = -1, done = 0, way = rand_r(&common) % 8;
        MPI_Request requests[2];
        MPI_Message message;
        usleep(rand_r(&own) % 5);
        (step % 2 ? MPI_Issend : MPI_Isend)(&sent, 1, MPI_INT, right, step, comm, requests);
        if (way == 0) MPI_Probe(left, step, comm, MPI_STATUS_IGNORE);
        if (way == 1) MPI_Barrier(comm);
        if (way == 2) MPI_Comm_split(comm, rank % 2, 0, &split), MPI_Comm_free(&split);
        if (way < 5) MPI_Recv(&got, 1, MPI_INT, way == 3 ? MPI_ANY_SOURCE : left, step, comm, MPI_STATUS_IGNORE);
        if (way == 5) MPI_Mprobe(left, step, comm, &message, MPI_STATUS_IGNORE), MPI_Mrecv(&got, 1, MPI_INT, &message, MPI_STATUS_IGNORE);
        if (way > 5) MPI_Irecv(&got, 1, MPI_INT, left, step, comm, requests + 1);
        if (way == 6) MPI_Waitany(1, requests + 1, &done, MPI_STATUS_IGNORE);
        while (way == 7 && !done) MPI_Test(requests + 1, &done, MPI_STATUS_IGNORE);
        MPI_Wait(requests, MPI_STATUS_IGNORE);
        CHECK(got == 100 * left + step);
        history[me] = history[me] * 31 + (uint64_t)(MPI_Wtime() * 1e12);
    }
    return NULL;
}

static void mixed(void) {
    uint64_t all[THREADS];
    for (int at = 0; at < THREADS; at++) MPI_Comm_dup(MPI_COMM_WORLD, comms + at);
    in_threads(exchange);
    MPI_Reduce(history, all, THREADS, MPI_UINT64_T, MPI_SUM, 0, MPI_COMM_WORLD);
    if (rank == 0) fprintf(stderr, "times %llx\n", (unsigned long long)(all[0] ^ all[1] ^ all[2] ^ all[3]));
}

/* Thread n of rank 1 gets its message at 4 - n seconds, whatever its fellows wait for. */
static void *staggered(void *number) {
    int me = (intptr_t)number;
    if (rank == 0) sleep(THREADS - me), MPI_Send(NULL, 0, MPI_INT, 1, me, MPI_COMM_WORLD);
    if (rank == 1) MPI_Recv(NULL, 0, MPI_INT, 0, me, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    if (rank == 1) CHECK((int)(MPI_Wtime() * 1000) == (THREADS - me) * 1000);
    return NULL;
}

static void overlap(void) { in_threads(staggered); }

static MPI_Win window;
static MPI_Request awaited;

static void *add_and_cancel(void *number) {
    MPI_Request request;
    MPI_Status status;
    int one = 1, cancelled;
    for (int step = 0; step < STEPS; step++) {
        MPI_Accumulate(&one, 1, MPI_INT, (rank + step) % size, 0, 1, MPI_INT, MPI_SUM, window);
        number ? MPI_Win_flush_all(window) : MPI_Win_flush((rank + step) % size, window);
    }
    MPI_Irecv(&one, 1, MPI_INT, rank, 0, MPI_COMM_WORLD, &request);
    MPI_Cancel(&request), MPI_Wait(&request, &status), MPI_Test_cancelled(&status, &cancelled);
    CHECK(cancelled);
    return NULL;
}

static void flushes(void) {
    int *sum;
    MPI_Win_allocate(sizeof *sum, sizeof *sum, MPI_INFO_NULL, MPI_COMM_WORLD, &sum, &window);
    *sum = 0;
    meet();
    MPI_Win_lock_all(0, window);
    in_threads(add_and_cancel);
    meet();
    MPI_Win_sync(window);
    CHECK(*sum == THREADS * STEPS);
    MPI_Win_unlock_all(window);
    MPI_Win_free(&window);
}

static void *send_late(void *unused) { return sleep(100), MPI_Send(NULL, 0, MPI_INT, rank, 0, MPI_COMM_WORLD), unused; }

/* Thousands of millions of turns, which must not be run one by one. */
static void polling(void) {
    pthread_t thread;
    MPI_Irecv(NULL, 0, MPI_INT, rank, 0, MPI_COMM_WORLD, &awaited);
    pthread_create(&thread, NULL, send_late, NULL);
    for (int done = 0; !done;) MPI_Test(&awaited, &done, MPI_STATUS_IGNORE);
    CHECK((int)(MPI_Wtime() * 1000) == 100000);
    pthread_join(thread, NULL);
}

int main(int argc, char **argv) {
    begin(argc, argv, MPI_THREAD_MULTIPLE);
    MODE(mixed);
    MODE(overlap);
    MODE(flushes);
    MODE(polling);
    return verdict();
}
