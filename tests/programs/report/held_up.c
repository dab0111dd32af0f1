/* Rank 1 works for 10 ms, and holds up rank 0 in the named way. Rank 0 then works for 1 ms.   usage: held_up WAY */
#include <mpi.h>
#include <string.h>
#include <throng.h>

#define IS(name) (strcmp(argv[1], name) == 0)
#define WORLD MPI_COMM_WORLD

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    static int block[50000];
    int rank, *flag, early, one = 1, seen = 0, index[2], done = 0;
    MPI_Comm_rank(WORLD, &rank);
    MPI_Request requests[2] = {MPI_REQUEST_NULL, MPI_REQUEST_NULL};
    MPI_Status statuses[2];
    MPI_Win win;
    MPI_Win_allocate(sizeof *flag, sizeof *flag, MPI_INFO_NULL, WORLD, &flag, &win);
    *flag = 0;
    int writes = IS("flag") || IS("fetch") || IS("swap"), sends = IS("ssend") || IS("send") || IS("isend");
    int holder = IS("flag") ? 0 : 1;
    if (writes) MPI_Win_lock_all(0, win);
    if (IS("lock") && rank == 1) MPI_Win_lock(MPI_LOCK_EXCLUSIVE, 1, 0, win);
    if (IS("partition") && rank == 0) MPI_Precv_init(block, 1, 1, MPI_INT, 1, 0, WORLD, MPI_INFO_NULL, &requests[1]);
    if (IS("partition") && rank == 1) MPI_Psend_init(block, 1, 1, MPI_INT, 0, 0, WORLD, MPI_INFO_NULL, &requests[1]);
    if (IS("partition")) MPI_Start(&requests[1]);
    MPI_Barrier(WORLD);

    if (rank == 1) {
        MPI_Send(&one, 1, MPI_INT, 0, 1, WORLD);
        throng_compute(10e-3); /* PLANTED */
        if (IS("lock")) MPI_Win_unlock(1, win);
        else if (writes) MPI_Accumulate(&one, 1, MPI_INT, holder, 0, 1, MPI_INT, MPI_REPLACE, win);
        else if (IS("partition")) MPI_Pready(0, requests[1]);
        else if (IS("ibarrier")) MPI_Ibarrier(WORLD, &requests[1]);
        else if (sends) MPI_Irecv(block, 50000, MPI_INT, 0, 0, WORLD, &requests[1]), throng_compute(0.5e-3);
        else MPI_Send(&one, 1, MPI_INT, 0, 0, WORLD);
        MPI_Wait(&requests[1], statuses);
    } else {
        MPI_Irecv(&early, 1, MPI_INT, 1, 1, WORLD, &requests[0]);
        if (strstr(argv[1], "wait") || strstr(argv[1], "test")) MPI_Irecv(block, 1, MPI_INT, 1, 0, WORLD, &requests[1]);
        /* The other rank then runs first, beyond its receive. */
        if (sends) MPI_Wait(&requests[0], statuses);
        if (IS("ssend")) MPI_Ssend(block, 1, MPI_INT, 1, 0, WORLD);
        if (IS("send")) MPI_Send(block, 50000, MPI_INT, 1, 0, WORLD);
        if (IS("isend")) MPI_Isend(block, 50000, MPI_INT, 1, 0, WORLD, &requests[1]);
        if (IS("ibarrier")) MPI_Ibarrier(WORLD, &requests[1]);
        if (IS("lock")) MPI_Win_lock(MPI_LOCK_SHARED, 1, 0, win), MPI_Win_unlock(1, win);
        while (IS("flag") && !*(volatile int *)flag) MPI_Win_sync(win);
        while (IS("fetch") && !seen) MPI_Fetch_and_op(0, &seen, MPI_INT, 1, 0, MPI_NO_OP, win), MPI_Win_flush(1, win);
        while (IS("swap") && !seen) MPI_Compare_and_swap(block, &one, &seen, MPI_INT, 1, 0, win), MPI_Win_flush(1, win);
        while (IS("iprobe") && !seen) MPI_Iprobe(1, 0, WORLD, &seen, statuses);
        if (IS("iprobe")) MPI_Recv(block, 1, MPI_INT, 1, 0, WORLD, statuses);
        while (IS("testall") && !seen) MPI_Testall(2, requests, &seen, statuses);
        for (; IS("testany") && done < 2; done += seen) MPI_Testany(2, requests, index, &seen, statuses);
        for (; IS("testsome") && done < 2; done += seen) MPI_Testsome(2, requests, &seen, index, statuses);
        for (; IS("waitsome") && done < 2; done += seen) MPI_Waitsome(2, requests, &seen, index, statuses);
        for (; (IS("waitany") || IS("isend") || IS("ibarrier")) && done < 2; done++) MPI_Waitany(2, requests, index, statuses);
        MPI_Waitall(2, requests, statuses);
        throng_compute(1e-3);
    }
    if (IS("partition")) MPI_Request_free(&requests[1]);
    if (writes) MPI_Win_unlock_all(win);
    MPI_Win_free(&win);
    MPI_Finalize();
    return 0;
}
