/* Every rank reads its standard input to the end, and says how much there was. Rank 0 then computes for the real
   seconds that an argument gives. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

static double real_seconds(void) {
    double seconds = 0;
    FILE *file = fopen("/proc/uptime", "r");
    if (!file || fscanf(file, "%lf", &seconds) != 1) exit(8);
    fclose(file);
    return seconds;
}

int main(int argc, char **argv) {
    int rank, bytes = 0;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    while (getchar() != EOF) bytes++;
    printf("%d read %d\n", rank, bytes);
    for (double start = real_seconds(); rank == 0 && argc > 1 && real_seconds() < start + atof(argv[1]);)
        if (system("sleep 0.2")) return 7;
    return MPI_Finalize();
}
