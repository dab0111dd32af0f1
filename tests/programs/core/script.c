/* Runs the operations that a script file gives each rank, and prints what each one saw.
 * usage: script FILE      Built with -DUNTIMED it prints no times, and needs only standard MPI.
 * Built with -DSURVIVE it recovers from failures. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#ifndef UNTIMED
#include <throng.h>
#endif

enum { SLOTS = 16, WORDS = 512 };
static long in_globals[SLOTS][WORDS];
static int error, rank, step, turns_in_globals;
static long long last_printed;

static long long picoseconds(void) { return (long long)(MPI_Wtime() * 1e12 + 0.5); }

static void compute(long long picos) {
#ifndef UNTIMED
    throng_compute(picos * 1e-12);
#endif
    (void)picos;
}

static void say_message(const MPI_Status *status, const long *data) {
    int words;
    if (error) return;
    MPI_Get_count(status, MPI_LONG, &words);
    printf(" %d/%d/%d", status->MPI_SOURCE, status->MPI_TAG, words);
    if (data) printf("=%ld", data[0] == data[words - 1] ? data[0] : -1);
}

/* Loops that only wait, each with its counter in another place. They give their number of turns. */
static long probe_until_found(int source, int tag, MPI_Comm comm, long most, int *flag, MPI_Status *status) {
    long turns = 0;
    do MPI_Iprobe(source, tag, comm, flag, status);
    while (!*flag && !error && ++turns != most);
    return turns;
}

static long probe_until(long long deadline, int source, int tag, MPI_Comm comm, int *flag, MPI_Status *status) {
    long *turns = calloc(1, sizeof *turns);
    do MPI_Iprobe(source, tag, comm, flag, status), ++*(volatile long *)turns;
    while (!*flag && !error && picoseconds() < deadline);
    long total = *turns;
    free(turns);
    return total;
}

static int test_all_and_probe(int count, MPI_Request *requests, MPI_Status *statuses) {
    int flag = 0;
    for (turns_in_globals = 0; !flag && !error; turns_in_globals++) {
        MPI_Iprobe(MPI_ANY_SOURCE, 9999, MPI_COMM_WORLD, &flag, MPI_STATUS_IGNORE);
        MPI_Testall(count, requests, &flag, statuses);
        if (!flag) nanosleep(&(struct timespec){0, 70}, NULL);
    }
    return turns_in_globals;
}

#ifdef SURVIVE
/* At its first error a rank has all the others give up too. The survivors then count themselves. */
static void note_error(MPI_Comm *comm, int *code, ...) { error = *code; }

static void recover(void) {
    for (int size = 0, flag = 0; !flag;) {
        MPI_Comm survivors;
        MPIX_Comm_shrink(MPI_COMM_WORLD, &survivors);
        MPI_Comm_set_errhandler(survivors, MPI_ERRORS_RETURN);
        flag = MPI_Allreduce(&(int){1}, &size, 1, MPI_INT, MPI_SUM, survivors) == MPI_SUCCESS;
        if (MPIX_Comm_agree(survivors, &flag) != MPI_SUCCESS) flag = 0;
        if (flag) printf("%d survives among %d t=%lld\n", rank, size, picoseconds());
    }
    MPI_Finalize();
    exit(0);
}

static void give_up(MPI_Comm comms[2]) {
    printf(" error %d t=%lld\n", error, picoseconds());
    for (int which = 0; which < 2; which++)
        if (comms[which] != MPI_COMM_NULL) MPIX_Comm_revoke(comms[which]);
    recover();
}
#endif

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    /* Real launchers mix the ranks' output unless each line is one write. */
    setvbuf(stdout, malloc(4096), _IOLBF, 4096);
    char *text = NULL;
    FILE *file = fopen(argv[1], "r");
    if (getdelim(&text, &(size_t){0}, 0, file) < 0) return 1;
    fclose(file);

    long on_stack[SLOTS][WORDS], out[SLOTS + 1][WORDS], *inbox[SLOTS], blocking[WORDS];
    MPI_Request requests[SLOTS];
    MPI_Status status, statuses[SLOTS];
    MPI_Comm comms[2] = {MPI_COMM_WORLD, MPI_COMM_NULL};
#ifdef SURVIVE
    MPI_Errhandler handler;
    MPI_Comm_create_errhandler(note_error, &handler);
    MPI_Comm_set_errhandler(MPI_COMM_WORLD, handler);
#endif
    int open = 0, closed = 0, flag, count, indices[SLOTS];
    for (char *line = strtok(text, "\n"); line; line = strtok(NULL, "\n")) {
        char op[16];
        int which = 0, peer = 0, tag = 0, words = 0, slot = 0;
        if (atoi(line) != rank) continue;
        sscanf(line, "%*d %15s %d %d %d %d %d", op, &which, &peer, &tag, &words, &slot);
#define IS(name) (strcmp(op, name) == 0)
        MPI_Comm comm = comms[which & 1];
        int source = peer < 0 ? MPI_ANY_SOURCE : peer, wanted = tag < 0 ? MPI_ANY_TAG : tag;
        long *data = out[IS("isend") || IS("issend") ? open : SLOTS];
        for (int word = 0; word < words; word++) data[word] = rank * 100000 + step;
        double mine = 1.0 / (3 + rank + step), result = 0;
        printf("%d.%04d %s", rank, step++, op);

        if (IS("compute")) compute(which * 1000LL);
        if (IS("sleep")) nanosleep(&(struct timespec){0, which}, NULL);
        if (IS("send")) MPI_Send(data, words, MPI_LONG, peer, tag, comm);
        if (IS("ssend")) MPI_Ssend(data, words, MPI_LONG, peer, tag, comm);
        if (IS("isend") || IS("issend")) {
            (IS("isend") ? MPI_Isend : MPI_Issend)(data, words, MPI_LONG, peer, tag, comm, &requests[open]);
            inbox[open++] = NULL;
        }
        if (IS("irecv")) {
            inbox[open] = open % 2 ? on_stack[open] : in_globals[open];
            MPI_Irecv(inbox[open], WORDS, MPI_LONG, source, wanted, comm, &requests[open]);
            open++;
        }
        if (IS("recv")) MPI_Recv(blocking, WORDS, MPI_LONG, source, wanted, comm, &status), say_message(&status, blocking);
        if (IS("probe")) MPI_Probe(source, wanted, comm, &status), say_message(&status, NULL);
        if (IS("iprobe")) {
            MPI_Iprobe(source, wanted, comm, &flag, &status);
            if (flag) say_message(&status, NULL);
        }
        if (IS("spin") || IS("timeout")) {
            printf(" %ld", IS("spin") ? probe_until_found(source, wanted, comm, slot, &flag, &status)
                                      : probe_until(last_printed + slot * 1000LL, source, wanted, comm, &flag, &status));
            if (flag) say_message(&status, NULL);
        }
        if (IS("cancel")) {
            MPI_Cancel(&requests[slot]);
            MPI_Wait(&requests[slot], &status);
            MPI_Test_cancelled(&status, &flag);
            /* Posted again, so that every message still has a receive. */
            if (flag && !error) printf(" cancelled"), MPI_Irecv(inbox[slot], WORDS, MPI_LONG, source, wanted, comm, &requests[slot]);
            else say_message(&status, inbox[slot]), inbox[slot] = NULL, closed++;
        }
        if (IS("waitall") || IS("testall")) {
            if (IS("waitall")) MPI_Waitall(open, requests, statuses);
            else printf(" %d", test_all_and_probe(open, requests, statuses));
            for (slot = 0; slot < open; slot++)
                if (inbox[slot]) say_message(&statuses[slot], inbox[slot]);
            open = closed = 0;
        }
        if (IS("waitany") || IS("waitsome") || IS("testany") || IS("testsome")) {
            for (int polls = 0; closed < open && !error; polls++) {
                if (IS("waitany")) MPI_Waitany(open, requests, indices, statuses), count = 1;
                if (IS("testany")) MPI_Testany(open, requests, indices, &count, statuses);
                if (IS("waitsome")) MPI_Waitsome(open, requests, &count, indices, statuses);
                if (IS("testsome")) MPI_Testsome(open, requests, &count, indices, statuses);
                for (int nth = 0; nth < count && !error; nth++, closed++) {
                    printf(" [%d@%d]", indices[nth], polls);
                    if (inbox[indices[nth]]) say_message(&statuses[nth], inbox[indices[nth]]);
                }
            }
            open = closed = 0;
        }
        if (IS("barrier")) MPI_Barrier(comm);
        if (IS("allreduce")) MPI_Allreduce(&mine, &result, 1, MPI_DOUBLE, MPI_SUM, comm);
        if (IS("reduce")) MPI_Reduce(&mine, &result, 1, MPI_DOUBLE, MPI_SUM, peer, comm);
        if (IS("bcast")) result = mine, MPI_Bcast(&result, 1, MPI_DOUBLE, peer, comm);
        if (IS("split")) {
            if (comms[1] != MPI_COMM_NULL) MPI_Comm_free(&comms[1]);
            MPI_Comm_split(MPI_COMM_WORLD, peer, tag, &comms[1]);
            /* Everyone goes on at a set time, so the reference need not know what a split costs. */
            if (which >= 0 && !error) compute(which * 1000000000LL - picoseconds());
        }
#ifdef SURVIVE
        if (error) give_up(comms);
#endif
#ifdef UNTIMED
        printf(" %.5f\n", result);
#else
        long bits;
        memcpy(&bits, &result, sizeof bits);
        printf(" %lx t=%lld\n", bits, last_printed = picoseconds());
#endif
    }
#ifdef SURVIVE
    recover();
#endif
    MPI_Finalize();
    return 0;
}
