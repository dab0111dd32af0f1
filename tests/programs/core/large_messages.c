/* Large messages round a ring, in each of the ways that spare them a second copy. Every rank checks every word.
 * usage: large_messages WORDS */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

static int words, wrong;

static void fill(long *data, int rank, int round) {
    for (int i = 0; i < words; i++) data[i] = 1000003L * rank + 1009L * round + i;
}

static void check(const long *data, int rank, int round) {
    for (int i = 0; i < words; i++) wrong += data[i] != 1000003L * rank + 1009L * round + i;
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    int rank, size;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    int left = (rank + size - 1) % size, right = (rank + 1) % size;
    words = atoi(argv[1]);
    long on_stack[words], *out = malloc(words * sizeof *out), *in = malloc(words * sizeof *in);
    MPI_Request requests[3];
    for (int round = 0; round < 9; round += 3) {
        MPI_Barrier(MPI_COMM_WORLD);
        /* The second receive is not yet waited for when its message comes. */
        MPI_Irecv(in, words, MPI_LONG, right, 1, MPI_COMM_WORLD, &requests[0]);
        MPI_Irecv(on_stack, words, MPI_LONG, left, 2, MPI_COMM_WORLD, &requests[1]);
        fill(out, rank, round);
        MPI_Send(out, words, MPI_LONG, right, 2, MPI_COMM_WORLD);
        fill(out, rank, round + 1);
        MPI_Isend(out, words, MPI_LONG, left, 1, MPI_COMM_WORLD, &requests[2]);
        MPI_Wait(&requests[0], MPI_STATUS_IGNORE);
        check(in, right, round + 1);
        MPI_Waitall(2, requests + 1, MPI_STATUSES_IGNORE);
        check(on_stack, left, round);

        fill(out, rank, round + 2);
        MPI_Sendrecv_replace(out, words, MPI_LONG, right, 3, left, 3, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
        check(out, left, round + 2);
    }
    MPI_Allreduce(MPI_IN_PLACE, &wrong, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
    if (rank == 0) printf("wrong=%d after %.9f\n", wrong, MPI_Wtime());
    return MPI_Finalize();
}
