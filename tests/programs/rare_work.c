/* Two ranks exchange many messages, with nothing between most of the calls. Once, late in the run, rank 0 works between
 * two of them, in the way that the argument names. It prints the seconds that this turn took. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { TURNS = 200000, STEPS = 20000000, BYTES = 64 << 20 };
#define EXCHANGE(between)                                                                                   \
    for (int turn = 0; turn < TURNS; turn++) {                                                              \
        if (turn == late - 1) start = MPI_Wtime(), next = rank ? next : work_then_wait;                     \
        if (turn == late + 1) end = MPI_Wtime(), next = MPI_Wait;                                           \
        MPI_Irecv(&in, 1, MPI_INT, 1 - rank, 0, MPI_COMM_WORLD, &request);                                  \
        sum += turn / late; /* Slow enough to stay timed, so that the send is looked at. */                 \
        MPI_Send(&rank, 1, MPI_INT, 1 - rank, 0, MPI_COMM_WORLD);                                           \
        between;                                                                                            \
    }
#define WAIT MPI_Wait(&request, MPI_STATUS_IGNORE)

static volatile unsigned sum;
/* Were it known, the compiler would give that turn a copy of the loop, with calls of its own. */
static volatile int late = TURNS - 10;

static inline __attribute__((always_inline)) void work(int steps) {
    for (int step = 0; step < steps; step++) sum += step;
}

static int work_then_wait(MPI_Request *request, MPI_Status *status) {
    work(STEPS);
    return MPI_Wait(request, status);
}

int (*next)(MPI_Request *, MPI_Status *) = MPI_Wait;
char *block;

__attribute__((noinline)) int pass_on(MPI_Request *request, MPI_Status *status) { return next(request, status); }

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    int rank, in;
    double start = 0, end = 0;
    MPI_Request request;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    block = malloc(BYTES);
    if (!strcmp(argv[1], "nothing")) EXCHANGE(WAIT);
    if (!strcmp(argv[1], "loop")) EXCHANGE(work(turn == late && !rank ? STEPS : 0); WAIT);
    if (!strcmp(argv[1], "library")) EXCHANGE(memset(block, 1, turn == late && !rank ? BYTES : 0); WAIT);
    if (!strcmp(argv[1], "pointer")) EXCHANGE(next(&request, MPI_STATUS_IGNORE));
    if (!strcmp(argv[1], "tail-call")) EXCHANGE(pass_on(&request, MPI_STATUS_IGNORE));
    if (rank == 0) printf("%g\n", end - start);
    MPI_Finalize();
    return 0;
}
