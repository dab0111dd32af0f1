/* Under `throng record`: a message there and back, awaited by polling for a while, and then Ctrl-C. */
#include <mpi.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static int nearest_throng(void) {
    char name[64] = "", path[64];
    int process = getpid(), parent = process;
    while (strcmp(name, "(throng)") != 0) {
        process = parent;
        snprintf(path, sizeof path, "/proc/%d/stat", process);
        FILE *file = fopen(path, "r");
        if (!file || fscanf(file, "%*d %63s %*c %d", name, &parent) != 2) MPI_Abort(MPI_COMM_WORLD, 1);
        fclose(file);
    }
    return process;
}

int main(int argc, char **argv) {
    int rank, flag = 0;
    MPI_Request request;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    if (rank == 0) usleep(50000), MPI_Send(NULL, 0, MPI_INT, 1, 0, MPI_COMM_WORLD);
    MPI_Irecv(NULL, 0, MPI_INT, MPI_ANY_SOURCE, 0, MPI_COMM_WORLD, &request);
    while (!flag) MPI_Test(&request, &flag, MPI_STATUS_IGNORE);
    if (rank == 1) MPI_Send(NULL, 0, MPI_INT, 0, 0, MPI_COMM_WORLD);
    /* A call that comes long after the last write has the log written. */
    usleep(150000);
    MPI_Wtime();
    MPI_Barrier(MPI_COMM_WORLD);
    if (rank == 0) kill(nearest_throng(), SIGINT);
    pause();
}
