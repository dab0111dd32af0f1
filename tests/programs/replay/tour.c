/* Makes calls of every kind that a replay makes again, none with an outcome that depends on time.
 * usage: tour    on four ranks or more, an even number. Built with -DNATIVE it needs only standard MPI 3. */
#include <mpi.h>
#include <stdlib.h>
#include <unistd.h>
#ifndef NATIVE
#include <throng.h>
#endif

enum { WORDS = 4096, MOST = 64 };
static int rank, size, left, right;
static double *out, *in;
static int counts[MOST], places[MOST], bytes[MOST], own[MOST];
static MPI_Datatype doubles[MOST];

/* Ranks get out of step, so that a call that is replayed wrongly cannot hide behind a later one. */
static void work(int step) {
#ifndef NATIVE
    throng_compute(1e-7 * ((rank * 7 + step * 3) % 11));
#endif
    (void)step;
}

static void point_to_point(MPI_Comm comm) {
    MPI_Request requests[4];
    MPI_Datatype strided;
    MPI_Type_vector(300, 2, 3, MPI_DOUBLE, &strided);
    MPI_Type_commit(&strided);
    MPI_Sendrecv(out, 1, strided, right, 1, in, WORDS, MPI_DOUBLE, left, MPI_ANY_TAG, comm, MPI_STATUS_IGNORE);
    MPI_Type_free(&strided);
    work(1);
    MPI_Sendrecv_replace(in, 3, MPI_CHAR, left, 2, right, 2, comm, MPI_STATUS_IGNORE);
    MPI_Irecv(in, WORDS, MPI_DOUBLE, MPI_ANY_SOURCE, 3, comm, &requests[0]);
    MPI_Issend(out, 100 * rank, MPI_DOUBLE, right, 3, comm, &requests[1]);
    MPI_Isend(out, 5, MPI_INT, MPI_PROC_NULL, 3, comm, &requests[2]);
    requests[3] = MPI_REQUEST_NULL;
    work(2);
    MPI_Waitall(4, requests, MPI_STATUSES_IGNORE);

    MPI_Recv_init(in, WORDS, MPI_DOUBLE, right, 4, comm, &requests[0]);
    MPI_Send_init(out, WORDS, MPI_DOUBLE, left, 4, comm, &requests[1]);
    for (int step = 0; step < 3; step++) {
        MPI_Startall(2, requests);
        work(step);
        MPI_Wait(&requests[1], MPI_STATUS_IGNORE);
        MPI_Wait(&requests[0], MPI_STATUS_IGNORE);
    }
    MPI_Request_free(&requests[0]);
    MPI_Request_free(&requests[1]);

    MPI_Message message;
    void *attached = malloc(16 * WORDS);
    int attached_size;
    MPI_Buffer_attach(attached, 16 * WORDS);
    MPI_Bsend(out, WORDS, MPI_DOUBLE, right, 5, comm);
    MPI_Probe(MPI_ANY_SOURCE, 5, comm, MPI_STATUS_IGNORE);
    MPI_Mprobe(left, 5, comm, &message, MPI_STATUS_IGNORE);
    MPI_Mrecv(in, WORDS, MPI_DOUBLE, &message, MPI_STATUS_IGNORE);
    MPI_Buffer_detach(&attached, &attached_size);
    free(attached);

    /* Nothing ever has this tag. */
    int flag;
    MPI_Irecv(in, 1, MPI_INT, MPI_ANY_SOURCE, 99, comm, &requests[0]);
    for (int poll = 0; poll < 1000; poll++) MPI_Iprobe(left, 99, comm, &flag, MPI_STATUS_IGNORE);
    MPI_Cancel(&requests[0]);
    MPI_Wait(&requests[0], MPI_STATUS_IGNORE);
    usleep(3);
    MPI_Wtime();
    MPI_Wtime();
}

static void add(void *from, void *to, int *count, MPI_Datatype *type) {
    int element;
    MPI_Type_size(*type, &element);
    for (int at = 0; at < *count; at++) ((double *)to)[at] += ((double *)from)[at];
}

static void collectives(MPI_Comm comm) {
    MPI_Request request;
    MPI_Op sum;
    MPI_Op_create(add, 0, &sum);
    int is_root = rank == 1;
    MPI_Bcast(in, 700, MPI_DOUBLE, 2, comm), work(3);
    MPI_Reduce(is_root ? MPI_IN_PLACE : out, in, 900, MPI_DOUBLE, sum, 1, comm), work(4);
    MPI_Allreduce(MPI_IN_PLACE, in, WORDS, MPI_DOUBLE, MPI_MAX, comm), work(5);
    MPI_Scan(out, in, 30, MPI_DOUBLE, MPI_SUM, comm), work(6);
    MPI_Exscan(out, in, 30, MPI_DOUBLE, MPI_SUM, comm), work(7);
    MPI_Gather(is_root ? MPI_IN_PLACE : out, is_root ? -1 : 40, is_root ? MPI_DATATYPE_NULL : MPI_DOUBLE, in,
               is_root ? 40 : -1, is_root ? MPI_DOUBLE : MPI_DATATYPE_NULL, 1, comm);
    MPI_Gatherv(out, counts[rank], MPI_DOUBLE, in, is_root ? counts : NULL, places, MPI_DOUBLE, 1, comm), work(8);
    MPI_Scatter(out, 50, MPI_DOUBLE, is_root ? MPI_IN_PLACE : in, 50, MPI_DOUBLE, 1, comm), work(9);
    MPI_Scatterv(out, is_root ? counts : NULL, places, MPI_DOUBLE, in, counts[rank], MPI_DOUBLE, 1, comm);
    MPI_Allgather(MPI_IN_PLACE, 0, MPI_DATATYPE_NULL, in, 60, MPI_DOUBLE, comm), work(10);
    MPI_Allgatherv(out, counts[rank], MPI_DOUBLE, in, counts, places, MPI_DOUBLE, comm), work(11);
    MPI_Alltoall(out, 20, MPI_DOUBLE, in, 20, MPI_DOUBLE, comm), work(12);
    MPI_Alltoallv(out, counts, places, MPI_DOUBLE, in, own, places, MPI_DOUBLE, comm), work(13);
    MPI_Alltoallw(out, counts, bytes, doubles, in, own, bytes, doubles, comm), work(14);
    MPI_Reduce_scatter(out, in, counts, MPI_DOUBLE, MPI_SUM, comm), work(15);
    MPI_Reduce_scatter_block(out, in, 25, MPI_DOUBLE, MPI_SUM, comm);
    MPI_Iallreduce(out, in, 500, MPI_DOUBLE, MPI_SUM, comm, &request), work(16);
    MPI_Wait(&request, MPI_STATUS_IGNORE);
    MPI_Op_free(&sum);
}

static int free_inner(MPI_Comm comm, int key, void *inner, void *state) {
    (void)comm, (void)key, (void)state;
    MPI_Barrier(*(MPI_Comm *)inner);
    return MPI_Comm_free(inner);
}

static void communicators(void) {
    MPI_Comm half, inter, merged, grid, row, graph, some, outer, inner;
    MPI_Comm_split(MPI_COMM_WORLD, rank % 2, -rank, &half), work(17);
    MPI_Intercomm_create(half, 0, MPI_COMM_WORLD, size - 1 - rank % 2, 7, &inter);
    int root = rank % 2 ? 0 : rank == size - 2 ? MPI_ROOT : MPI_PROC_NULL;
    MPI_Bcast(in, 200, MPI_DOUBLE, root, inter), work(18);
    MPI_Gather(out, 10, MPI_DOUBLE, in, 10, MPI_DOUBLE, root, inter), work(19);
    MPI_Allreduce(out, in, 80, MPI_DOUBLE, MPI_SUM, inter);
    MPI_Intercomm_merge(inter, rank % 2, &merged), work(20);
    MPI_Barrier(merged);

    MPI_Cart_create(MPI_COMM_WORLD, 2, (int[]){2, size / 2}, (int[]){0, 1}, 0, &grid), work(21);
    MPI_Neighbor_alltoall(out, 300, MPI_DOUBLE, in, 300, MPI_DOUBLE, grid);
    MPI_Cart_sub(grid, (int[]){0, 1}, &row), work(22);
    MPI_Bcast(in, 9, MPI_DOUBLE, 0, row);
    MPI_Dist_graph_create_adjacent(MPI_COMM_WORLD, 1, &left, (int[]){1}, 1, &right, (int[]){1}, MPI_INFO_NULL, 0, &graph);
    MPI_Neighbor_alltoallv(out, &counts[right], places, MPI_DOUBLE, in, &counts[rank], places, MPI_DOUBLE, graph);

    MPI_Group world, chosen;
    MPI_Comm_group(MPI_COMM_WORLD, &world);
    MPI_Group_incl(world, 3, (int[]){3, 0, 2}, &chosen), work(23);
    MPI_Comm_create(MPI_COMM_WORLD, chosen, &some);
    if (some != MPI_COMM_NULL) MPI_Bcast(in, 1000, MPI_DOUBLE, 0, some), MPI_Comm_free(&some);

    int key;
    MPI_Comm_dup(half, &outer);
    MPI_Comm_dup(half, &inner), work(24);
    MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, free_inner, &key, NULL);
    MPI_Comm_set_attr(outer, key, &inner);
    MPI_Comm_free(&outer);
}

static void one_sided(void) {
    MPI_Win window;
    MPI_Group world, before, after;
    MPI_Win_create(in, WORDS * sizeof *in, sizeof *in, MPI_INFO_NULL, MPI_COMM_WORLD, &window);
    MPI_Win_fence(MPI_MODE_NOPRECEDE, window), work(25);
    MPI_Put(out, 1000, MPI_DOUBLE, right, 10, 1000, MPI_DOUBLE, window);
    MPI_Accumulate(out, 50, MPI_DOUBLE, left, 2000, 50, MPI_DOUBLE, MPI_SUM, window);
    MPI_Win_fence(MPI_MODE_NOSUCCEED, window), work(26);
    MPI_Win_lock(MPI_LOCK_EXCLUSIVE, right, 0, window);
    MPI_Get(out, 400, MPI_DOUBLE, right, 0, 400, MPI_DOUBLE, window);
    MPI_Win_flush(right, window);
    MPI_Fetch_and_op(out, out + 1, MPI_DOUBLE, right, 3, MPI_SUM, window);
    MPI_Win_unlock(right, window);
    MPI_Barrier(MPI_COMM_WORLD);
    MPI_Comm_group(MPI_COMM_WORLD, &world);
    MPI_Group_incl(world, 1, &left, &before);
    MPI_Group_incl(world, 1, &right, &after);
    MPI_Win_post(before, 0, window), work(27);
    MPI_Win_start(after, 0, window);
    MPI_Put(out, 70, MPI_DOUBLE, right, 0, 70, MPI_DOUBLE, window);
    MPI_Win_complete(window);
    MPI_Win_wait(window);
    MPI_Win_free(&window);
}

#ifndef NATIVE
static void newer_calls(void) {
    MPI_Request requests[2];
    MPI_Precv_init(in, 4, 200, MPI_DOUBLE, left, 6, MPI_COMM_WORLD, MPI_INFO_NULL, &requests[0]);
    MPI_Psend_init(out, 4, 200, MPI_DOUBLE, right, 6, MPI_COMM_WORLD, MPI_INFO_NULL, &requests[1]);
    MPI_Startall(2, requests);
    for (int part = 0; part < 4; part++) work(part), MPI_Pready(part, requests[1]);
    MPI_Waitall(2, requests, MPI_STATUSES_IGNORE);
    MPI_Request_free(&requests[0]);
    MPI_Request_free(&requests[1]);
    MPI_Bcast_init(in, 600, MPI_DOUBLE, 3, MPI_COMM_WORLD, MPI_INFO_NULL, &requests[0]);
    for (int step = 0; step < 2; step++) MPI_Start(requests), work(step), MPI_Wait(requests, MPI_STATUS_IGNORE);
    MPI_Request_free(&requests[0]);
    MPI_Allreduce_c(out, in, 77, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}
#endif

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    left = (rank + size - 1) % size, right = (rank + 1) % size;
    out = calloc(WORDS, sizeof *out), in = calloc(WORDS, sizeof *in);
    for (int peer = 0; peer < size; peer++) {
        counts[peer] = peer * 17 % 60, own[peer] = rank * 17 % 60;
        places[peer] = 60 * peer, bytes[peer] = 480 * peer, doubles[peer] = MPI_DOUBLE;
    }
    point_to_point(MPI_COMM_WORLD);
    collectives(MPI_COMM_WORLD);
    communicators();
    one_sided();
#ifndef NATIVE
    newer_calls();
#endif
    work(28);
    MPI_Finalize();
    work(29);
    return 0;
}
