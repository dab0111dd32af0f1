/* Makes unsupported calls: first with errors returned, and then, if given an argument, with errors fatal. */
#include <mpi.h>
#include <stdio.h>

int main(int argc, char **argv) {
    MPI_Comm children;
    int class;
    char port[MPI_MAX_PORT_NAME];
    MPI_Init(&argc, &argv);
    if (argc > 1) MPI_Open_port(MPI_INFO_NULL, port);
    MPI_Comm_set_errhandler(MPI_COMM_WORLD, MPI_ERRORS_RETURN);
    int code = MPI_Comm_spawn("child", MPI_ARGV_NULL, 1, MPI_INFO_NULL, 0, MPI_COMM_WORLD, &children, MPI_ERRCODES_IGNORE);
    MPI_Error_class(code, &class);
    printf("unsupported %d\n", class == MPI_ERR_UNSUPPORTED_OPERATION);
    return MPI_Finalize();
}
