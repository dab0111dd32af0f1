/* Says what a rank of a run of several programs was given. */
#include "../say.h"

int main(int argc, char **argv) {
    int *appnum, found, sum;
    start();
    MPI_Comm_get_attr(MPI_COMM_WORLD, MPI_APPNUM, &appnum, &found);
    MPI_Allreduce(appnum, &sum, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
    int left = -1;
    MPI_Sendrecv(appnum, 1, MPI_INT, (rank + 1) % size, 0, &left, 1, MPI_INT, (rank + size - 1) % size, 0,
                 MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    const char *colour = getenv("COLOUR");
    say("program %d after %d, sum %d, %s, %s", *appnum, left, sum, argc > 1 ? argv[1] : "-", colour ? colour : "-");
    return MPI_Finalize();
}
