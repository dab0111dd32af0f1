/* Files, and descriptors 0 to 2. */
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "verdict.h"

static char name[32], expected[200];

static int holds(const char *text) {
    char found[200] = "";
    FILE *file = fopen(name, "r");
    return file && fread(found, 1, sizeof found - 1, file) && !fclose(file) && !unlink(name) && !strcmp(found, text);
}

/* A stream, a descriptor, a copy and a fixed number, all open across other ranks' turns. */
static void files(void) {
    FILE *stream = fopen(name, "w");
    int fd = open(name, O_RDONLY), copy = dup(fd);
    char first[2] = "";
    CHECK(stream && fd >= 0 && dup2(fd, 9) == 9);
    fprintf(stream, "ab%d", rank);
    meet();
    fflush(NULL);
    CHECK(read(fd, first, 1) == 1);
    meet();
    CHECK(read(copy, first + 1, 1) == 1 && !memcmp(first, "ab", 2) && lseek(9, 0, SEEK_CUR) == 2);
    fputs(" end", stream);
    CHECK(close(fd) == 0 && close(copy) == 0 && close(9) == 0 && fclose(stream) == 0);
    sprintf(expected, "ab%d end", rank);
    CHECK(holds(expected));
}

static void routes(void) {
    int saved[] = {dup(1), dup(2)}, fd = open(name, O_CREAT | O_WRONLY | O_TRUNC, 0600);
    struct stat status;
    CHECK(dup2(fd, 1) == 1 && dup2(1, 2) == 2 && close(fd) == 0);
    meet();
    printf("%d\n", rank), fflush(stdout), dprintf(1, "direct\n");
    errno = ENOENT, perror("error");
    int is_file = fstat(1, &status) == 0 && S_ISREG(status.st_mode) && lseek(1, 0, SEEK_CUR) == status.st_size;
    int has_run = rank > 3 || system("echo child") == 0;
    meet();
    dup2(saved[0], 1), dup2(saved[1], 2), close(saved[0]), close(saved[1]);
    sprintf(expected, "%d\ndirect\nerror: %s\n%s", rank, strerror(ENOENT), rank > 3 ? "" : "child\n");
    CHECK(is_file && has_run && holds(expected));
}

static void lowest(void) {
    int got = -1;
    if (rank) close(1), CHECK(open(name, O_CREAT | O_WRONLY, 0600) == 1);
    meet();
    if (rank) printf("%d\n", rank), fflush(stdout), close(0), CHECK(open(name, O_RDONLY) == 0);
    meet();
    if (rank) CHECK(scanf("%d", &got) == 1 && got == rank);
}

static void variable(void) {
    if (rank) stdout = fopen("/dev/null", "w");
    meet();
    if (rank) puts("a silenced rank was heard");
}

static void prompt(void) {
    int answer = 0;
    if (rank == 0) printf("size? "), fflush(stdout), CHECK(scanf("%d", &answer) == 1 && answer == 7);
}

static void pipes(void) {
    int ends[2];
    CHECK(pipe(ends) == 0 || errno == EMFILE);
    meet();
}

static void abort_with_data(void) {
    fputs("kept", fopen(name, "w"));
    meet();
    if (rank == 0) MPI_Abort(MPI_COMM_WORLD, 9);
}

int main(int argc, char **argv) {
    begin(argc, argv, MPI_THREAD_SINGLE);
    sprintf(name, "log.%d", rank);
    MODE(files);
    MODE(routes);
    MODE(lowest);
    MODE(variable);
    MODE(prompt);
    MODE(pipes);
    MODE(abort_with_data);
    return verdict();
}
