/* A rank's threads write 4,000,000 bytes to one stream. Prints the seconds. */
#include <mpi.h>
#include <stdio.h>

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    FILE *file = fopen("log", "a");
#pragma omp parallel for
    for (int line = 0; line < 40000; line++) fprintf(file, "%99d\n", line);
    fclose(file);
    printf("%.1f\n", MPI_Wtime());
    return MPI_Finalize();
}
