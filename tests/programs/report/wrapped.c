/* All calls go through wrappers. Rank 1 sleeps 1 ms before one, 3 ms before another, and 2 ms before a third. */
#include <alloca.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void synchronise(void) {
    if (MPI_Barrier(MPI_COMM_WORLD) != MPI_SUCCESS) abort();
}

static int calls;

static void counted(void) {
    synchronise();
    calls++;
}

/* Its return address is at another distance each time. */
__attribute__((noinline)) static void with_scratch(int bytes) {
    volatile char *scratch = alloca(bytes);
    scratch[0] = MPI_Bcast(&calls, 1, MPI_INT, 0, MPI_COMM_WORLD);
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    int rank;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    for (int step = 0; step < 4 + argc; step++) {
        if (rank == 1) usleep(1000);
        synchronise();
        if (rank == 1) usleep(3000);
        synchronise(); /* PLANTED */
        if (rank == 1) usleep(2000);
        counted();
        with_scratch(1 + (100000 >> 4 * step));
    }
    MPI_Finalize();
    return 0;
}
