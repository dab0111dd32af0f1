/* Programs for several passes. Each run adds a byte to the file `runs`, by which some of them tell the passes apart.
 * usage: passes same|calls|output|fails|farm|polls */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void work(long turns) {
    volatile double x = 1;
    for (long turn = 0; turn < turns; turn++) x = x * 0.999 + 1;
}

static long count_this_run(void) {
    FILE *runs = fopen("runs", "a");
    fputc('x', runs);
    long count = ftell(runs);
    fclose(runs);
    return count;
}

/* Rank 0 deals 40 tasks to whichever rank is free, and gives the sum of their numbers. */
static long farm(int rank, int size) {
    long task = 0, sum = 0;
    MPI_Status status;
    for (long next = 1; rank == 0 && next < 40 + size; next++) {
        MPI_Recv(&task, 1, MPI_LONG, MPI_ANY_SOURCE, 0, MPI_COMM_WORLD, &status);
        sum += task;
        task = next <= 40 ? next : 0;
        MPI_Send(&task, 1, MPI_LONG, status.MPI_SOURCE, 0, MPI_COMM_WORLD);
    }
    while (rank != 0) {
        MPI_Sendrecv_replace(&task, 1, MPI_LONG, 0, 0, 0, 0, MPI_COMM_WORLD, &status);
        if (task == 0) break;
        work(2000);
    }
    return sum;
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    int rank, size;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    const char *kind = argv[1];
    long run = rank == 0 ? count_this_run() : 0, result = 0;
    MPI_Bcast(&run, 1, MPI_LONG, 0, MPI_COMM_WORLD);

    for (long number; rank == 0 && scanf("%ld", &number) == 1;) result += number;
    for (int step = 0; step < (strcmp(kind, "calls") ? 10 : 10 + run); step++) {
        work(2000);
        MPI_Barrier(MPI_COMM_WORLD);
    }
    if (!strcmp(kind, "output")) result = run;
    if (!strcmp(kind, "farm")) result = farm(rank, size);
    if (!strcmp(kind, "polls")) {
        MPI_Request request;
        work(1000 * rank);
        MPI_Ibarrier(MPI_COMM_WORLD, &request);
        for (int done = 0; !done; work(50)) MPI_Test(&request, &done, MPI_STATUS_IGNORE);
    }
    if (rank == 0) printf("result %ld\n", result);
    if (rank == 1) fprintf(stderr, "a word from rank 1\n");
    if (!strcmp(kind, "fails") && rank == 0) MPI_Abort(MPI_COMM_WORLD, 7);
    return MPI_Finalize();
}
