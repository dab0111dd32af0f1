/* Threads compute between barriers. With an argument, one of each rank receives while another sends. */
#include <mpi.h>
#include <omp.h>

int main(int argc, char **argv) {
    int provided, rank, size;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_MULTIPLE, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    for (int step = 0; step < 10; step++) {
#pragma omp parallel
        {
            int thread = omp_get_thread_num(), word = 0;
            for (volatile int turn = 0; turn < 20000 * (1 + thread); turn++) continue;
            if (argc > 1 && thread == 0) MPI_Recv(&word, 1, MPI_INT, (rank + 1) % size, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
            if (argc > 1 && thread == 1) MPI_Send(&word, 1, MPI_INT, (rank + size - 1) % size, 0, MPI_COMM_WORLD);
        }
        MPI_Barrier(MPI_COMM_WORLD);
    }
    MPI_Finalize();
    return 0;
}
