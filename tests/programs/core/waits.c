/* Rank 0 waits in a loop for rank 1, which sleeps first. It prints the time and the turns that it took.
 * usage: waits LOOP SECONDS        With -DWORKS every loop also computes, so none of its turns can be left out. */
#define _GNU_SOURCE
#include <mpi.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

enum { REQUESTS = 37 };
#ifdef WORKS
static volatile unsigned state = 1;
#define TURN (state = state * 1664525 + 1013904223, turns++)
#else
#define TURN turns++
#endif
#define IS(name) (strcmp(argv[1], name) == 0)
#define WORLD MPI_COMM_WORLD
#define PUT(target) MPI_Put(&one, 1, MPI_INT, target, 0, 1, MPI_INT, window)

static long in_globals;
static volatile int signal_in_globals;

static double libc_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

static long microseconds(void) {
    struct timeval now;
    gettimeofday(&now, NULL);
    return now.tv_sec * 1000000 + now.tv_usec;
}

/* As a library would have it. */
__attribute__((noinline)) static int has_message(MPI_Comm comm) {
    int rank, flag;
    MPI_Comm_rank(comm, &rank);
    MPI_Iprobe(rank + 1, 0, comm, &flag, MPI_STATUS_IGNORE);
    return flag;
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    int rank, flag = 0, index, data[REQUESTS] = {0}, indices[REQUESTS], one = 1;
    long turns = 0, *on_heap = calloc(1, sizeof *on_heap);
    double late = atof(argv[2]);
    MPI_Comm_rank(WORLD, &rank);
    MPI_Request requests[REQUESTS];
    MPI_Status statuses[REQUESTS];
    MPI_Message message;
    MPI_Group everyone, other;
    MPI_Win window;
    MPI_Win_create((void *)&signal_in_globals, sizeof(int), sizeof(int), MPI_INFO_NULL, WORLD, &window);
    MPI_Comm_group(WORLD, &everyone);
    MPI_Group_incl(everyone, 1, (int[]){1 - rank}, &other);
    int is_put = IS("sync") || IS("flush") || IS("bare") || IS("put-probe") || IS("fetch") || IS("swap");
    int is_locked = IS("lock-get") || IS("lock-look"), is_stored = IS("lock-get") || IS("fetch");
    int is_probed = IS("probe") || IS("matched") || IS("library");
    int many = IS("all") || IS("any") || IS("some") || IS("round") || IS("each") ? REQUESTS : 1;
    if (is_put) MPI_Win_lock_all(0, window);

    if (rank == 1) {
        if (IS("parts")) MPI_Psend_init(data, 2, 1, MPI_INT, 0, 0, WORLD, MPI_INFO_NULL, requests), MPI_Start(requests);
        if (IS("parts")) MPI_Pready(0, requests[0]);
        nanosleep(&(struct timespec){late, (late - (long)late) * 1e9}, NULL);
        if (IS("parts")) MPI_Pready(1, requests[0]);
        else if (IS("barrier")) MPI_Ibarrier(WORLD, requests);
        else if (IS("ssend")) MPI_Irecv(data, 1, MPI_INT, 0, 0, WORLD, requests);
        else if (IS("epoch")) MPI_Win_start(other, 0, window), MPI_Win_complete(window);
        else if (is_stored) signal_in_globals = 1;
        else if (is_locked) MPI_Win_lock(MPI_LOCK_EXCLUSIVE, 0, 0, window), PUT(0), MPI_Win_unlock(0, window);
        else if (is_put) PUT(IS("swap")), MPI_Win_flush_all(window);
        else for (int at = 0; at < many; at++) MPI_Send(&one, 1, MPI_INT, 0, 0, WORLD);
        if (IS("parts") || IS("barrier") || IS("ssend")) MPI_Wait(requests, statuses);
    } else {
        if (IS("parts")) MPI_Precv_init(data, 2, 1, MPI_INT, 1, 0, WORLD, MPI_INFO_NULL, requests), MPI_Start(requests);
        else if (IS("barrier")) MPI_Ibarrier(WORLD, requests);
        else if (IS("ssend")) MPI_Issend(data, 1, MPI_INT, 1, 0, WORLD, requests);
        else if (IS("epoch")) MPI_Win_post(other, 0, window);
        else if (!is_put && !is_locked && !is_probed)
            for (int at = 0; at < many; at++)
                MPI_Irecv(data + at, 1, MPI_INT, IS("wildcard") ? MPI_ANY_SOURCE : 1, 0, WORLD, requests + at);
#define TEST MPI_Test(requests, &flag, statuses)
        if (IS("test") || IS("wildcard") || IS("barrier") || IS("ssend")) while (!flag) TEST, TURN;
        if (IS("counters")) for (; !flag; in_globals -= 3, ++*on_heap) TEST, TURN;
        if (IS("status")) while (!flag) MPI_Request_get_status(requests[0], &flag, statuses), TURN;
        if (IS("probe")) while (!flag) MPI_Iprobe(MPI_ANY_SOURCE, MPI_ANY_TAG, WORLD, &flag, statuses), TURN;
        if (IS("matched")) while (!flag) MPI_Improbe(1, 0, WORLD, &flag, &message, statuses), TURN;
        if (IS("library")) while (!has_message(WORLD)) TURN;
        if (IS("all")) while (!flag) MPI_Iprobe(1, 7, WORLD, &flag, statuses), MPI_Testall(many, requests, &flag, statuses), TURN;
        if (IS("any")) while (!flag) MPI_Testany(many, requests, &index, &flag, statuses), TURN;
        if (IS("some")) while (!flag) MPI_Testsome(many, requests, &flag, indices, statuses), TURN;
        if (IS("round")) for (int at = 0; !flag; at = (at + 1) % many) MPI_Test(requests + at, &flag, statuses), TURN;
        for (int left = IS("each"); left; TURN)
            for (int at = left = 0; at < many; at++) MPI_Test(requests + at, &flag, statuses), left += !flag;
        if (IS("parts")) while (!flag) MPI_Parrived(requests[0], 1, &flag), TURN;
        if (IS("epoch")) while (!flag) MPI_Win_test(window, &flag), TURN;
        if (IS("sync")) while (!signal_in_globals) MPI_Win_sync(window), TURN;
        if (IS("flush")) while (!signal_in_globals) MPI_Win_flush(0, window), TURN;
        if (IS("put-probe")) while (!signal_in_globals) MPI_Iprobe(1, 0, WORLD, &flag, statuses), TURN;
        if (IS("fetch")) while (!flag) MPI_Fetch_and_op(NULL, &flag, MPI_INT, 1, 0, MPI_NO_OP, window), MPI_Win_flush(1, window), TURN;
        if (IS("swap")) while (!flag) MPI_Compare_and_swap(data, &one, &flag, MPI_INT, 1, 0, window), MPI_Win_flush_local(1, window), TURN;
        for (; IS("lock-get") && !flag; MPI_Win_unlock(1, window), TURN)
            MPI_Win_lock(MPI_LOCK_SHARED, 1, 0, window), MPI_Get(&flag, 1, MPI_INT, 1, 0, 1, MPI_INT, window);
        for (; IS("lock-look") && !flag; MPI_Win_unlock(0, window), TURN)
            MPI_Win_lock(MPI_LOCK_EXCLUSIVE, 0, 0, window), flag = signal_in_globals;
        if (IS("bare")) while (!signal_in_globals) continue;
        if (IS("sleeps")) while (TEST, !flag) usleep(3), TURN;
        if (IS("yields")) while (TEST, !flag) sched_yield(), TURN;
        for (int spins = 0; IS("backoff") && !flag;) {
            while (TEST, TURN, !flag) if (++spins == 100) spins = 0, sched_yield();
        }
        /* These give up after half the time, or have twice the time. */
        double start = MPI_Wtime(), from = libc_seconds(), now;
        if (IS("patient")) while (TEST, TURN, !flag && MPI_Wtime() - start < 2 * late) continue;
        if (IS("timeout")) while (TEST, TURN, !flag && MPI_Wtime() - start < late / 2) continue;
        if (IS("timeout-first")) do now = MPI_Wtime(), TEST, TURN; while (!flag && now - start < late / 2);
        if (IS("timeout-libc")) while (TEST, TURN, !flag && libc_seconds() - from < late / 2) continue;
        if (IS("timeout-micros")) for (long end = microseconds() + late / 2 * 1e6; !flag && microseconds() < end;) TEST, TURN;
        if (IS("counted")) for (long most = late / 2 / 27e-9; !flag && turns != most; TURN) TEST;
        if (IS("remainder")) do TEST, TURN; while (!flag && turns % 25013);
        if (IS("masked")) do TEST, TURN; while (!flag && turns & 0x3fff);
        if (IS("wraps")) for (unsigned at = 1; !flag && at * 262144u != 0; at++) TEST, TURN;
        if (IS("clock")) while (MPI_Wtime() - start < late / 2) TURN;
        if (IS("counters") && (in_globals != -3 * turns || *on_heap != turns)) return 1;
        printf("%.9f %ld\n", MPI_Wtime(), turns);
        if (IS("matched")) MPI_Mrecv(data, 1, MPI_INT, &message, statuses);
        else if (is_probed) MPI_Recv(data, 1, MPI_INT, 1, 0, WORLD, statuses);
        else if (!is_put && !is_locked && !IS("epoch")) MPI_Waitall(many, requests, statuses);
    }
    if (is_put) MPI_Win_unlock_all(window);
    MPI_Win_free(&window);
    MPI_Finalize();
    return 0;
}
