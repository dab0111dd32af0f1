/* What ULFM promises, whatever the timing. Each scene needs 5 ranks, and prints the same on any MPI that has it.
 * usage: ulfm SCENE */
#include <mpi.h>
#ifdef OPEN_MPI
#include <mpi-ext.h>
#endif
#include <signal.h>
#include <stdio.h>
#include <string.h>

static MPI_Comm comm;
static int rank, value;

static const char *name(int code) {
    MPI_Error_class(code, &code);
    return code == MPI_SUCCESS                    ? "success"
           : code == MPIX_ERR_PROC_FAILED         ? "failed"
           : code == MPIX_ERR_PROC_FAILED_PENDING ? "pending"
           : code == MPIX_ERR_REVOKED             ? "revoked"
           : code == MPI_ERR_IN_STATUS            ? "in status"
                                                  : "other";
}

#define SAY(format, ...) (printf("%d " format "\n", rank, __VA_ARGS__), fflush(stdout))
#define TRY(label, call) SAY("%s: %s", label, name(call))

static void die_if(int condition) {
    /* Unlike a barrier, this succeeds for all before any has died. */
    MPIX_Comm_agree(comm, &(int){1});
    if (condition) raise(SIGKILL);
}

static int receive_from(int source) { return MPI_Recv(&value, 1, MPI_INT, source, 0, comm, MPI_STATUS_IGNORE); }

static void say_group(const char *label, MPI_Group group) {
    MPI_Group all;
    int size, first = -1;
    MPI_Comm_group(comm, &all);
    MPI_Group_size(group, &size);
    if (size > 0) MPI_Group_translate_ranks(group, 1, &(int){0}, all, &first);
    SAY("%s: %d, first %d", label, size, first);
}

static void transfers(void) {
    MPI_Request request;
    die_if(rank == 2);
    TRY("receive", receive_from(2));
    TRY("synchronous send", MPI_Ssend(&value, 1, MPI_INT, 2, 0, comm));
    TRY("start a receive", MPI_Irecv(&value, 1, MPI_INT, 2, 0, comm, &request));
    TRY("wait", MPI_Wait(&request, MPI_STATUS_IGNORE));
    TRY("probe", MPI_Probe(2, 0, comm, MPI_STATUS_IGNORE));
    TRY("among survivors", MPI_Sendrecv(&rank, 1, MPI_INT, 4 - rank, 1, &value, 1, MPI_INT, 4 - rank, 1, comm, MPI_STATUS_IGNORE));
    SAY("got %d", value);
    TRY("barrier", MPI_Barrier(comm));
}

static void wildcards(void) {
    die_if(rank == 4);
    if (rank == 1) receive_from(0), MPI_Send(&(int){42}, 1, MPI_INT, 0, 0, comm);
    if (rank != 0) return;
    MPI_Request request;
    MPI_Status status;
    MPI_Group group;
    TRY("blocking", receive_from(MPI_ANY_SOURCE));
    MPI_Irecv(&value, 1, MPI_INT, MPI_ANY_SOURCE, 0, comm, &request);
    TRY("wait", MPI_Wait(&request, &status));
    SAY("still active: %d", request != MPI_REQUEST_NULL);
    MPIX_Comm_failure_get_acked(comm, &group), say_group("acknowledged before", group);
    MPIX_Comm_get_failed(comm, &group), say_group("failed", group);
    MPIX_Comm_failure_ack(comm);
    MPIX_Comm_failure_get_acked(comm, &group), say_group("acknowledged after", group);
    MPI_Send(&rank, 1, MPI_INT, 1, 0, comm);
    TRY("wait again", MPI_Wait(&request, &status));
    SAY("got %d from %d", value, status.MPI_SOURCE);
}

static void revocation(void) {
    int flag;
    MPIX_Comm_is_revoked(comm, &flag), SAY("revoked before: %d", flag);
    die_if(0);
    if (rank == 0) TRY("revoke", MPIX_Comm_revoke(comm));
    else TRY("receive", receive_from(0));
    MPIX_Comm_is_revoked(comm, &flag), SAY("revoked after: %d", flag);
    TRY("send", MPI_Send(&value, 1, MPI_INT, 0, 0, comm));
    TRY("allreduce", MPI_Allreduce(&rank, &value, 1, MPI_INT, MPI_SUM, comm));
    flag = ~(1 << rank);
    TRY("agree", MPIX_Comm_agree(comm, &flag));
    SAY("on %d", flag);
    TRY("the world", MPI_Barrier(MPI_COMM_WORLD));
}

static void agreement(void) {
    MPI_Request request;
    int flag = 0xff ^ 1 << rank, acknowledged;
    die_if(rank == 1);
    TRY("agree", MPIX_Comm_agree(comm, &flag));
    SAY("on %#x", flag);
    MPIX_Comm_ack_failed(comm, 0, &acknowledged), SAY("acknowledged before: %d", acknowledged);
    MPIX_Comm_ack_failed(comm, 5, &acknowledged), SAY("acknowledged after: %d", acknowledged);
    flag = rank == 3 ? 6 : 7;
    MPIX_Comm_iagree(comm, &flag, &request);
    TRY("agree again", MPI_Wait(&request, MPI_STATUS_IGNORE));
    SAY("on %d", flag);
}

static void shrinking(void) {
    for (int victim = 0; victim < 4; victim += 3) {
        MPI_Comm survivors;
        int size, place;
        die_if(rank == victim);
        if (MPI_Allreduce(&rank, &value, 1, MPI_INT, MPI_SUM, comm) != MPI_SUCCESS) MPIX_Comm_revoke(comm);
        TRY("shrink", MPIX_Comm_shrink(comm, &survivors));
        MPI_Comm_free(&comm);
        comm = survivors;
        MPI_Comm_size(comm, &size), MPI_Comm_rank(comm, &place);
        TRY("allreduce", MPI_Allreduce(&rank, &value, 1, MPI_INT, MPI_SUM, comm));
        SAY("is %d of %d, whose sum is %d", place, size, value);
    }
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_set_errhandler(MPI_COMM_WORLD, MPI_ERRORS_RETURN);
    MPI_Comm_dup(MPI_COMM_WORLD, &comm);
#define SCENE(scene) if (!strcmp(argv[1], #scene)) scene()
    SCENE(transfers); SCENE(wildcards); SCENE(revocation); SCENE(agreement); SCENE(shrinking);
    /* No survivor leaves while another still needs it. */
    MPIX_Comm_agree(comm, &(int){1});
    return MPI_Finalize();
}
