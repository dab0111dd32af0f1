/* Every kind of value that an ABI numbers in its own way, printed so that all correct MPIs agree. */
#include "../say.h"

#define SAME(what) say("%s %d", #what, what)

static void keep_larger(void *in, void *inout, int *len, MPI_Datatype *type) {
    for (int i = 0; i < *len && *type == MPI_LONG; i++)
        if (((long *)in)[i] > ((long *)inout)[i]) ((long *)inout)[i] = ((long *)in)[i];
}

static void on_error(MPI_Comm *comm, int *code, ...) {
    int class;
    MPI_Error_class(*code, &class);
    say("handler on self %d, class rank %d", *comm == MPI_COMM_SELF, class == MPI_ERR_RANK);
}

static int on_delete(MPI_Comm comm, int key, void *value, void *expected) {
    int members;
    MPI_Comm_size(comm, &members);
    say("deleted from %d ranks: %d", members, value == &rank && key == *(int *)expected);
    return MPI_SUCCESS;
}

static void statuses(void) {
    int out[3] = {1, 2, 3}, in[3][3], count, index;
    MPI_Request requests[4] = {MPI_REQUEST_NULL};
    MPI_Status all[4], back;
    MPI_Fint fortran[8];
    MPI_Irecv(in[0], 3, MPI_INT, MPI_ANY_SOURCE, MPI_ANY_TAG, MPI_COMM_WORLD, &requests[1]);
    MPI_Irecv(in[1], 3, MPI_INT, MPI_PROC_NULL, 0, MPI_COMM_WORLD, &requests[2]);
    MPI_Isend(out, 2, MPI_INT, (rank + 1) % size, 40 + rank, MPI_COMM_WORLD, &requests[3]);
    MPI_Waitall(4, requests, all);
    MPI_Status_c2f(&all[1], fortran);
    MPI_Status_f2c(fortran, &back);
    MPI_Get_count(&back, MPI_INT, &count);
    say("from %d tag %d count %d", back.MPI_SOURCE, back.MPI_TAG, count);
    SAME(all[0].MPI_SOURCE == MPI_ANY_SOURCE && all[0].MPI_TAG == MPI_ANY_TAG);
    SAME(requests[1] == MPI_REQUEST_NULL && requests[3] == MPI_REQUEST_NULL);
    MPI_Recv(in[2], 3, MPI_INT, MPI_PROC_NULL, 0, MPI_COMM_WORLD, &back);
    SAME(back.MPI_SOURCE == MPI_PROC_NULL);
    MPI_Waitany(4, requests, &index, MPI_STATUS_IGNORE);
    SAME(index == MPI_UNDEFINED);
}

static void handles(void) {
    static int key;
    MPI_Comm parent, child;
    MPI_Errhandler handler;
    MPI_Op op;
    long most = rank + 10;
    int found, *value;
    MPI_Comm_create_keyval(MPI_COMM_DUP_FN, on_delete, &key, &key);
    MPI_Comm_dup(MPI_COMM_WORLD, &parent);
    MPI_Comm_set_attr(parent, key, &rank);
    MPI_Comm_dup(MPI_Comm_f2c(MPI_Comm_c2f(parent)), &child);
    MPI_Op_create(keep_larger, 1, &op);
    MPI_Allreduce(MPI_IN_PLACE, &most, 1, MPI_LONG, op, child);
    MPI_Op_free(&op);
    MPI_Comm_free(&child);
    say("most %ld, freed %d", most, op == MPI_OP_NULL && child == MPI_COMM_NULL);
    SAME(MPI_Type_f2c(MPI_Type_c2f(MPI_DOUBLE)) == MPI_DOUBLE);
    MPI_Comm_get_attr(MPI_COMM_WORLD, MPI_IO, &value, &found);
    SAME(found && *value == MPI_ANY_SOURCE);

    MPI_Comm_create_errhandler(on_error, &handler);
    MPI_Comm_set_errhandler(MPI_COMM_SELF, handler);
    MPI_Send(&key, 1, MPI_INT, -7, 0, MPI_COMM_SELF);
    MPI_Add_error_class(&found);
    SAME(found > MPI_ERR_LASTCODE);
}

static void choices(void) {
    int sizes[] = {8}, spread[] = {MPI_DISTRIBUTE_BLOCK}, blocks[] = {MPI_DISTRIBUTE_DFLT_DARG}, grid[] = {2};
    int integers[8], counts[3], combiner, weighted, found, *flavour, *model, cell, none = 0;
    MPI_Datatype array, element;
    MPI_Comm graph;
    MPI_Win window;
    MPI_Type_create_darray(2, 1, 1, sizes, spread, blocks, grid, MPI_ORDER_FORTRAN, MPI_SHORT, &array);
    MPI_Type_get_envelope(array, &counts[0], &counts[1], &counts[2], &combiner);
    MPI_Type_get_contents(array, 8, 0, 1, integers, NULL, &element);
    SAME(combiner == MPI_COMBINER_DARRAY && element == MPI_SHORT);
    SAME(integers[4] == spread[0] && integers[5] == blocks[0] && integers[7] == MPI_ORDER_FORTRAN);

    int *volatile unweighted = MPI_UNWEIGHTED;
    MPI_Dist_graph_create_adjacent(MPI_COMM_WORLD, 0, &none, unweighted, 0, &none, unweighted, MPI_INFO_NULL, 0, &graph);
    MPI_Dist_graph_neighbors_count(graph, &counts[0], &counts[1], &weighted);
    MPI_Topo_test(graph, &found);
    SAME(!weighted && found == MPI_DIST_GRAPH);

    MPI_Win_create(&cell, sizeof cell, 1, MPI_INFO_NULL, MPI_COMM_WORLD, &window);
    MPI_Win_get_attr(window, MPI_WIN_CREATE_FLAVOR, &flavour, &found);
    MPI_Win_get_attr(window, MPI_WIN_MODEL, &model, &found);
    SAME(*flavour == MPI_WIN_FLAVOR_CREATE && *model == MPI_WIN_UNIFIED);
    MPI_Win_fence(MPI_MODE_NOPRECEDE, window);
    MPI_Put(&rank, 1, MPI_INT, (rank + 1) % size, 0, 1, MPI_INT, window);
    MPI_Win_fence(MPI_MODE_NOSUCCEED, window);
    say("put %d", cell);
    MPI_Win_free(&window);
}

/* The limits differ, and nothing may be written beyond them. */
static void strings(void) {
    char long_name[300] = "", name[MPI_MAX_OBJECT_NAME + 1];
    int length;
    memset(long_name, 'n', sizeof long_name - 1);
    name[MPI_MAX_OBJECT_NAME] = '!';
    MPI_Comm_set_name(MPI_COMM_SELF, long_name);
    MPI_Comm_get_name(MPI_COMM_SELF, name, &length);
    SAME(length == MPI_MAX_OBJECT_NAME - 1 && name[MPI_MAX_OBJECT_NAME] == '!');
}

int main(void) {
    start();
    statuses();
    handles();
    choices();
    strings();
    return MPI_Finalize();
}
