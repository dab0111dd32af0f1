/* Steps of known work, each followed by a reduction, for checking how computation is measured.
 *
 * usage: steps KERNEL UNITS STEPS PATTERN [KIB]
 *   KERNEL   float, integer, allocate or cached; a unit of each takes about 0.1 us
 *   PATTERN  equal, slow (one rank has three times the work), ramp, growth, once, moving, or alone
 *   KIB      the most data that a rank of `cached` works on; 256 by default
 *
 * It prints the seconds that the steps took, and the units that the slowest rank of each step had in all.
 * With `alone`, under a real MPI, it times the kernel and prints the undisturbed seconds of a unit. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <x86intrin.h>

enum { BLOCK = 256 };

struct data {
    double *values;
    long blocks;
};

typedef double kernel(long units, struct data data);

static double floating(long units, struct data data) {
    double x = 1.5 + data.blocks;
    for (long i = 0; i < 50 * units; i++) x = x * 0.999999 + 1e-6;
    return x;
}

static double integer(long units, struct data data) {
    unsigned long a = data.blocks, b = 2, c = 3, d = 4;
    for (long i = 0; i < 80 * units; i++) {
        a ^= a << 13, a += i;
        b ^= b >> 7, b += a;
        c ^= c << 17, c += i;
        d ^= d >> 11, d += c;
    }
    return (a ^ b ^ c ^ d) & 1023;
}

static double allocate(long units, struct data data) {
    double sum = data.blocks;
    for (long unit = 0; unit < units; unit++) {
        char *volatile blocks[6];
        for (int i = 0; i < 6; i++) memset(blocks[i] = malloc(i ? 48 * i : 3000), i, 40);
        for (int i = 0; i < 6; i++) sum += blocks[i][8], free(blocks[i]);
    }
    return sum;
}

/* The blocks are visited out of order, so that the processor cannot fetch them ahead. */
static double cached(long units, struct data data) {
    for (long unit = 0; unit < units; unit++) {
        double *block = data.values + unit * 37 % data.blocks * BLOCK;
        for (int i = 0; i < BLOCK; i++) block[i * 9 % BLOCK] = block[i * 9 % BLOCK] * 0.5 + 1;
    }
    return data.values[0];
}

static long units_of(const char *pattern, long units, int rank, int size, int step, int steps) {
    if (!strcmp(pattern, "slow")) return rank == size * 2 / 3 ? 3 * units : units;
    if (!strcmp(pattern, "moving")) return rank == (step + 1) * 7919L % size ? 3 * units : units;
    if (!strcmp(pattern, "ramp")) return units + units * (rank + 1L) / size;
    if (!strcmp(pattern, "growth")) return units + 2 * units * step / steps;
    if (!strcmp(pattern, "once")) return rank == size / 3 && step == steps / 2 ? units + 50000 : units;
    return units;
}

static double real_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

static int rising(const void *a, const void *b) { return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b); }

/* The median of the timings that lie within a tenth of the fastest few. */
static double undisturbed(kernel *work, long units, int tries, struct data data) {
    double *ticks = malloc(tries * sizeof *ticks), began = real_seconds(), first = __rdtsc();
    for (int try = 0; try < tries; try++) {
        unsigned long start = (_mm_lfence(), __rdtsc());
        volatile double result = work(units, data);
        ticks[try] = (_mm_lfence(), __rdtsc() - start) + 0 * result;
    }
    double tick = (real_seconds() - began) / (__rdtsc() - first);
    qsort(ticks, tries, sizeof *ticks, rising);
    int quiet = 0;
    while (quiet < tries && ticks[quiet] <= 1.1 * ticks[tries / 500]) quiet++;
    return ticks[quiet / 2] * tick / units;
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    int rank, size, steps = atoi(argv[3]);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    const char *name = argv[1], *pattern = argv[4];
    kernel *work = *name == 'f' ? floating : *name == 'i' ? integer : *name == 'a' ? allocate : cached;
    long units = atol(argv[2]), most_blocks = (argc > 5 ? atol(argv[5]) : 256) * 1024 / (BLOCK * sizeof(double));

    struct data data = {NULL, units < most_blocks ? units : most_blocks};
    if (work == cached) {
        data.values = malloc(data.blocks * BLOCK * sizeof(double));
        for (long i = 0; i < data.blocks * BLOCK; i++) data.values[i] = i;
    }
    if (!strcmp(pattern, "alone")) {
        printf("%.6e 1\n", undisturbed(work, units, steps, data));
        return MPI_Finalize();
    }
    int *plan = malloc(steps * sizeof *plan);
    for (int step = 0; step < steps; step++) plan[step] = units_of(pattern, units, rank, size, step, steps);

    /* A rank's first touch of its memory is its own cost, and is left outside the steps. */
    double slowest = 0, mine[2] = {0, work(1, data)}, most[2];
    MPI_Barrier(MPI_COMM_WORLD);
    double start = MPI_Wtime();
    for (int step = 0; step < steps; step++) {
        mine[0] = plan[step];
        mine[1] = work(plan[step], data);
        MPI_Allreduce(mine, most, 2, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
        slowest += most[0];
    }
    double seconds = MPI_Wtime() - start;
    if (rank == 0) printf("%.9e %.0f\n", seconds, slowest);
    return MPI_Finalize();
}
