/* What a process has to itself, beside its memory. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <locale.h>
#include <netdb.h>
#include <pthread.h>
#include <pwd.h>
#include <sched.h>
#include <search.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "verdict.h"

static char text[300];

#define FORMAT(...) (snprintf(text, sizeof text, __VA_ARGS__), text)

static int number(const char *name) { return getenv(name) ? atoi(getenv(name)) : -1; }

static void environment(void) {
    MPI_Comm node;
    int local_rank, local_size;
    MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, rank, MPI_INFO_NULL, &node);
    MPI_Comm_rank(node, &local_rank), MPI_Comm_size(node, &local_size);
    setenv("DEVICE", FORMAT("%d", rank), 1);
    if (rank % 2) unsetenv("PATH"), putenv("ODD=1"), setenv("TZ", "XXX-3", 1);
    else setenv("TZ", "UTC0", 1);
    tzset();
    meet();
    CHECK(number("PMI_RANK") == rank && number("PMI_SIZE") == size && number("DEVICE") == rank);
    CHECK(number("MPI_LOCALRANKID") == local_rank && number("MPI_LOCALNRANKS") == local_size);
    CHECK(!getenv("PATH") == rank % 2 && !getenv("ODD") != rank % 2);
    struct tm epoch;
    CHECK(localtime_r(&(time_t){0}, &epoch)->tm_hour == 3 * (rank % 2));
    if (rank < 4) CHECK(system(FORMAT("test $DEVICE$PMI_RANK = %d%d", rank, rank)) == 0);
}

static void identity(void) {
    char host[MPI_MAX_PROCESSOR_NAME], by_mpi[MPI_MAX_PROCESSOR_NAME];
    struct utsname system;
    int len;
    gethostname(host, sizeof host), uname(&system), MPI_Get_processor_name(by_mpi, &len);
    CHECK(!strcmp(host, by_mpi) && !strcmp(host, system.nodename) && kill(getpid(), 0) == 0);
    CHECK(access(FORMAT("/proc/%d/status", getpid()), R_OK) == 0);
    int fd = open(FORMAT("scratch.%d", getpid()), O_CREAT | O_EXCL | O_WRONLY, 0600);
    meet();
    CHECK(fd >= 0 && close(fd) == 0 && unlink(text) == 0);
}

static void children(void) {
    pid_t parent = getpid(), child = rank < 4 ? fork() : -1;
    if (child == 0) _exit(getppid() == parent ? rank : 99);
    meet();
    int status;
    if (rank == 3) CHECK(wait(&status) == child && WEXITSTATUS(status) == rank);
    meet();
    if (rank < 3) CHECK(wait(&status) == child && WEXITSTATUS(status) == rank);
    CHECK(wait(&status) == -1);
}

static void settings(void) {
    cpu_set_t first, now;
    sched_getaffinity(0, sizeof first, &first);
    CPU_ZERO(&now);
    CPU_SET(0, &now);
    umask(rank % 64);
    if (rank % 2) CHECK(setlocale(LC_ALL, "C.UTF-8") && sched_setaffinity(0, sizeof now, &now) == 0);
    meet();
    sched_getaffinity(0, sizeof now, &now);
    CHECK((int)umask(022) == rank % 64 && CPU_COUNT(&now) == (rank % 2 ? 1 : CPU_COUNT(&first)));
    CHECK((MB_CUR_MAX > 1) == rank % 2 && !strcmp(setlocale(LC_CTYPE, NULL), rank % 2 ? "C.UTF-8" : "C"));
}

static void buffers(void) {
    time_t when = 86400L * 366 * rank;
    struct tm expected, *broken_down = gmtime(&when);
    char *date = asctime(broken_down), *digits = l64a(rank + 1);
    struct passwd *user = getpwuid(rank % 2);
    pthread_key_t *key = malloc(sizeof *key);
    CHECK(pthread_key_create(key, NULL) == 0 && pthread_setspecific(*key, &when) == 0);
    CHECK(hcreate(10) && hsearch((ENTRY){"key", (void *)when}, ENTER));
    meet();
    CHECK(broken_down->tm_year == gmtime_r(&when, &expected)->tm_year && !strcmp(date, asctime_r(&expected, text)));
    CHECK(a64l(digits) == rank + 1 && (!user || (int)user->pw_uid == rank % 2));
    CHECK(hsearch((ENTRY){"key", NULL}, FIND)->data == (void *)when && pthread_getspecific(*key) == &when);
}

static void directory(void) {
    CHECK(mkdir(FORMAT("folder.%d", rank), 0700) == 0 && chdir(text) == 0);
    CHECK(rmdir(FORMAT("../folder.%d", rank)) == 0);
    meet();
    CHECK(!getcwd(text, sizeof text) && !fopen("file", "w"));
}

static void locks(void) {
    int fd = open("counter", O_CREAT | O_RDWR, 0600);
    for (int way = 0; way < 2; way++) {
        int count = 0;
        CHECK((way ? flock(fd, LOCK_EX) : lockf(fd, F_LOCK, 0)) == 0 && pread(fd, &count, sizeof count, 0) >= 0);
        usleep(100);
        count++;
        CHECK(pwrite(fd, &count, sizeof count, 0) > 0 && (way ? flock(fd, LOCK_UN) : lockf(fd, F_ULOCK, 0)) == 0);
        meet();
        CHECK(pread(fd, &count, sizeof count, 0) > 0 && count == (way + 1) * size);
        meet();
    }
}

static long resident_megabytes(void) {
    struct rusage usage;
    return getrusage(RUSAGE_SELF, &usage), usage.ru_maxrss >> 10;
}

static void use_stack(size_t bytes, size_t stride) {
    volatile char array[bytes];
    for (size_t at = bytes; at >= stride; at -= stride) array[at - 1] = rank;
    meet();
    for (size_t at = bytes; at >= stride; at -= stride) CHECK(array[at - 1] == (char)rank);
}

static void deep(void) { use_stack(32 << 20, 4096); }

static void untouched(void) {
    char *memory;
    MPI_Alloc_mem(8 << 20, MPI_INFO_NULL, &memory);
    memory[3 << 20] = 1;
    use_stack(1 << 20, 256 << 10);
    CHECK(resident_megabytes() < 200);
}

/* Works only with a process for each rank. */
static void session(void) {
    pid_t next = 0, own = getpid();
    signal(SIGUSR1, SIG_IGN);
    MPI_Sendrecv(&own, 1, MPI_INT, (rank + 1) % size, 0, &next, 1, MPI_INT, MPI_ANY_SOURCE, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    CHECK(kill(next, SIGUSR1) == 0);
}

int main(int argc, char **argv) {
    begin(argc, argv, MPI_THREAD_SINGLE);
    MODE(environment);
    MODE(identity);
    MODE(children);
    MODE(settings);
    MODE(buffers);
    MODE(directory);
    MODE(locks);
    MODE(deep);
    MODE(untouched);
    MODE(session);
    return verdict();
}
