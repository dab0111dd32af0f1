/* Uses one of MPICH's own extensions. */
#include <mpi.h>

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    if (argc > 1) MPIX_Delete_error_class(argc);
    return MPI_Finalize();
}
