/* What MPI 4.1 and 5.0 add, MPI_T, and the room in attached buffers. Two ranks each print "ok". */
#include "../datatypes/expect.h"
#include <throng.h>

enum { LARGE = 1 << 20 };
static int rank;

static int bsend(const void *data, int bytes, MPI_Comm comm) {
    return MPI_Bsend(data, bytes, MPI_BYTE, 1, 0, comm);
}

/* Rank 1 receives a large message after each second. */
static void buffers(void) {
    char *data = calloc(LARGE, 1), *room = malloc(LARGE + MPI_BSEND_OVERHEAD);
    void *address;
    int size, flag;
    MPI_Comm own;
    MPI_Request request;
    MPI_Status status;
    MPI_Comm_dup(MPI_COMM_WORLD, &own);
    if (rank == 1) {
        for (int i = 0; i < 4; i++) {
            throng_compute(1);
            MPI_Recv(data, LARGE, MPI_BYTE, 0, 0, i < 2 ? MPI_COMM_WORLD : own, MPI_STATUS_IGNORE);
        }
    } else {
        MPI_Buffer_attach(room, LARGE + MPI_BSEND_OVERHEAD);
        FAILS(MPI_SUCCESS, bsend(data, LARGE, MPI_COMM_WORLD));
        FAILS(MPI_ERR_BUFFER, bsend(data, LARGE, MPI_COMM_WORLD));
        throng_compute(1.5);
        FAILS(MPI_SUCCESS, bsend(data, LARGE, MPI_COMM_WORLD));
        MPI_Buffer_flush();
        EXPECT(MPI_Wtime() > 2 && MPI_Wtime() < 2.1);

        MPI_Ibsend(data, LARGE, MPI_BYTE, 1, 99, MPI_COMM_WORLD, &request);
        MPI_Cancel(&request);
        MPI_Wait(&request, &status);
        MPI_Test_cancelled(&status, &flag);
        MPI_Buffer_detach(&address, &size);
        EXPECT(flag && address == room && size == LARGE + MPI_BSEND_OVERHEAD);

        MPI_Comm_attach_buffer(own, MPI_BUFFER_AUTOMATIC, 0);
        FAILS(MPI_ERR_BUFFER, bsend(data, 1, MPI_COMM_WORLD));
        FAILS(MPI_SUCCESS, bsend(data, LARGE, own));
        FAILS(MPI_SUCCESS, bsend(data, LARGE, own));
        MPI_Comm_iflush_buffer(own, &request);
        MPI_Wait(&request, MPI_STATUS_IGNORE);
        MPI_Comm_detach_buffer(own, &address, &size);
        EXPECT(MPI_Wtime() > 4 && address == MPI_BUFFER_AUTOMATIC);
    }
    MPI_Comm_free(&own);
}

static void statuses(void) {
    int in[2], flag, index, count, indices[3], field;
    MPI_Request requests[3] = {MPI_REQUEST_NULL};
    MPI_Status all[3];
    for (int i = 0; i < 2; i++) MPI_Irecv(&in[i], 1, MPI_INT, 0, i, MPI_COMM_SELF, &requests[i + 1]);
    MPI_Request_get_status_any(3, requests, &index, &flag, all);
    EXPECT(!flag && index == MPI_UNDEFINED);
    MPI_Send(&rank, 1, MPI_INT, 0, 1, MPI_COMM_SELF);
    do MPI_Request_get_status_any(3, requests, &index, &flag, all);
    while (!flag);
    MPI_Request_get_status_some(3, requests, &count, indices, all);
    EXPECT(index == 2 && count == 1 && indices[0] == 2 && all[0].MPI_TAG == 1 && in[1] == rank);
    MPI_Request_get_status_all(3, requests, &flag, all);
    EXPECT(!flag);
    MPI_Send(&rank, 1, MPI_INT, 0, 0, MPI_COMM_SELF);
    while (!flag) MPI_Request_get_status_all(3, requests, &flag, all);
    EXPECT(all[0].MPI_TAG == MPI_ANY_TAG && all[2].MPI_TAG == 1 && requests[1] != MPI_REQUEST_NULL);
    MPI_Waitall(3, requests, all);

    MPI_Status_set_source(all, 5);
    MPI_Status_set_tag(all, 6);
    MPI_Status_set_error(all, MPI_ERR_ABI);
    MPI_Status_set_elements_c(all, MPI_BYTE, 7);
    EXPECT(all->MPI_SOURCE == 5 && all->MPI_TAG == 6 && all->MPI_ERROR == MPI_ERR_ABI);
    EXPECT((MPI_Status_get_source(all, &field), field == 5) && (MPI_Status_get_tag(all, &field), field == 6));
    EXPECT((MPI_Status_get_error(all, &field), field == MPI_ERR_ABI));
}

static void alone(void) {
    int word = 0, flag;
    MPI_Request send, receive;
    MPI_Status status;
    MPI_Issend(&word, 1, MPI_INT, 0, 1, MPI_COMM_SELF, &send);
    MPI_Cancel(&send);
    MPI_Request_get_status(send, &flag, &status);
    EXPECT(flag);
    MPI_Wait(&send, &status);
    EXPECT((MPI_Test_cancelled(&status, &flag), flag));

    MPI_Psend_init(&word, 2, 0, MPI_INT, 0, 2, MPI_COMM_SELF, MPI_INFO_NULL, &send);
    MPI_Precv_init(&word, 2, 0, MPI_INT, 0, 2, MPI_COMM_SELF, MPI_INFO_NULL, &receive);
    MPI_Start(&receive);
    MPI_Start(&send);
    MPI_Pready(0, send);
    do MPI_Parrived(receive, 0, &flag);
    while (!flag);
    EXPECT((MPI_Parrived(receive, 1, &flag), !flag));
    MPI_Pready(1, send);
    MPI_Wait(&receive, &status);
    MPI_Wait(&send, &status);
}

static void errors(void) {
    int class, code, *last, found, length;
    char text[MPI_MAX_ERROR_STRING];
    MPI_Comm_get_attr(MPI_COMM_WORLD, MPI_LASTUSEDCODE, &last, &found);
    MPI_Add_error_class(&class);
    MPI_Add_error_code(class, &code);
    MPI_Add_error_string(code, "mine");
    EXPECT(*last == class && class_of(MPI_ERR_ERRHANDLER) == MPI_ERR_ERRHANDLER);
    FAILS(MPI_ERR_ARG, MPI_Remove_error_class(class));
    FAILS(MPI_ERR_ARG, MPI_Remove_error_code(code));
    MPI_Remove_error_string(code);
    EXPECT((MPI_Error_string(code, text, &length), length == 0));
    FAILS(MPI_SUCCESS, MPI_Remove_error_code(code));
    FAILS(MPI_ERR_ARG, MPI_Remove_error_code(code));
    FAILS(MPI_SUCCESS, MPI_Remove_error_class(class));
    EXPECT(*last == MPI_ERR_LASTCODE);
}

static void types(void) {
    __int128 wide = rank ? -((__int128)1 << 100) : 5, least, sum;
    unsigned short half = rank ? 0x3c00 : 0x4000; /* 1 and 2 */
    char truth = rank;
    int size;
    MPI_Datatype pair;
    MPI_Allreduce(&wide, &least, 1, MPI_INTEGER16, MPI_MIN, MPI_COMM_WORLD);
    MPI_Allreduce(&wide, &sum, 1, MPI_INTEGER16, MPI_SUM, MPI_COMM_WORLD);
    MPI_Allreduce(MPI_IN_PLACE, &half, 1, MPI_REAL2, MPI_SUM, MPI_COMM_WORLD);
    MPI_Allreduce(MPI_IN_PLACE, &truth, 1, MPI_LOGICAL1, MPI_LOR, MPI_COMM_WORLD);
    EXPECT(least == -((__int128)1 << 100) && sum == least + 5 && half == 0x4200 && truth == 1);
    EXPECT((MPI_Type_get_value_index(MPI_DOUBLE, MPI_INT, &pair), pair == MPI_DOUBLE_INT));
    EXPECT((MPI_Type_get_value_index(MPI_BYTE, MPI_FLOAT, &pair), pair == MPI_DATATYPE_NULL));
    EXPECT((MPI_Pack_size(1 << 30, MPI_DOUBLE, MPI_COMM_WORLD, &size), size == MPI_UNDEFINED));
#ifndef MPI_ABI_VERSION
    EXPECT((MPI_Type_size((MPI_Datatype)0x4c000246, &size), size == 2)); /* MPICH's MPIX_C_FLOAT16 */
#endif
}

static void environment(void) {
    int major, minor, flag, yes = 7, no = 7, length = 8;
    char value[MPI_MAX_INFO_KEY + 1];
    MPI_Comm comm;
    MPI_Info info, hints;
    EXPECT((MPI_Comm_get_parent(&comm), comm == MPI_COMM_NULL));
    EXPECT((MPI_Comm_get_name(comm, value, &major), !strcmp(value, "MPI_COMM_NULL")));
    EXPECT(MPI_Comm_fromint(MPI_Comm_toint(MPI_COMM_SELF)) == MPI_COMM_SELF);
    MPI_Abi_get_version(&major, &minor);
    EXPECT(major == (sizeof comm == sizeof(int) ? -1 : 1));
    MPI_Abi_get_fortran_info(&info);
    EXPECT((MPI_Info_get_string(info, "mpi_integer_size", &length, value, &flag), flag && !strcmp(value, "4")));
    FAILS(MPI_ERR_ABI, MPI_Abi_set_fortran_info(info));
    EXPECT((MPI_Abi_get_fortran_booleans(4, &yes, &no, &flag), flag && yes == 1 && no == 0));

    MPI_Get_hw_resource_info(&info);
    MPI_Info_get_nthkey(info, 0, value);
    MPI_Info_create(&hints);
    MPI_Info_set(hints, "mpi_hw_resource_type", value);
    MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_RESOURCE_GUIDED, 0, hints, &comm);
    EXPECT((MPI_Comm_size(comm, &length), length == 1));
}

static void windows(void) {
    int cell, unit, *base;
    MPI_Aint size;
    MPI_Win window;
    MPI_Win_create(&cell, sizeof cell, 4, MPI_INFO_NULL, MPI_COMM_WORLD, &window);
    EXPECT((MPI_Win_shared_query(window, rank, &size, &unit, &base), size == 4 && unit == 4 && base == &cell));
    EXPECT((MPI_Win_shared_query(window, 1 - rank, &size, &unit, &base), size == 0));
    MPI_Win_free(&window);
}

static void tools(void) {
    int count = 7, level;
    MPI_T_pvar_session session, freed;
    EXPECT(MPI_T_cvar_get_num(&count) == MPI_T_ERR_NOT_INITIALIZED);
    EXPECT(MPI_T_init_thread(MPI_THREAD_SINGLE, &level) == MPI_SUCCESS);
    EXPECT(MPI_T_pvar_get_num(&count) == MPI_SUCCESS && count == 0);
    EXPECT(MPI_T_cvar_get_index("any", &count) == MPI_T_ERR_INVALID_NAME);
    EXPECT(MPI_T_category_get_num_events(0, &count) == MPI_T_ERR_INVALID_INDEX);
    MPI_T_pvar_session_create(&session);
    EXPECT(MPI_T_pvar_start(session, MPI_T_PVAR_ALL_HANDLES) == MPI_SUCCESS);
    EXPECT(MPI_T_pvar_stop(session, MPI_T_PVAR_HANDLE_NULL) == MPI_T_ERR_INVALID_HANDLE);
    freed = session;
    EXPECT(MPI_T_pvar_session_free(&session) == MPI_SUCCESS && session == MPI_T_PVAR_SESSION_NULL);
    EXPECT(MPI_T_pvar_reset(freed, MPI_T_PVAR_ALL_HANDLES) == MPI_T_ERR_INVALID_SESSION);
    EXPECT(MPI_T_finalize() == MPI_SUCCESS && MPI_T_finalize() == MPI_T_ERR_NOT_INITIALIZED);
}

int main(void) {
    tools();
    MPI_Init(NULL, NULL);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_set_errhandler(MPI_COMM_WORLD, MPI_ERRORS_RETURN);
    MPI_Comm_set_errhandler(MPI_COMM_SELF, MPI_ERRORS_RETURN);
    buffers();
    statuses();
    alone();
    errors();
    types();
    environment();
    windows();
    puts("ok");
    return MPI_Finalize();
}
