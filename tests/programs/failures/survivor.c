/* Takes steps of 1 ms, each ended by a sum over the ranks that are left, and shrinks whenever one has failed.
 * usage: survivor STEPS */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <throng.h>

int main(int argc, char **argv) {
    MPI_Comm comm, survivors;
    int rank, left = 0, shrinks = 0;
    MPI_Init(&argc, &argv);
    MPI_Comm_set_errhandler(MPI_COMM_WORLD, MPI_ERRORS_RETURN);
    MPIX_Comm_shrink(MPI_COMM_WORLD, &comm);
    /* Failures come while the ranks compute, so either all of them see the error or none. */
    for (int step = atoi(argv[1]); step > 0; step--) {
        throng_compute(1e-3);
        while (MPI_Allreduce(&(int){1}, &left, 1, MPI_INT, MPI_SUM, comm) != MPI_SUCCESS) {
            MPIX_Comm_revoke(comm);
            MPIX_Comm_shrink(comm, &survivors);
            MPI_Comm_free(&comm);
            comm = survivors, shrinks++;
        }
    }
    MPI_Comm_rank(comm, &rank);
    if (rank == 0) printf("%d ranks left after %d shrinks at %.9f\n", left, shrinks, MPI_Wtime());
    return MPI_Finalize();
}
