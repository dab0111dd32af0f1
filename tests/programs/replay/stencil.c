/* A stencil on two arrays that together take so many MiB, of which each step updates one band.
 * usage: stencil MIB */
#include <mpi.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { BAND = 2048, STEPS = 3 };

static void *allocate(size_t bytes) {
    void *block = malloc(bytes); /* the arrays */
    if (!block) MPI_Abort(MPI_COMM_WORLD, 9);
    return block;
}

/* Whatever is shared, a rank's own blocks are apart, and keep their contents until it calls MPI. */
static int heap_behaves(void) {
    void *aligned;
    char *small = malloc(100), *zeroed = calloc(3, 1 << 20);
    int is_right = zeroed[1 << 21] == 0 && posix_memalign(&aligned, 1 << 16, 2 << 20) == 0 && (uintptr_t)aligned % (1 << 16) == 0;
    strcpy(small, "kept");
    zeroed[1 << 21] = 1;
    char *large = realloc(realloc(small, 2 << 20), 9 << 20);
    is_right &= strcmp(large, "kept") == 0;
    free(large), free(zeroed), free(aligned);
    return is_right;
}

int main(int argc, char **argv) {
    int rank, size;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    size_t cells = ((size_t)atoi(argv[1]) << 20) / 2 / sizeof(double);
    double *arrays[2];
    for (int which = 0; which < 2; which++) arrays[which] = allocate(cells * sizeof(double));
    int *own = malloc(sizeof *own), is_right = arrays[0] != arrays[1] && heap_behaves();
    *own = rank;
    for (int step = 0; step < STEPS; step++) {
        double *now = arrays[step % 2], *next = arrays[1 - step % 2];
        MPI_Sendrecv(now + cells - 2, 1, MPI_DOUBLE, (rank + 1) % size, 0, now, 1, MPI_DOUBLE, (rank + size - 1) % size, 0,
                     MPI_COMM_WORLD, MPI_STATUS_IGNORE);
        size_t first = 1 + (size_t)rank * BAND % (cells - BAND - 2);
        for (size_t cell = first; cell < first + BAND; cell++) next[cell] = (now[cell - 1] + now[cell] + now[cell + 1]) / 3;
        is_right &= *own == rank;
        MPI_Allreduce(MPI_IN_PLACE, &is_right, 1, MPI_INT, MPI_LAND, MPI_COMM_WORLD);
    }
    if (rank == 0) puts(is_right ? "ok" : "wrong");
    free(arrays[0]), free(arrays[1]), free(own);
    MPI_Finalize();
    return 0;
}
