/* The calls that a time-independent trace can hold, on four ranks. */
#include <mpi.h>

int main(int argc, char **argv) {
    static double out[8000], in[8000];
    int rank, counts[] = {100, 700, 300, 200}, places[] = {0, 1000, 2000, 3000};
    MPI_Comm world = MPI_COMM_WORLD;
    MPI_Request requests[2];
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(world, &rank);
    int left = (rank + 3) % 4, right = (rank + 1) % 4, own[] = {counts[rank], counts[rank], counts[rank], counts[rank]};
    MPI_Irecv(in, 500, MPI_INT, MPI_ANY_SOURCE, 1, world, &requests[0]);
    MPI_Isend(out, 500, MPI_INT, right, 1, world, &requests[1]);
    MPI_Wait(&requests[0], MPI_STATUS_IGNORE);
    MPI_Wait(&requests[1], MPI_STATUS_IGNORE);
    MPI_Irecv(in, 900, MPI_SHORT, right, MPI_ANY_TAG, world, &requests[0]);
    MPI_Isend(out, 900, MPI_SHORT, left, 2, world, &requests[1]);
    MPI_Waitall(2, requests, MPI_STATUSES_IGNORE);
    MPI_Bcast(in, 1000, MPI_FLOAT, 2, world);
    MPI_Reduce(out, in, 600, MPI_DOUBLE, MPI_SUM, 1, world);
    MPI_Allreduce(out, in, 400, MPI_LONG, MPI_MAX, world);
    MPI_Scan(out, in, 50, MPI_DOUBLE, MPI_SUM, world);
    MPI_Gather(out, 300, MPI_DOUBLE, in, 300, MPI_DOUBLE, 3, world);
    MPI_Scatter(out, 200, MPI_INT, in, 200, MPI_INT, 1, world);
    MPI_Allgather(out, 250, MPI_DOUBLE, in, 250, MPI_DOUBLE, world);
    MPI_Alltoall(out, 150, MPI_DOUBLE, in, 150, MPI_DOUBLE, world);
    MPI_Gatherv(out, counts[rank], MPI_DOUBLE, in, counts, places, MPI_DOUBLE, 2, world);
    MPI_Scatterv(out, counts, places, MPI_DOUBLE, in, counts[rank], MPI_DOUBLE, 0, world);
    MPI_Allgatherv(out, counts[rank], MPI_DOUBLE, in, counts, places, MPI_DOUBLE, world);
    MPI_Alltoallv(out, counts, places, MPI_DOUBLE, in, own, places, MPI_DOUBLE, world);
    MPI_Reduce_scatter(out, in, counts, MPI_DOUBLE, MPI_SUM, world);
    if (rank == 0) MPI_Send(out, 2000, MPI_DOUBLE, 3, 3, world);
    if (rank == 3) MPI_Recv(in, 2000, MPI_DOUBLE, 0, 3, world, MPI_STATUS_IGNORE);
    MPI_Barrier(world);
    MPI_Finalize();
    return 0;
}
