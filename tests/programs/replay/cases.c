/* Small programs whose replays have a closed form. usage: cases NAME [NUMBER] */
#include <mpi.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <throng.h>
#include <time.h>

static int rank, size;
static char data[1 << 20];

/* Each step computes for 100 us, and then 1000 bytes go there and back. */
static void pingpong(int steps) {
    for (int step = 0; step < steps; step++) {
        throng_compute(100e-6);
        if (rank == 0) MPI_Send(data, 1000, MPI_BYTE, 1, 0, MPI_COMM_WORLD);
        MPI_Recv(data, 1000, MPI_BYTE, 1 - rank, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
        if (rank == 1) MPI_Send(data, 1000, MPI_BYTE, 0, 0, MPI_COMM_WORLD);
    }
}

/* Rank 1's megabyte and rank 2's late word race to rank 0, which works for 1 ms after the first. Many calls come
 * between the posting of the first receive and its end. */
static void race(void) {
    MPI_Request request;
    if (rank == 1) MPI_Send(data, 1000000, MPI_BYTE, 0, 0, MPI_COMM_WORLD);
    if (rank == 2) throng_compute(200e-6), MPI_Send(data, 0, MPI_BYTE, 0, 0, MPI_COMM_WORLD);
    if (rank != 0) return;
    MPI_Irecv(data, sizeof data, MPI_BYTE, MPI_ANY_SOURCE, 0, MPI_COMM_WORLD, &request);
    for (int call = 0; call < 20000; call++) MPI_Comm_size(MPI_COMM_WORLD, &size);
    MPI_Wait(&request, MPI_STATUS_IGNORE);
    throng_compute(1e-3);
    MPI_Recv(data, sizeof data, MPI_BYTE, MPI_ANY_SOURCE, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
}

/* One message each way, each awaited by a loop of polls. */
static void poll_for_messages(void) {
    MPI_Request request;
    int flag = 0;
    if (rank == 0) {
        MPI_Send(data, 0, MPI_BYTE, 1, 0, MPI_COMM_WORLD);
        MPI_Irecv(data, 0, MPI_BYTE, 1, 0, MPI_COMM_WORLD, &request);
        while (!flag) MPI_Test(&request, &flag, MPI_STATUS_IGNORE);
    } else {
        while (!flag) MPI_Iprobe(0, 0, MPI_COMM_WORLD, &flag, MPI_STATUS_IGNORE);
        MPI_Recv(data, 0, MPI_BYTE, 0, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
        MPI_Send(data, 0, MPI_BYTE, 0, 0, MPI_COMM_WORLD);
    }
}

static void write_a_file(void) {
    MPI_File file;
    MPI_Request request;
    MPI_File_open(MPI_COMM_WORLD, "written", MPI_MODE_CREATE | MPI_MODE_WRONLY, MPI_INFO_NULL, &file);
    MPI_File_iwrite_at(file, rank * 100, data, 100, MPI_BYTE, &request);
    MPI_Wait(&request, MPI_STATUS_IGNORE);
    MPI_File_close(&file);
}

/* Each step takes 1 ms, and the run is interrupted in step 10. */
static void interrupt(void) {
    for (int step = 0;; step++) {
        if (step == 10 && rank == 0) system("kill -TERM $PPID");
        throng_compute(1e-3);
        MPI_Barrier(MPI_COMM_WORLD);
    }
}

static void really_compute(void) {
    for (int step = 0; step < 20; step++) {
        for (volatile int turn = 0; turn < 20000; turn++) continue;
        MPI_Barrier(MPI_COMM_WORLD);
    }
}

/* Work that the ranks share, and a set-up on rank 0 that takes so many nanoseconds times the square of their number. */
static void quadratic(int nanoseconds) {
    if (rank == 0) throng_compute(1e-9 * nanoseconds * size * size); /* set-up */
    MPI_Bcast(data, 8, MPI_BYTE, 0, MPI_COMM_WORLD);
    for (int step = 0; step < 5; step++) {
        throng_compute(0.1 / size);
        MPI_Allreduce(MPI_IN_PLACE, data, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    }
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    int number = argc > 2 ? atoi(argv[2]) : 0;
#define IS(name) (strcmp(argv[1], name) == 0)
    if (IS("pingpong")) pingpong(number);
    if (IS("race")) race();
    if (IS("poll")) poll_for_messages();
    if (IS("file")) write_a_file();
    if (IS("interrupt")) interrupt();
    if (IS("compute")) really_compute();
    if (IS("quadratic")) quadratic(number);
    if (IS("cliff")) throng_compute(size < number ? 1e-3 : 5e-3);
    if (IS("deadlock")) throng_compute(1e-3), MPI_Barrier(MPI_COMM_WORLD), MPI_Recv(data, 1, MPI_BYTE, 0, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    if (IS("exchange")) {
        /* Each rank gives every other 1 MB, which a replay must not hold. */
        char *all = throng_shared_malloc("all", 1000000L * size);
        MPI_Alltoall(MPI_IN_PLACE, 0, MPI_BYTE, all, 1000000, MPI_BYTE, MPI_COMM_WORLD);
    }
    MPI_Finalize();
    return 0;
}
