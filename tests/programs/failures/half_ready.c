/* Only rank 0 has errors returned, and all meet in barriers.
 * usage: half_ready [abort | deadlock]      With `abort` all have errors returned, and answer one by aborting. */
#include <mpi.h>
#include <string.h>
#include <throng.h>

int main(int argc, char **argv) {
    int rank;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    if (rank == 0 || argc > 1) MPI_Comm_set_errhandler(MPI_COMM_WORLD, MPI_ERRORS_RETURN);
    if (argc > 1 && !strcmp(argv[1], "deadlock")) MPI_Recv(NULL, 0, MPI_INT, !rank, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    for (int step = 0; step < 10; step++) {
        throng_compute(3e-4);
        if (MPI_Barrier(MPI_COMM_WORLD) != MPI_SUCCESS && argc > 1) MPI_Abort(MPI_COMM_WORLD, 9);
    }
    return MPI_Finalize();
}
