/* Ranks work at random on static data of every kind, and on a copy of it in the heap, and compare the two.
   Arguments: the number of steps, and how many of them pass between a rank's rarer acts. */
#define _GNU_SOURCE
#include <aio.h>
#include <mpi.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#ifndef ZEROS
#define ZEROS (4 << 20)
#endif
enum { PAGE = 4096, PIECE = 200, ZONES = 4 };
static unsigned char zeros[ZEROS], table[300000] = {1, [150000] = 2}, small[40000] = {3};
static unsigned char guarded[3 * PAGE] __attribute__((aligned(PAGE)));
static __thread unsigned char local[20000];

typedef struct { unsigned char *live, *copy; size_t len; } Zone;
typedef struct { unsigned char *live, *copy; } Place;
typedef struct { Zone zones[ZONES]; unsigned seed; int wrong, file; } State;

/* Without -fpie, Throng's own calls of these then go through this program's tables. */
void *volatile taken[4];

static size_t draw(State *state, size_t below) { return rand_r(&state->seed) % below; }

/* Nearly always on one of a few pages, which change with the phase. */
static Place place(State *state, int phase, int anywhere) {
    Zone *zone = &state->zones[draw(state, ZONES)];
    size_t room = zone->len - PIECE, at = (phase * 37777 + draw(state, 2) * 9000 + draw(state, 500)) % room;
    if (anywhere) at = draw(state, 4) ? draw(state, room) : draw(state, 2) * room;
    return (Place){zone->live + at, zone->copy + at};
}

static void fill(unsigned char *bytes, int value) {
    for (int i = 0; i < PIECE; i++) bytes[i] = value + i;
}

static void *fill_in_thread(void *bytes) { return fill(bytes, 77), NULL; }

/* Each has the kernel, a child or a thread use the bytes. */
static void rare_act(State *state, Place from, Place to) {
    unsigned char bytes[PIECE];
    int status, file = state->file;
    pthread_t thread;
    memcpy(bytes, from.copy, PIECE);
    switch (draw(state, 6)) {
    case 0:
        state->wrong += pwrite(file, from.live, PIECE, 0) != PIECE || pread(file, to.live, PIECE, 0) != PIECE;
        break;
    case 1:
        state->wrong += lseek(file, 0, SEEK_SET) || writev(file, &(struct iovec){from.live, PIECE}, 1) != PIECE;
        state->wrong += preadv(file, &(struct iovec){to.live, PIECE}, 1, 0) != PIECE;
        break;
    case 2:
        if (!fork()) _exit(memcmp(from.live, from.copy, PIECE) != 0);
        state->wrong += wait(&status) < 0 || status;
        return;
    case 3:
        pthread_create(&thread, NULL, fill_in_thread, to.live), pthread_join(thread, NULL);
        fill(bytes, 77);
        break;
    case 4: {
        struct aiocb request = {.aio_fildes = file, .aio_buf = to.live, .aio_nbytes = PIECE};
        state->wrong += pwrite(file, bytes, PIECE, 0) != PIECE || aio_read(&request);
        while (aio_error(&request)) continue;
        break;
    }
    default: /* This needs no page, and must leave them as they are. */
        state->wrong += pwrite(file, bytes, PIECE, 0) != PIECE || pread(file, bytes, PIECE, 0) != PIECE;
        memcpy(to.live, bytes, PIECE);
    }
    memcpy(to.copy, bytes, PIECE);
}

/* The protection of the mapping that holds an address. */
static char *protection(void *address, char *text) {
    FILE *maps = fopen("/proc/self/maps", "r");
    for (void *start, *end; fscanf(maps, "%p-%p %4s%*[^\n]", &start, &end, text) == 3;)
        if (start <= address && address < end) break;
    return fclose(maps), text;
}

int main(int argc, char **argv) {
    int rank, size, steps = atoi(argv[1]), rarity = atoi(argv[2]), closed = 0;
    char text[5];
    taken[0] = (void *)malloc, taken[1] = (void *)free, taken[2] = (void *)memcpy, taken[3] = (void *)mprotect;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    State state = {{{zeros, 0, sizeof zeros}, {table, 0, sizeof table}, {small, 0, sizeof small}, {local, 0, sizeof local}},
                   rank, 0, memfd_create("scratch", 0)};
    int protects = argc > 3, next = (rank + 1) % size, previous = (rank + size - 1) % size;
    if (protects) mprotect(guarded + PAGE, PAGE, PROT_READ | PROT_WRITE | PROT_EXEC);

    /* The last rank waits until the others are half way, and the one before it leaves then. */
    int token = 0, ring = size - 2;
    if (rank == size - 1) MPI_Recv(&token, 1, MPI_INT, 0, 1, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    if (rank == size - 2) MPI_Recv(&token, 1, MPI_INT, 0, 1, MPI_COMM_WORLD, MPI_STATUS_IGNORE), steps = 0;
    if (rank < ring) next = (rank + 1) % ring, previous = (rank + ring - 1) % ring;
    else next = previous = rank, steps /= 100;
    if (!steps) return MPI_Finalize();
    for (int zone = 0; zone < ZONES; zone++) state.zones[zone].copy = calloc(1, state.zones[zone].len);
    state.zones[1].copy[0] = 1, state.zones[1].copy[150000] = 2, state.zones[2].copy[0] = 3;

    for (int step = 0; step < steps; step++) {
        int phase = step * 4 / steps;
        Place mine = place(&state, phase, !draw(&state, rarity)), in = place(&state, phase, !draw(&state, rarity));
        state.wrong += memcmp(mine.live, mine.copy, PIECE) != 0;
        fill(mine.live, step * 3 + rank), fill(mine.copy, step * 3 + rank);
        unsigned char out[PIECE];
        fill(out, step + rank), fill(in.copy, step + previous);
        MPI_Sendrecv(out, PIECE, MPI_BYTE, next, 0, in.live, PIECE, MPI_BYTE, previous, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
        state.wrong += memcmp(in.live, in.copy, PIECE) != 0;
        if (!draw(&state, rarity)) rare_act(&state, place(&state, phase, 1), place(&state, phase, 1));
        if (rank == 0 && step % (steps / 20) == 9) closed += protection(zeros + ZEROS / 2, text)[0] == '-';
        for (int late = ring; rank == 0 && step == steps / 2 && late < size; late++)
            MPI_Send(&token, 1, MPI_INT, late, 1, MPI_COMM_WORLD);
    }
    for (int zone = 0; zone < ZONES; zone++)
        state.wrong += memcmp(state.zones[zone].live, state.zones[zone].copy, state.zones[zone].len) != 0;
    if (protects) state.wrong += strcmp(protection(guarded + PAGE, text), "rwxp") != 0;
    if (state.wrong) printf("rank %d has %d wrong\n", rank, state.wrong);
    if (rank == 0) printf("pages were %s\n", closed ? "closed" : "open");
    return MPI_Finalize();
}
