/* Moves 1,000,000 bytes at a time in one way, and prints each rank's node and the picosecond at which it is done.
 * usage: sharing put|get|igather|ibcasts|shift:N|where      `shift` sends to the rank N further on. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <throng.h>

enum { BYTES = 1000000 };
#define IS(name) (!strcmp(argv[1], name))

int main(int argc, char **argv) {
    int rank, size, length;
    char host[MPI_MAX_PROCESSOR_NAME];
    MPI_Win win;
    MPI_Request requests[2] = {MPI_REQUEST_NULL, MPI_REQUEST_NULL};
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank), MPI_Comm_size(MPI_COMM_WORLD, &size);
    char *own = calloc(BYTES, 1), *all = calloc(BYTES, rank == 0 ? size : 1);
    MPI_Win_create(all, BYTES, 1, MPI_INFO_NULL, MPI_COMM_WORLD, &win);
    MPI_Win_lock_all(MPI_MODE_NOCHECK, win);
    throng_compute(1 - MPI_Wtime());
    if (IS("put") && rank > 0) MPI_Put(own, BYTES, MPI_BYTE, 0, 0, BYTES, MPI_BYTE, win);
    if (IS("get") && rank > 0) MPI_Get(own, BYTES, MPI_BYTE, 0, 0, BYTES, MPI_BYTE, win);
    if (IS("igather")) MPI_Igather(own, BYTES, MPI_BYTE, all, BYTES, MPI_BYTE, 0, MPI_COMM_WORLD, requests);
    if (IS("ibcasts")) {
        MPI_Ibcast(own, BYTES, MPI_BYTE, 0, MPI_COMM_WORLD, requests);
        MPI_Ibcast(all, BYTES, MPI_BYTE, 0, MPI_COMM_WORLD, requests + 1);
    }
    if (!strncmp(argv[1], "shift:", 6)) {
        int by = atoi(argv[1] + 6);
        MPI_Sendrecv(own, BYTES, MPI_BYTE, (rank + by) % size, 0, all, BYTES, MPI_BYTE, (rank + size - by) % size, 0,
                     MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    }
    MPI_Waitall(2, requests, MPI_STATUSES_IGNORE);
    if (rank > 0 && (IS("put") || IS("get"))) MPI_Win_flush(0, win);
    MPI_Get_processor_name(host, &length);
    printf("%d %d %.0f\n", rank, atoi(host + strcspn(host, "0123456789")), (MPI_Wtime() - 1) * 1e12);
    MPI_Win_unlock_all(win), MPI_Win_free(&win);
    return MPI_Finalize();
}
