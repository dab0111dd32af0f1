/* A ring whose ranks keep a few counters in large static arrays. Compile with -DZONES=n -DBYTES=n -DPAGES=n; with no
   zones it has no static data. The argument is the number of laps. Rank 0 prints how many sums were wrong. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

#if ZONES > 0
static volatile int zones[ZONES][BYTES / sizeof(int)];
#define COUNTER(zone, page) zones[zone][(2 * (page) + 1) * (BYTES / sizeof(int) / 2 / PAGES)]
#endif

int main(int argc, char **argv) {
    int rank, size, token = 0, wrong = 0, laps = atoi(argv[1]);
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    for (int lap = 0; lap < laps; lap++) {
        if (rank > 0) MPI_Recv(&token, 1, MPI_INT, rank - 1, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
#if ZONES > 0
        for (int zone = 0; zone < ZONES; zone++)
            for (int page = 0; page < PAGES; page++) wrong += (COUNTER(zone, page) += rank) != rank * (lap + 1);
#endif
        MPI_Send(&token, 1, MPI_INT, (rank + 1) % size, 0, MPI_COMM_WORLD);
        if (rank == 0) MPI_Recv(&token, 1, MPI_INT, size - 1, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    }
    MPI_Allreduce(MPI_IN_PLACE, &wrong, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
    if (rank == 0) printf("wrong=%d\n", wrong);
    return MPI_Finalize();
}
