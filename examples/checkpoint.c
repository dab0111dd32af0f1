/* A job that saves its state at intervals, and goes on from the last whole checkpoint when it is started again.
 *
 *     throng run -n 64 --machine unreliable.toml --restarts 1000 examples/checkpoint.c WORK INTERVAL MIB
 *
 * WORK and INTERVAL are seconds of computation, and each rank's state has MIB mebibytes. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <throng.h>

/* The two generations take turns, so that a failure in the middle of a checkpoint leaves the one before. */
struct progress {
    double seconds;
    int generation;
};

static void transfer(int rank, int generation, const char *mode, char *state, size_t bytes) {
    char name[64];
    snprintf(name, sizeof name, "checkpoint-%d-%d", generation, rank);
    FILE *file = fopen(name, mode);
    size_t moved = !file ? 0 : *mode == 'w' ? fwrite(state, 1, bytes, file) : fread(state, 1, bytes, file);
    if (!file || fclose(file) != 0 || moved != bytes) perror(name), MPI_Abort(MPI_COMM_WORLD, 1);
}

/* Renaming is what makes a checkpoint count. */
static void commit(struct progress done) {
    FILE *file = fopen("checkpoint-next", "w");
    if (!file || fwrite(&done, sizeof done, 1, file) != 1 || fclose(file) != 0 ||
        rename("checkpoint-next", "checkpoint-latest") != 0)
        perror("checkpoint-next"), MPI_Abort(MPI_COMM_WORLD, 1);
}

int main(int argc, char **argv) {
    int rank;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    double work = argc > 1 ? atof(argv[1]) : 3600, interval = argc > 2 ? atof(argv[2]) : 600;
    size_t bytes = (size_t)((argc > 3 ? atof(argv[3]) : 1) * (1 << 20));
    char *state = calloc(bytes, 1);

    struct progress done = {0, 0};
    FILE *file = rank == 0 ? fopen("checkpoint-latest", "r") : NULL;
    if (file && fread(&done, sizeof done, 1, file) != 1) done.seconds = 0;
    if (file) fclose(file);
    MPI_Bcast(&done, sizeof done, MPI_BYTE, 0, MPI_COMM_WORLD);
    if (done.seconds > 0) transfer(rank, done.generation, "r", state, bytes);

    for (; work - done.seconds > interval; MPI_Barrier(MPI_COMM_WORLD)) {
        throng_compute(interval);
        done = (struct progress){done.seconds + interval, !done.generation};
        transfer(rank, done.generation, "w", state, bytes);
        MPI_Barrier(MPI_COMM_WORLD);
        if (rank == 0) commit(done);
    }
    throng_compute(work - done.seconds);
    MPI_Barrier(MPI_COMM_WORLD);

    /* The next run starts afresh. */
    if (rank == 0) remove("checkpoint-latest"), printf("%g s of work took %g s\n", work, MPI_Wtime());
    for (int generation = 0; generation < 2; generation++) {
        char name[64];
        snprintf(name, sizeof name, "checkpoint-%d-%d", generation, rank);
        remove(name);
    }
    free(state);
    return MPI_Finalize();
}
