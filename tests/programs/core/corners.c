/* Rules of the standard that only an unusual program meets. Needs two ranks; prints "ok" on each. */
#include <assert.h>
#include <mpi.h>
#include <stdio.h>
#include <string.h>

static int refuse_copy(MPI_Datatype type, int key, void *state, void *in, void *out, int *flag) {
    return MPI_ERR_OTHER;
}

static void a_failed_copy_gives_the_null_type(void) {
    MPI_Datatype type, copy = MPI_INT;
    int key;
    MPI_Type_dup(MPI_INT, &type);
    MPI_Type_create_keyval(refuse_copy, MPI_TYPE_NULL_DELETE_FN, &key, NULL);
    MPI_Type_set_attr(type, key, NULL);
    assert(MPI_Type_dup(type, &copy) != MPI_SUCCESS && copy == MPI_DATATYPE_NULL);
}

static void a_freed_communicator_stays_invalid(void) {
    MPI_Comm comm, stale;
    MPI_Comm_dup(MPI_COMM_WORLD, &comm);
    stale = comm;
    MPI_Comm_free(&comm);
    for (int use = 0; use < 3; use++) assert(MPI_Barrier(stale) != MPI_SUCCESS);
}

static void arrived_partitions_are_a_complete_request(int rank) {
    int data[4] = {0}, flag;
    MPI_Request request;
    if (rank == 0) MPI_Psend_init(data, 4, 1, MPI_INT, 1, 0, MPI_COMM_WORLD, MPI_INFO_NULL, &request);
    if (rank == 1) MPI_Precv_init(data, 4, 1, MPI_INT, 0, 0, MPI_COMM_WORLD, MPI_INFO_NULL, &request);
    for (int round = 0; round < 5; round++) {
        MPI_Barrier(MPI_COMM_WORLD);
        MPI_Start(&request);
        if (rank == 0) MPI_Pready_range(0, 3, request);
        for (int part = 0; rank == 1 && part < 4; part += flag) MPI_Parrived(request, part, &flag);
        MPI_Test(&request, &flag, MPI_STATUS_IGNORE);
        assert(flag);
    }
    MPI_Request_free(&request);
}

static void a_file_knows_the_name_it_was_opened_by(void) {
    MPI_File file;
    MPI_Info info;
    char name[256];
    int flag, mode = MPI_MODE_CREATE | MPI_MODE_RDWR | MPI_MODE_DELETE_ON_CLOSE;
    MPI_File_open(MPI_COMM_WORLD, "named.dat", mode, MPI_INFO_NULL, &file);
    MPI_File_get_info(file, &info);
    MPI_Info_get(info, "filename", sizeof name - 1, name, &flag);
    assert(flag && strcmp(name, "named.dat") == 0);
    MPI_File_close(&file);
}

static void a_wait_with_a_bad_handle_leaves_the_rest_to_be_waited_for(int rank) {
    int in[2] = {-1, -1}, peer = 1 - rank;
    MPI_Request requests[4], stale;
    MPI_Status statuses[4];
    MPI_Irecv(&in[0], 1, MPI_INT, peer, 1, MPI_COMM_WORLD, &requests[0]);
    MPI_Irecv(&in[1], 1, MPI_INT, peer, 2, MPI_COMM_WORLD, &requests[1]);
    MPI_Isend(&rank, 1, MPI_INT, peer, 1, MPI_COMM_WORLD, &requests[2]);
    MPI_Isend(NULL, 0, MPI_INT, MPI_PROC_NULL, 0, MPI_COMM_WORLD, &requests[3]);
    stale = requests[3];
    MPI_Wait(&stale, MPI_STATUS_IGNORE);
    assert(MPI_Waitall(4, requests, statuses) != MPI_SUCCESS);
    MPI_Wait(&requests[0], MPI_STATUS_IGNORE);
    MPI_Isend(&rank, 1, MPI_INT, peer, 2, MPI_COMM_WORLD, &requests[3]);
    memset(statuses, 0x55, sizeof statuses);
    assert(MPI_Waitall(4, requests, statuses) == MPI_SUCCESS && in[0] == peer && in[1] == peer);
    assert(statuses[1].MPI_SOURCE == peer && statuses[1].MPI_TAG == 2);
    for (int at = 0; at < 4; at++) assert(requests[at] == MPI_REQUEST_NULL && statuses[at].MPI_ERROR == MPI_SUCCESS);
}

int main(int argc, char **argv) {
    int rank;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_set_errhandler(MPI_COMM_WORLD, MPI_ERRORS_RETURN);
    MPI_Comm_set_errhandler(MPI_COMM_SELF, MPI_ERRORS_RETURN);
    a_freed_communicator_stays_invalid();
    a_failed_copy_gives_the_null_type();
    arrived_partitions_are_a_complete_request(rank);
    a_file_knows_the_name_it_was_opened_by();
    a_wait_with_a_bad_handle_leaves_the_rest_to_be_waited_for(rank);
    puts("ok");
    return MPI_Finalize();
}
