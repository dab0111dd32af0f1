/* Every rank allocates, uses and frees the same blocks, and then allocates once more. Prints the greatest seconds
 * that a rank took to free, and to allocate.   usage: shared_heap BLOCKS BYTES */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    int rank, count = atoi(argv[1]), bytes = atoi(argv[2]);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    void *volatile *blocks = malloc(count * sizeof *blocks);
    for (int at = 0; at < count; at++) memset(blocks[at] = malloc(bytes), 1, bytes);

    double seconds[2], greatest[2];
    MPI_Barrier(MPI_COMM_WORLD);
    seconds[0] = MPI_Wtime();
    for (int at = 0; at < count; at++) free(blocks[at]);
    seconds[0] = MPI_Wtime() - seconds[0];
    MPI_Barrier(MPI_COMM_WORLD);
    seconds[1] = MPI_Wtime();
    blocks[0] = malloc(4096);
    seconds[1] = MPI_Wtime() - seconds[1];

    MPI_Reduce(seconds, greatest, 2, MPI_DOUBLE, MPI_MAX, 0, MPI_COMM_WORLD);
    if (rank == 0) printf("%g %g\n", greatest[0], greatest[1]);
    return MPI_Finalize();
}
