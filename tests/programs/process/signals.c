/* Handlers, masks and timers are each rank's own. */
#include <errno.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

#include "verdict.h"

static volatile sig_atomic_t count;
static sigjmp_buf recovery;

static void once(int signal) { count += signal > 0; }
static void tenfold(int signal) { count += 10 * (signal > 0); }
static void recover(int signal) { siglongjmp(recovery, signal); }

static void handlers(void) {
    sigset_t set, pending;
    int number = 0;
    sigemptyset(&set), sigaddset(&set, SIGUSR1);
    signal(SIGUSR1, rank % 2 ? tenfold : once);
    if (rank % 2) sigprocmask(SIG_BLOCK, &set, NULL);
    meet();
    raise(SIGUSR1);
    meet();
    sigpending(&pending);
    CHECK(count == !(rank % 2) && sigismember(&pending, SIGUSR1) == rank % 2);
    sigprocmask(SIG_UNBLOCK, &set, NULL);
    CHECK(count == (rank % 2 ? 10 : 1));
    sigprocmask(SIG_BLOCK, &set, NULL);
    raise(SIGUSR1);
    CHECK(sigwait(&set, &number) == 0 && number == SIGUSR1);
    signal(SIGSEGV, recover);
    for (volatile int faults = 0; faults < 2; faults++) {
        if (!sigsetjmp(recovery, 1)) *(volatile int *)16 = 1, CHECK(0);
        meet();
    }
}

static int milliseconds(void) { return (int)(MPI_Wtime() * 1000); }

static void timers(void) {
    signal(SIGALRM, once);
    alarm(2);
    usleep(20000);
    meet();
    CHECK(alarm(0) == 2 && count == 0);
    int began = milliseconds();
    alarm(1 + rank % 2);
    CHECK(sleep(10) == 9u - rank % 2 && count == 1 && milliseconds() - began == 1000 * (1 + rank % 2));
    began = milliseconds();
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 100000}, {0, 100000}}, NULL);
    while (count < 6) pause();
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
    CHECK(milliseconds() - began == 500);
    timer_t timer;
    CHECK(timer_create(CLOCK_MONOTONIC, NULL, &timer) == 0);
    timer_settime(timer, 0, &(struct itimerspec){{0, 0}, {0, 1000}}, NULL);
    while (count < 7) continue;
    CHECK(timer_delete(timer) == 0);
}

static void unhandled(void) {
    if (rank == 1) alarm(1), sleep(2);
}

/* The test sends the signal when it has read the line. */
static void outside(void) {
    signal(SIGUSR2, once), signal(SIGTERM, once);
    meet();
    if (rank == 0) puts("armed"), fflush(stdout);
    for (int any = 0; !any; usleep(1000)) MPI_Allreduce(&(int){count}, &any, 1, MPI_INT, MPI_MAX, MPI_COMM_WORLD);
    for (int turns = 0; turns < 1000000 && !count; turns++) usleep(1000);
    CHECK(count == 1);
}

int main(int argc, char **argv) {
    begin(argc, argv, MPI_THREAD_SINGLE);
    MODE(handlers);
    MODE(timers);
    MODE(unhandled);
    MODE(outside);
    return verdict();
}
