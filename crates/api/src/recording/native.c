/* Logs each MPI call of one real process, for `throng record`, which turns the logs into a recording.
 * Wrappers that are generated from the API table follow this text. crates/recording/src/native.rs reads the log.
 *
 * The log is 64-bit words. A record opens with its kind in the lowest byte, and its number of further words above. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <execinfo.h>
#include <fcntl.h>
#include <link.h>
#include <mpi.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

/* The kinds of record. Those up to FIXED are calls: site, repeats, computation, duration, and tagged words. */
enum { REPLAYED, CHOSEN, FOUND, SEEN, FOUND_NOTHING, LOCAL, FIXED, START, SITE, CONCURRENT, FINISH };
/* A word is a tag and a value. The tag of a handle has its kind in the second byte, or 0 if it is predefined. */
enum { NUMBER, ACCESS, MATCHED, ANY_SOURCE, USES, MAY_USE, MAKES, MAKES_PERSISTENT, FREES, CANCELS, COMPLETES, END };
enum { COMM = 1 << 8, REQUEST = 2 << 8, MESSAGE = 3 << 8, WIN = 4 << 8, CANCELLED = 1 << 16, KEPT = 1 << 17 };
enum { FLUSH_WORDS = 1 << 15, FLUSH_NANOS = 100000000, BRIEF_NANOS = 200, SITES = 1 << 14, IDLE_SITES = 8, FEW = 32 };

struct call {
    int course, outer, count;
    int64_t site, computation, entered;
    size_t first_word;
    MPI_Request *requests, few_requests[FEW];
    MPI_Status *own_statuses, few_statuses[FEW];
};

static int log_file = -1, is_threaded, open_calls, has_cancelled, is_polling, idle_sites, site_count;
static int64_t started, last_return, last_flush, clock_cost;
static uint64_t *words;
static size_t word_count, word_room;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct site {
    void *address;
    const char *name;
    /* Negative for a call from a language binding, whose own caller is wanted. */
    int number;
} sites[SITES];
/* The turns of a loop of polls are summed, since there may be millions. */
static struct idle {
    int64_t course, site, repeats, computation, duration;
} idle[IDLE_SITES];
/* One more than the course of the call that this thread is in. */
static __thread __attribute__((tls_model("initial-exec"))) int inside;
/* The return address of the call that it is about to make. */
static __thread __attribute__((tls_model("initial-exec"))) void *caller;

static int64_t now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000LL + time.tv_nsec;
}

static void fail(const char *what) {
    fprintf(stderr, "throng: cannot record: %s: %m\n", what);
    _exit(1);
}

static void *must(void *block) {
    if (!block) fail("no memory");
    return block;
}

static void *next(const char *name) {
    void *function = dlsym(RTLD_NEXT, name);
    if (!function) fprintf(stderr, "throng: this MPI has no %s\n", name), _exit(1);
    return function;
}

static void put(uint64_t bits) {
    if (word_count == word_room) words = must(realloc(words, (word_room += word_room + FLUSH_WORDS) * sizeof *words));
    words[word_count++] = bits;
}

static void word(uint64_t tag, int64_t value) { put(tag), put(value); }

static void close_record(size_t first, int kind) { words[first] = kind | (word_count - first - 1) << 8; }

static void flush(void) {
    for (char *at = (char *)words, *end = (char *)(words + word_count); at < end;) {
        ssize_t written = write(log_file, at, end - at);
        if (written <= 0) fail("cannot write the log");
        at += written;
    }
    word_count = 0, last_flush = now();
}

static void put_text(const char *text) {
    for (size_t at = 0, length = strlen(text); at <= length; at += 8) {
        uint64_t bits = 0;
        memcpy(&bits, text + at, length - at < 8 ? length - at : 8);
        put(bits);
    }
}

static int number_of_site(void *address, const char *name, int may_be_binding) {
    size_t slot = ((uintptr_t)address ^ (uintptr_t)name) * 0x9e3779b97f4a7c15ULL >> 50;
    while (sites[slot].name && (sites[slot].address != address || sites[slot].name != name)) slot = (slot + 1) % SITES;
    if (!sites[slot].name) {
        /* Once the table is crowded, new places are told apart only by their function. */
        if (++site_count > SITES * 3 / 4 && address) return site_count--, number_of_site(NULL, name, 0);
        static int numbered;
        static char program[4096];
        Dl_info found;
        struct link_map *map = NULL;
        const char *module = address && dladdr1(address, &found, (void **)&map, RTLD_DL_LINKMAP) ? map->l_name : "?";
        if (!*module && readlink("/proc/self/exe", program, sizeof program - 1) > 0) module = program;
        sites[slot] = (struct site){address, name, strstr(module, "/libmpi") ? ~numbered : numbered};
        size_t first = word_count;
        put(0), put((uintptr_t)address - (map ? map->l_addr : 0)), put_text(name), put_text(module);
        close_record(first, SITE), numbered++;
    }
    int number = sites[slot].number;
    if (number >= 0 || !may_be_binding) return number;
    void *callers[12];
    int depth = backtrace(callers, 12), at = 0;
    while (at < depth && callers[at] != address) at++;
    while (++at < depth && number < 0) number = number_of_site(callers[at], name, 0);
    return number < 0 ? ~number : number;
}

static void lock(void) {
    if (is_threaded) pthread_mutex_lock(&mutex);
}

static void unlock(void) {
    if (is_threaded) pthread_mutex_unlock(&mutex);
}

static void open_call(struct call *call, int course, const char *name, void *address) {
    call->entered = now();
    call->course = course, call->outer = inside, call->requests = NULL, call->own_statuses = NULL;
    inside = course + 1;
    lock();
    int64_t gap = call->outer ? 0 : call->entered - last_return - clock_cost;
    call->computation = gap > 0 ? gap : 0;
    if (!call->outer) {
        last_return = call->entered;
        if (open_calls++) put(CONCURRENT);
    }
    call->site = number_of_site(address, name, 1);
    unlock();
}

/* The call has returned, and its words follow. Says whether it did what was asked. */
static int begin_words(struct call *call, int result) {
    int class = MPI_SUCCESS;
    inside = FIXED + 1;
    if (result != MPI_SUCCESS) PMPI_Error_class(result, &class);
    lock();
    call->first_word = word_count;
    for (int head = 0; head < 5; head++) put(0);
    if (class == MPI_SUCCESS || class == MPI_ERR_TRUNCATE || class == MPI_ERR_IN_STATUS) return 1;
    return call->course = FIXED, 0;
}

/* Says whether the call has gone into the sums of a loop of polls. */
static int is_summed(const struct call *call, int64_t duration) {
    if (!is_polling || call->computation > BRIEF_NANOS) return 0;
    int at = 0;
    while (at < idle_sites && idle[at].site != call->site) at++;
    if (at == IDLE_SITES) return 0;
    if (at == idle_sites) idle[idle_sites++] = (struct idle){call->course, call->site, 0, 0, 0};
    idle[at].repeats++, idle[at].computation += call->computation, idle[at].duration += duration;
    return 1;
}

/* Puts the sums in front of the record that starts at `first`. */
static void end_polling(size_t first) {
    size_t length = word_count - first, room = 5 * idle_sites;
    for (size_t more = 0; more < room; more++) put(0);
    memmove(words + first + room, words + first, length * sizeof *words);
    for (int at = 0; at < idle_sites; at++) idle[at].course |= 4 << 8;
    memcpy(words + first, idle, room * sizeof *words);
    is_polling = idle_sites = 0;
}

static void close_call(struct call *call) {
    size_t first = call->first_word;
    int64_t returned = now(), duration = returned - call->entered;
    int is_idle = call->course == FOUND_NOTHING || call->course == LOCAL;
    if (is_idle && is_summed(call, duration)) {
        word_count = first;
    } else {
        memcpy(words + first + 1, (int64_t[]){call->site, 1, call->computation, duration}, 4 * sizeof *words);
        close_record(first, call->course);
        if (!is_idle && is_polling) end_polling(first);
        is_polling |= call->course == FOUND_NOTHING;
    }
    if (word_count > FLUSH_WORDS || returned - last_flush > FLUSH_NANOS) flush(), returned = now();
    if (!call->outer) open_calls--, last_return = returned;
    unlock();
    if (call->requests != call->few_requests) free(call->requests);
    if (call->own_statuses != call->few_statuses) free(call->own_statuses);
    inside = call->outer;
}

static int64_t int_code(int number) { return number; }
static int64_t flag_code(int flag) { return flag != 0; }
static int64_t colour_code(int colour) { return colour == MPI_UNDEFINED ? -1 : colour; }
static int64_t tag_code(int tag) { return tag == MPI_ANY_TAG ? -1 : tag; }
static int64_t lock_type_code(int type) { return type == MPI_LOCK_SHARED; }
static int64_t peer_code(int peer) { return peer == MPI_ANY_SOURCE ? -1 : peer == MPI_PROC_NULL ? -2 : peer == MPI_ROOT ? -3 : peer; }

static int64_t assert_code(int given) {
    int modes[] = {MPI_MODE_NOCHECK, MPI_MODE_NOSTORE, MPI_MODE_NOPUT, MPI_MODE_NOPRECEDE, MPI_MODE_NOSUCCEED}, bits = 0;
    for (int bit = 0; bit < 5; bit++) bits |= !!(given & modes[bit]) << bit;
    return bits;
}

static void comm_word(int tag, MPI_Comm comm) {
    if (comm == MPI_COMM_NULL || comm == MPI_COMM_WORLD || comm == MPI_COMM_SELF) word(tag, (comm == MPI_COMM_WORLD) + 2 * (comm == MPI_COMM_SELF));
    else word(tag | COMM, (uintptr_t)comm);
}

static void message_word(int tag, MPI_Message message) {
    if (message == MPI_MESSAGE_NULL || message == MPI_MESSAGE_NO_PROC) word(tag, message == MPI_MESSAGE_NO_PROC);
    else word(tag | MESSAGE, (uintptr_t)message);
}

static void request_word(int tag, MPI_Request request) {
    if (request == MPI_REQUEST_NULL) word(tag, 0);
    else word(tag | REQUEST, (uintptr_t)request);
}

static void win_word(int tag, MPI_Win win) { word(tag | WIN, (uintptr_t)win); }

static void source_of(int source, const MPI_Status *status) {
    if (source == MPI_ANY_SOURCE) word(MATCHED, status->MPI_SOURCE);
    else word(NUMBER, peer_code(source));
}

static int64_t size_of(int64_t count, MPI_Datatype datatype) {
    MPI_Count size = 0;
    if (count != 0 && datatype != MPI_DATATYPE_NULL) PMPI_Type_size_x(datatype, &size);
    return count * size;
}

/* Its length, and then each difference between neighbours with how often it repeats. */
#define ARRAY(length, item)                                                      \
    do {                                                                         \
        int64_t items = (length), previous = 0;                                  \
        word(NUMBER, items);                                                     \
        for (int64_t at = 0; at < items; at++) {                                 \
            int64_t step = (item)-previous;                                      \
            if (at > 0 && words[word_count - 3] == (uint64_t)step) words[word_count - 1]++; \
            else word(NUMBER, step), word(NUMBER, 1);                            \
            previous += step;                                                    \
        }                                                                        \
    } while (0)

static int64_t sum(const int *items, int count) {
    int64_t total = 0;
    while (count > 0) total += items[--count];
    return total;
}

static int members(MPI_Comm comm) {
    int size;
    return PMPI_Comm_size(comm, &size), size;
}

static int is_inter(MPI_Comm comm) {
    int flag;
    return PMPI_Comm_test_inter(comm, &flag), flag;
}

static int peers(MPI_Comm comm) {
    int size;
    return is_inter(comm) ? (PMPI_Comm_remote_size(comm, &size), size) : members(comm);
}

static int rank_in(MPI_Comm comm) {
    int rank;
    return PMPI_Comm_rank(comm, &rank), rank;
}

static int is_root(MPI_Comm comm, int root) { return root == (is_inter(comm) ? MPI_ROOT : rank_in(comm)); }

static int degree(MPI_Comm comm, int is_outward) {
    int kind, in = 0, out = 0, weighted;
    PMPI_Topo_test(comm, &kind);
    if (kind == MPI_CART) return PMPI_Cartdim_get(comm, &in), 2 * in;
    if (kind == MPI_GRAPH) return PMPI_Graph_neighbors_count(comm, rank_in(comm), &in), in;
    PMPI_Dist_graph_neighbors_count(comm, &in, &out, &weighted);
    return is_outward ? out : in;
}

/* The caller frees them. */
static int *world_ranks(MPI_Group group, int *size) {
    MPI_Group world;
    PMPI_Group_size(group, size);
    int *ranks = must(calloc(2 * *size + 1, sizeof *ranks));
    for (int member = 0; member < *size; member++) ranks[*size + member] = member;
    PMPI_Comm_group(MPI_COMM_WORLD, &world);
    if (*size > 0) PMPI_Group_translate_ranks(group, *size, ranks + *size, world, ranks);
    PMPI_Group_free(&world);
    return ranks;
}

static void members_of(MPI_Group group) {
    int size, *ranks = world_ranks(group, &size);
    ARRAY(size, ranks[at]);
    free(ranks);
}

static int64_t colour_of(MPI_Comm comm) {
    if (comm == MPI_COMM_NULL) return -1;
    MPI_Group group;
    PMPI_Comm_group(comm, &group);
    int size, *ranks = world_ranks(group, &size), first = ranks[0];
    PMPI_Group_free(&group), free(ranks);
    return first;
}

/* Keeps the requests as they are before the call. Gives the statuses to pass, since a wildcard's match is in one. */
static MPI_Status *hold_requests(struct call *call, const MPI_Request *requests, int count, MPI_Status *statuses) {
    call->count = count = count > 0 && requests ? count : 0;
    call->requests = count > FEW ? must(malloc(count * sizeof *requests)) : call->few_requests;
    for (int at = 0; at < count; at++) call->requests[at] = requests[at];
    if (statuses) return statuses;
    return call->own_statuses = count > FEW ? must(malloc(count * sizeof *statuses)) : call->few_statuses;
}

/* `found` requests are done: the first ones, or those at `positions`. */
static void completed(struct call *call, int found, const int *positions, MPI_Status *statuses, int polls, int keeps) {
    int active = 0, done = 0;
    for (int nth = 0; nth < found; nth++) {
        MPI_Request request = call->requests[positions ? positions[nth] : nth];
        if (request == MPI_REQUEST_NULL) continue;
        int cancelled = 0;
        if (has_cancelled) PMPI_Test_cancelled(&statuses[nth], &cancelled);
        uint64_t source = (uint32_t)statuses[nth].MPI_SOURCE;
        word(COMPLETES | REQUEST | (cancelled ? CANCELLED : 0) | (keeps ? KEPT : 0) | source << 32, (uintptr_t)request);
        done++;
    }
    word(END, 0);
    for (int at = 0; positions && !polls && at < call->count; at++) active += call->requests[at] != MPI_REQUEST_NULL;
    call->course = !polls ? (active > 1 ? CHOSEN : REPLAYED) : !done ? FOUND_NOTHING : keeps ? SEEN : FOUND;
}

#define UNWRAP(...) __VA_ARGS__

/* Defines a function under both of its names, since Fortran bindings call the profiling one. So does MPI itself, and
 * those calls are not the program's. A call from a callback is, but is kept only if it `may_be_nested`. */
#define EXPORTED(symbol, result, parameters, arguments, may_be_nested, body)                                 \
    static result real_##symbol parameters {                                                                 \
        static result(*resolved) parameters;                                                                 \
        if (!resolved) resolved = (result(*) parameters)next("P" #symbol);                                   \
        return resolved arguments;                                                                           \
    }                                                                                                        \
    static result noted_##symbol parameters { UNWRAP body }                                                  \
    result own_##symbol parameters __asm__(#symbol);                                                         \
    result own_##symbol parameters {                                                                         \
        if (log_file < 0 || (inside && (!(may_be_nested) || inside == FIXED + 1))) return real_##symbol arguments; \
        caller = __builtin_return_address(0);                                                                \
        return noted_##symbol arguments;                                                                     \
    }                                                                                                        \
    result profiled_##symbol parameters __asm__("P" #symbol);                                                \
    result profiled_##symbol parameters {                                                                    \
        if (log_file < 0 || inside) return real_##symbol arguments;                                          \
        caller = __builtin_return_address(0);                                                                \
        return noted_##symbol arguments;                                                                     \
    }

#define UNREPLAYED(symbol, name, how, result, parameters, arguments)                                         \
    EXPORTED(symbol, result, parameters, arguments, 0,                                                       \
             (struct call call; open_call(&call, how, name, caller); result answer = real_##symbol arguments;  \
              begin_words(&call, MPI_SUCCESS); close_call(&call); return answer;))

#define WITH_WORDS(symbol, name, parameters, arguments, before, noting)                                        \
    EXPORTED(symbol, int, parameters, arguments, 1,                                                          \
             (struct call call; open_call(&call, REPLAYED, name, caller); UNWRAP before                        \
              int answer = real_##symbol arguments;                                                          \
              if (begin_words(&call, answer)) do { UNWRAP noting } while (0);                                \
              close_call(&call); return answer;))

/* The run is timed from here, with all ranks together. */
static int start(int result) {
    const char *folder = getenv("RECORDED_BY_THRONG");
    if (result != MPI_SUCCESS || !folder || log_file >= 0) return result;
    char path[4200];
    int level, rank = rank_in(MPI_COMM_WORLD);
    snprintf(path, sizeof path, "%s/%d", folder, rank);
    int file = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (file < 0) fail("every rank must be able to write to the recording's folder");
    PMPI_Query_thread(&level);
    clock_cost = INT64_MAX;
    for (int trial = 0; trial < 100; trial++) {
        int64_t first = now(), cost = now() - first;
        if (cost < clock_cost) clock_cost = cost;
    }
    put(START | 1 << 8), put(members(MPI_COMM_WORLD));
    is_threaded = level != MPI_THREAD_SINGLE;
    PMPI_Barrier(MPI_COMM_WORLD);
    log_file = file;
    flush();
    started = last_return = now();
    return result;
}

static int finish(void) {
    if (log_file >= 0) {
        int64_t time = now();
        end_polling(word_count);
        put(FINISH | 2 << 8), put(time - last_return), put(time - started);
        flush(), close(log_file), log_file = -1;
    }
    return ((int (*)(void))next("PMPI_Finalize"))();
}

/* What has been logged is kept when the program ends in another way. */
__attribute__((destructor)) static void keep_log(void) {
    if (log_file >= 0 && !inside) flush();
}

static void forget_log(void) { log_file = -1; }

__attribute__((constructor)) static void leave_children_out(void) { pthread_atfork(NULL, NULL, forget_log); }

#define BY_HAND(symbol, parameters, answer)                    \
    int own_##symbol parameters __asm__(#symbol);              \
    int own_##symbol parameters { return answer; }             \
    int profiled_##symbol parameters __asm__("P" #symbol);     \
    int profiled_##symbol parameters { return answer; }

BY_HAND(MPI_Init, (int *argc, char ***argv), start(((int (*)(int *, char ***))next("PMPI_Init"))(argc, argv)))
BY_HAND(MPI_Init_thread, (int *argc, char ***argv, int wanted, int *given),
        start(((int (*)(int *, char ***, int, int *))next("PMPI_Init_thread"))(argc, argv, wanted, given)))
BY_HAND(MPI_Finalize, (void), finish())
BY_HAND(MPI_Abort, (MPI_Comm comm, int code), (keep_log(), ((int (*)(MPI_Comm, int))next("PMPI_Abort"))(comm, code)))

