/* Computes and communicates with floating-point exceptions trapping, or else checks that none was raised.
 * usage: float_traps trap|flags */
#define _GNU_SOURCE
#include <fenv.h>
#include <mpi.h>
#include <stdlib.h>
#include <string.h>

int main(int argc, char **argv) {
    const int serious = FE_DIVBYZERO | FE_INVALID | FE_OVERFLOW | FE_UNDERFLOW;
    if (!strcmp(argv[1], "trap")) feenableexcept(serious);
    MPI_Init(&argc, &argv);
    int rank, raised = 0;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    volatile char *data = calloc(1 << 16, 1);
    for (int step = 0; step < 60; step++) {
        for (int at = 0; at < ((rank + step) % 7 ? step % 3 * 500 : 1 << 16); at++) data[at]++;
        MPI_Wtime();
        MPI_Barrier(MPI_COMM_WORLD);
        raised |= fetestexcept(serious);
    }
    MPI_Finalize();
    return raised;
}
