/* Every rank writes so many bytes in one way and reads them back, and prints the picoseconds that each step took.
 * usage: files posix|stdio|mpi|mpi-later|shared BYTES      With `shared`, all write one file, and read nothing. */
#include <fcntl.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <throng.h>
#include <unistd.h>

static double since;

static long long lap(void) {
    double took = MPI_Wtime() - since;
    MPI_Barrier(MPI_COMM_WORLD);
    /* All start the next step at one instant. */
    since = MPI_Wtime() + 1;
    MPI_Allreduce(MPI_IN_PLACE, &since, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
    throng_compute(since - MPI_Wtime());
    return (long long)(took * 1e12 + 0.5);
}

int main(int argc, char **argv) {
    int rank, bytes = atoi(argv[2]);
    long long opening, writing, reading = 0;
    char name[32], *data = throng_shared_malloc("data", bytes), last = 0;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    sprintf(name, "data-%d", rank);
    data[bytes - 1] = 7;
    if (!strcmp(argv[1], "posix")) {
        int fd = open(name, O_CREAT | O_RDWR, 0600);
        opening = lap();
        if (write(fd, data, bytes) != bytes) return 1;
        writing = lap();
        char *back = malloc(bytes);
        if (pread(fd, back, bytes, 0) != bytes) return 1;
        reading = lap(), last = back[bytes - 1];
    } else if (!strcmp(argv[1], "stdio")) {
        FILE *file = fopen(name, "w+");
        opening = lap();
        if (fwrite(data, bytes, 1, file) != 1 || fflush(file) != 0 || ftell(file) != bytes) return 1;
        writing = lap();
        char *back = malloc(bytes);
        rewind(file);
        if (fread(back, bytes, 1, file) != 1) return 1;
        reading = lap(), last = back[bytes - 1];
    } else {
        MPI_File file;
        MPI_Request request;
        int is_shared = !strcmp(argv[1], "shared");
        MPI_File_open(is_shared ? MPI_COMM_WORLD : MPI_COMM_SELF, is_shared ? "/dev/null" : name,
                      MPI_MODE_CREATE | MPI_MODE_RDWR, MPI_INFO_NULL, &file);
        opening = lap();
        if (!strcmp(argv[1], "mpi-later")) {
            MPI_File_iwrite_at(file, 0, data, bytes, MPI_BYTE, &request);
            throng_compute(1e-3);
            MPI_Wait(&request, MPI_STATUS_IGNORE);
        } else {
            MPI_File_write_at(file, is_shared ? (MPI_Offset)rank * bytes : 0, data, bytes, MPI_BYTE, MPI_STATUS_IGNORE);
        }
        writing = lap();
        if (!is_shared) {
            char *back = malloc(bytes);
            MPI_File_read_at(file, 0, back, bytes, MPI_BYTE, MPI_STATUS_IGNORE);
            reading = lap(), last = back[bytes - 1];
        }
        MPI_File_close(&file);
    }
    printf("%d %lld %lld %lld %d\n", rank, opening, writing, reading, last);
    return MPI_Finalize();
}
