/* Every rank sweeps three arrays between barriers. Prints the bytes a second that all the ranks sweep together.
 * usage: triad MEBIBYTES STEPS SWEEPS    the size of a rank's arrays in all, and the sweeps in each step */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    int rank, size, steps = atoi(argv[2]), sweeps = atoi(argv[3]);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    long length = atof(argv[1]) * (1 << 20) / 3 / sizeof(double);
    double *sum = malloc(3 * length * sizeof *sum), *left = sum + length, *right = left + length;
    for (long i = 0; i < 3 * length; i++) sum[i] = i;

    MPI_Barrier(MPI_COMM_WORLD);
    double start = MPI_Wtime();
    for (int step = 0; step < steps; step++) {
        for (int sweep = 0; sweep < sweeps; sweep++) {
            for (long i = 0; i < length; i++) sum[i] = left[i] + 3 * right[i];
            __asm__ volatile("" : : "r"(sum) : "memory");
        }
        MPI_Barrier(MPI_COMM_WORLD);
    }
    double bytes = 3.0 * length * sizeof *sum * sweeps * steps * size;
    if (rank == 0) printf("%.4e\n", bytes / (MPI_Wtime() - start));
    free(sum);
    return MPI_Finalize();
}
