/* Each rank reserves a large buffer, as a BLAS library does, and rank 0 says whether any was refused. */
#include <mpi.h>
#include <stdio.h>
#include <sys/mman.h>

int main(int argc, char **argv) {
    int rank;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    int refused = mmap(NULL, 1 << 30, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) == MAP_FAILED;
    MPI_Allreduce(MPI_IN_PLACE, &refused, 1, MPI_INT, MPI_LOR, MPI_COMM_WORLD);
    if (rank == 0) printf("refused=%d\n", refused);
    return MPI_Finalize();
}
