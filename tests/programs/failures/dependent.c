/* Rank 0 makes one kind of call that needs rank 1, which never takes its part. It prints the error and the time.
 * usage: dependent CALL SECONDS      Rank 0 waits for so long before it calls. */
#include <mpi.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <throng.h>
#include <unistd.h>

static const char *call;
static MPI_Comm comm, line;
static MPI_Win win;
static MPI_File file;
static int data[1024], code;
#define IS(name) (!strcmp(call, name))

static void *attempt(void *unused) {
    MPI_Request request, pair[2];
    MPI_Status statuses[2];
    MPI_Group all, other;
    MPI_Comm made;
    int flag = 0, at;
    MPI_Comm_group(comm, &all), MPI_Group_incl(all, 1, &(int){1}, &other);
    if (IS("recv")) code = MPI_Recv(data, 1, MPI_INT, 1, 0, comm, statuses);
    if (IS("any-source")) code = MPI_Recv(data, 1, MPI_INT, MPI_ANY_SOURCE, 0, comm, statuses);
    if (IS("ssend")) code = MPI_Ssend(data, 1, MPI_INT, 1, 0, comm);
    if (IS("sendrecv")) code = MPI_Sendrecv_replace(data, 1, MPI_INT, 1, 0, 1, 0, comm, statuses);
    if (IS("probe")) code = MPI_Probe(1, 0, comm, statuses);
    if (IS("iprobe"))
        while (!flag && !code) code = MPI_Iprobe(MPI_ANY_SOURCE, 0, comm, &flag, statuses);
    if (IS("test")) {
        MPI_Issend(data, 1, MPI_INT, 1, 0, comm, &request);
        while (!flag && !code) code = MPI_Test(&request, &flag, statuses);
    }
    if (IS("get-status")) {
        MPI_Irecv(data, 1, MPI_INT, 1, 0, comm, &request);
        while (!flag && !code) code = MPI_Request_get_status(request, &flag, statuses);
        if (MPI_Wait(&request, statuses) != code) code = -1;
    }
    if (IS("waitall") || IS("waitany")) {
        MPI_Irecv(data, 1, MPI_INT, 2, 0, comm, pair), MPI_Irecv(data + 1, 1, MPI_INT, 1, 0, comm, pair + 1);
        if (IS("waitany")) code = MPI_Waitany(2, pair, &at, statuses);
        else if (MPI_Waitall(2, pair, statuses) == MPI_ERR_IN_STATUS && statuses[0].MPI_ERROR == MPI_ERR_PENDING)
            code = statuses[1].MPI_ERROR;
        MPI_Cancel(pair), MPI_Wait(pair, statuses);
    }
    if (IS("cancel-pending")) {
        MPI_Irecv(data, 1, MPI_INT, MPI_ANY_SOURCE, 0, comm, &request);
        code = MPI_Waitany(1, &request, &at, statuses) == MPIX_ERR_PROC_FAILED_PENDING ? MPIX_ERR_PROC_FAILED : -1;
        MPI_Cancel(&request), MPI_Wait(&request, statuses), MPI_Test_cancelled(statuses, &flag);
        if (!flag) code = -1;
    }
    if (IS("freed")) MPI_Irecv(data, 1, MPI_INT, 1, 0, line, &request), MPI_Comm_free(&line);
    if (IS("persistent")) MPI_Recv_init(data, 1, MPI_INT, 1, 0, comm, &request), MPI_Start(&request);
    if (IS("partitioned")) MPI_Precv_init(data, 2, 1, MPI_INT, 1, 0, comm, MPI_INFO_NULL, &request), MPI_Start(&request);
    if (IS("ibarrier")) MPI_Ibarrier(comm, &request);
    if (IS("freed") || IS("persistent") || IS("partitioned") || IS("ibarrier")) code = MPI_Wait(&request, statuses);
    if (IS("bcast")) code = MPI_Bcast(data, 1, MPI_INT, 1, comm);
    if (IS("allreduce")) code = MPI_Allreduce(MPI_IN_PLACE, data, 1024, MPI_INT, MPI_SUM, comm);
    if (IS("split")) code = MPI_Comm_split(comm, 0, 0, &made);
    if (IS("neighbours")) code = MPI_Neighbor_allgather(data, 1, MPI_INT, data + 1, 1, MPI_INT, line);
    if (IS("fence")) code = MPI_Win_fence(0, win);
    if (IS("start")) code = MPI_Win_start(other, 0, win);
    if (IS("lock")) code = MPI_Win_lock(MPI_LOCK_EXCLUSIVE, 2, 0, win);
    if (IS("get"))
        for (MPI_Win_lock_all(MPI_MODE_NOCHECK, win); !code; code = MPI_Win_flush(1, win))
            MPI_Get(data + 1, 1, MPI_INT, 1, 0, 1, MPI_INT, win);
    if (IS("file")) code = MPI_File_write_all(file, data, 1, MPI_INT, statuses);
    return unused;
}

int main(int argc, char **argv) {
    int rank, level;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_MULTIPLE, &level);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_set_errhandler(MPI_COMM_WORLD, MPI_ERRORS_RETURN);
    MPI_Comm_dup(MPI_COMM_WORLD, &comm);
    MPI_Cart_create(comm, 1, &(int){3}, &(int){0}, 0, &line);
    MPI_File_open(comm, "data", MPI_MODE_CREATE | MPI_MODE_WRONLY, MPI_INFO_NULL, &file);
    MPI_Win_create(data, sizeof data, 1, MPI_INFO_NULL, comm, &win);
    MPI_Win_set_errhandler(win, MPI_ERRORS_RETURN);
    call = argv[1];
    if (rank == 1) {
        if (IS("lock")) MPI_Win_lock(MPI_LOCK_EXCLUSIVE, 2, 0, win);
        for (;;) sleep(1);
    }
    if (rank == 2) sleep(1);
    if (rank == 0) {
        pthread_t thread;
        throng_compute(atof(argv[2]) - MPI_Wtime());
        if (argc > 3) pthread_create(&thread, NULL, attempt, NULL), pthread_join(thread, NULL);
        else attempt(NULL);
        printf("%s %.0f\n", code == MPIX_ERR_PROC_FAILED ? "failed" : "other", MPI_Wtime() * 1e6);
    }
    return MPI_Finalize();
}
