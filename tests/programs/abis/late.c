/* Is not linked to MPI. It opens the library that its argument names and looks the calls up, as Julia does. */
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>

int main(int argc, char **argv) {
    void *library = dlopen(argv[argc - 1], RTLD_NOW);
    if (!library) return puts(dlerror()), 1;
    int (*init)(void *, void *) = dlsym(library, "MPI_Init"), (*finalize)(void) = dlsym(library, "MPI_Finalize");
    int (*comm_rank)(void *, int *) = dlsym(library, "MPI_Comm_rank"), rank;
    void *open_mpi_world = dlsym(library, "ompi_mpi_comm_world");
    init(NULL, NULL);
    comm_rank(open_mpi_world ? open_mpi_world : (void *)(intptr_t)0x44000000, &rank);
    printf("rank %d\n", rank);
    return finalize();
}
