/* Ranks that sleep, spin or poll must hold no one up, and must be reported only if nothing can end that. */
#define _GNU_SOURCE
#include <mpi.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>
#include <throng.h>
#include <unistd.h>

#define IS(name) (strcmp(argv[1], name) == 0)
#define WORLD MPI_COMM_WORLD

static volatile unsigned long state = 1;
static volatile sig_atomic_t rang;

static void ring(int signal) { rang = signal; }

static void await_file(const char *path) {
    while (access(path, F_OK)) usleep(1000);
    printf("%.3f\n", MPI_Wtime());
}

/* The ranks of a node take turns in a shared window, and each turn takes a millisecond. */
static void take_turns(const char *how) {
    MPI_Comm node;
    MPI_Win window;
    MPI_Aint bytes;
    int rank, size, unit;
    struct { _Atomic int turn; pthread_spinlock_t lock; } *shared;
    MPI_Comm_split_type(WORLD, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node);
    MPI_Comm_rank(node, &rank), MPI_Comm_size(node, &size);
    MPI_Win_allocate_shared(rank ? 0 : sizeof *shared, 1, MPI_INFO_NULL, node, &shared, &window);
    MPI_Win_shared_query(window, 0, &bytes, &unit, &shared);
    MPI_Win_lock_all(MPI_MODE_NOCHECK, window);
    if (rank == 0) shared->turn = size - 1, pthread_spin_init(&shared->lock, PTHREAD_PROCESS_SHARED);
    MPI_Barrier(node);
    if (!strcmp(how, "bare")) while (shared->turn != rank) continue;
    if (!strcmp(how, "pause")) while (shared->turn != rank) for (int at = 0; at < 20; at++) __builtin_ia32_pause();
    if (!strcmp(how, "yield")) while (shared->turn != rank) sched_yield();
    if (!strcmp(how, "sync")) while (shared->turn != rank) MPI_Win_sync(window);
    if (!strcmp(how, "lock")) pthread_spin_lock(&shared->lock);
    throng_compute(1e-3);
    if (--shared->turn < 0) printf("%.3f\n", MPI_Wtime());
    if (!strcmp(how, "lock")) pthread_spin_unlock(&shared->lock);
    MPI_Win_unlock_all(window), MPI_Win_free(&window);
}

/* Each rank holds a spin lock in rank 0's window for ten seconds. */
static void use_atomic_lock(const char *how, int rank) {
    MPI_Win window;
    volatile long *word;
    long one = 1, zero = 0, old;
    MPI_Win_allocate(sizeof *word, sizeof *word, MPI_INFO_NULL, WORLD, &word, &window);
    *word = 0;
    MPI_Win_lock_all(0, window), MPI_Barrier(WORLD);
    if (!strcmp(how, "unwritten") && rank == 1) while (!*word) continue;
    do MPI_Fetch_and_op(&one, &old, MPI_LONG, 0, 0, MPI_REPLACE, window), MPI_Win_flush(0, window);
    while (old);
    sleep(10);
    if (strcmp(how, "never-unlocked")) MPI_Accumulate(&zero, 1, MPI_LONG, 0, 0, 1, MPI_LONG, MPI_REPLACE, window);
    MPI_Win_unlock_all(window), MPI_Win_free(&window);
    if (rank == 0) printf("%.9f\n", MPI_Wtime());
}

/* Each rank sends to a few others that do not know of it, and all poll until a barrier says that all have. */
static void sparse_exchange(int rank, int size) {
    MPI_Request sends[3], barrier;
    MPI_Status status;
    int sent = 0, over = 0, found, from, sum = 0, wrong;
    if (rank == 0) sleep(10);
    for (int at = 0; at < 3; at++) MPI_Issend(&rank, 1, MPI_INT, (rank + 1 + 7 * at) % size, 0, WORLD, sends + at);
    while (!over) {
        MPI_Iprobe(MPI_ANY_SOURCE, 0, WORLD, &found, &status);
        if (found) MPI_Recv(&from, 1, MPI_INT, status.MPI_SOURCE, 0, WORLD, &status), sum += (rank - from + size) % size;
        if (sent) MPI_Test(&barrier, &over, &status);
        else if (MPI_Testall(3, sends, &sent, MPI_STATUSES_IGNORE), sent) MPI_Ibarrier(WORLD, &barrier);
    }
    MPI_Reduce(&(int){sum != 1 + 8 + 15}, &wrong, 1, MPI_INT, MPI_SUM, 0, WORLD);
    if (rank == 0) printf("%d %.3f\n", wrong, MPI_Wtime());
}

int main(int argc, char **argv) {
    int rank, size, flag = 0, value = 0;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(WORLD, &rank), MPI_Comm_size(WORLD, &size);
#define PROBE MPI_Iprobe(MPI_ANY_SOURCE, 5, WORLD, &flag, MPI_STATUS_IGNORE)

    if (IS("file") && rank == 0) await_file(argv[2]);
    if (IS("file") && rank == 2) sleep(1), MPI_Send(&value, 1, MPI_INT, 1, 0, WORLD);
    if (IS("file") && rank == 1) MPI_Recv(&value, 1, MPI_INT, MPI_ANY_SOURCE, 0, WORLD, MPI_STATUS_IGNORE), fclose(fopen(argv[2], "w"));
    /* Rank 2 has the root's data long before rank 3 comes for it, and so its message is the first. */
    if (IS("broadcast")) {
        if (rank > 1) usleep(rank == 2 ? 1000 : 1000000);
        MPI_Bcast(&value, 1, MPI_INT, 0, WORLD);
        if (rank == 1) usleep(2000);
        if (rank == 1 || rank == 2) MPI_Send(&rank, 1, MPI_INT, 0, 0, WORLD);
        if (rank == 0) MPI_Recv(&value, 1, MPI_INT, MPI_ANY_SOURCE, 0, WORLD, MPI_STATUS_IGNORE), printf("%d\n", value);
        if (rank == 0) MPI_Recv(&value, 1, MPI_INT, MPI_ANY_SOURCE, 0, WORLD, MPI_STATUS_IGNORE);
    }
    if (IS("turns")) take_turns(argv[2]);
    if (IS("atomic-lock") || IS("never-unlocked") || IS("unwritten")) use_atomic_lock(argv[1], rank);
    if (IS("sparse")) sparse_exchange(rank, size);

    /* Finite loops, with nothing on its way. */
    if (IS("tasks")) for (int task = 0; task < 100000; task++) state = state * 5 + 1, PROBE;
    if (IS("empty")) for (long turn = 0; turn < 10000000000; turn++) PROBE;
    if (IS("tasks") || IS("empty")) printf("%.6f\n", MPI_Wtime());
    if (IS("alarm")) {
        signal(SIGALRM, ring), setitimer(ITIMER_REAL, &(struct itimerval){{0, 20000}, {0, 20000}}, NULL);
        while (!rang) PROBE;
    }

    /* Deadlocks. */
    if (IS("counts")) for (long turns = 0; !flag; state = turns++) PROBE;
    if (IS("works")) while (!flag) state = state * 5 + 1, PROBE;
    if (IS("dozes")) while (PROBE, !flag) usleep(100);
    if (IS("bare") && rank == 1) while (state) continue;

    /* Past the end of time. */
    if (IS("oversleeps")) sleep(20000000);
    if (IS("overworks")) throng_compute(1e8);
    if (IS("overdue")) {
        throng_compute(rank * 18446744.07);
        if (rank == 1) MPI_Send(&value, 1, MPI_INT, 0, 5, WORLD);
        else MPI_Probe(MPI_ANY_SOURCE, 5, WORLD, MPI_STATUS_IGNORE);
    }
    MPI_Finalize();
    if (IS("finalized") && rank == 0) fclose(fopen(argv[2], "w"));
    if (IS("finalized") && rank == 1) while (access(argv[2], F_OK)) usleep(1000);
    return 0;
}
