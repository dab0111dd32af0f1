/* Small programs whose virtual times have closed forms. The argument names one. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <throng.h>
#include <unistd.h>

enum { LARGE = 1 << 20 };

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    int rank, size, value = 0, flag = 0;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    MPI_Request request;
    MPI_Status status;
#define IS(name) (strcmp(argv[1], name) == 0)

    /* The higher the rank, the sooner it sends. */
    if (IS("order") && rank > 0) throng_compute((size - rank) * 1e-3), MPI_Send(&rank, 1, MPI_INT, 0, 0, MPI_COMM_WORLD);
    for (int next = size - 1; IS("order") && rank == 0 && next > 0; next--) {
        MPI_Recv(&value, 1, MPI_INT, MPI_ANY_SOURCE, MPI_ANY_TAG, MPI_COMM_WORLD, &status);
        flag += value == next;
        if (next == 1) printf("%d\n", flag);
    }

    /* Rank 1 is late, and only those who need its data wait for it. */
    if (IS("rooted")) {
        if (rank == 1) sleep(1);
        MPI_Bcast(&value, 1, MPI_INT, 0, MPI_COMM_WORLD);
        double broadcast = MPI_Wtime();
        MPI_Reduce(&rank, &value, 1, MPI_INT, MPI_SUM, 0, MPI_COMM_WORLD);
        printf("%d %.0f %.0f\n", rank, broadcast, MPI_Wtime());
    }

    if (IS("ssend") && rank == 0) MPI_Ssend(&value, 0, MPI_INT, 1, 0, MPI_COMM_WORLD), printf("%.9f\n", MPI_Wtime());
    if (IS("ssend") && rank == 1) sleep(2), MPI_Recv(&value, 0, MPI_INT, 0, 0, MPI_COMM_WORLD, &status);

    /* The first of two receives is cancelled before either message is sent, so the second takes the first. */
    if (IS("cancel") && rank == 0) {
        sleep(2);
        for (value = 1; value <= 2; value++) MPI_Send(&value, 1, MPI_INT, 1, 0, MPI_COMM_WORLD);
        MPI_Issend(&value, 1, MPI_INT, 1, 5, MPI_COMM_WORLD, &request);
        MPI_Cancel(&request), MPI_Wait(&request, &status), MPI_Test_cancelled(&status, &flag);
        printf("send %d\n", flag);
    }
    if (IS("cancel") && rank == 1) {
        int untouched = 0, last;
        MPI_Request second;
        MPI_Irecv(&untouched, 1, MPI_INT, 0, 0, MPI_COMM_WORLD, &request);
        MPI_Irecv(&value, 1, MPI_INT, 0, 0, MPI_COMM_WORLD, &second);
        sleep(1);
        MPI_Cancel(&request), MPI_Wait(&request, &status), MPI_Test_cancelled(&status, &flag);
        MPI_Wait(&second, &status), MPI_Recv(&last, 1, MPI_INT, 0, 0, MPI_COMM_WORLD, &status);
        printf("receive %d %d %d %d\n", flag, untouched, value, last);
    }

    /* Three gigabytes from a rank that never waits. */
    int wild = IS("flood-wild"), floods = wild || IS("flood") ? 3000 : 0;
    char *large = floods ? calloc(LARGE, 1) : NULL;
    for (int n = 0; n < floods && rank == 0; n++) throng_compute(1e-3), MPI_Send(large, LARGE, MPI_CHAR, 1, 0, MPI_COMM_WORLD);
    for (int n = 0; n < floods && rank == 1; n++) MPI_Recv(large, LARGE, MPI_CHAR, wild ? MPI_ANY_SOURCE : 0, 0, MPI_COMM_WORLD, &status);

    /* Buffers on the stack, in globals and on the heap, filled while their ranks are suspended. */
    if (IS("buffers")) {
        static int global;
        int local, *heap = malloc(sizeof *heap), *places[] = {&local, &global, heap}, left = (rank + size - 1) % size;
        MPI_Request requests[3];
        for (int n = 0; n < 3; n++) MPI_Irecv(places[n], 1, MPI_INT, (rank + 1) % size, n, MPI_COMM_WORLD, &requests[n]);
        for (int n = 0; n < 3; n++) value = 3 * left + n, MPI_Send(&value, 1, MPI_INT, left, n, MPI_COMM_WORLD);
        MPI_Waitall(3, requests, MPI_STATUSES_IGNORE);
        flag = local == 3 * rank && global == 3 * rank + 1 && *heap == 3 * rank + 2;
        MPI_Allreduce(MPI_IN_PLACE, &flag, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
        if (rank == size - 1) printf("%d\n", flag);
    }
    MPI_Finalize();
    return 0;
}
