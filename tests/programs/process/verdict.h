/* For programs that check themselves: each prints "ok" once, or the checks that failed. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int rank, size, failures;
static const char *mode = "";

#define CHECK(condition) \
    ((condition) ? (void)0 : (void)(failures++, fprintf(stderr, "rank %d, line %d: %s\n", rank, __LINE__, #condition)))
#define MODE(name) if (!strcmp(mode, #name)) name()

static void begin(int argc, char **argv, int level) {
    int provided;
    MPI_Init_thread(&argc, &argv, level, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    CHECK(provided >= level);
    if (argc > 1) mode = argv[1];
}

/* Every other rank runs before this returns. */
static void meet(void) { MPI_Barrier(MPI_COMM_WORLD); }

static int verdict(void) {
    int all;
    MPI_Allreduce(&failures, &all, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
    if (rank == 0) printf(all ? "%s failed\n" : "%s ok\n", mode);
    MPI_Finalize();
    return all != 0;
}
