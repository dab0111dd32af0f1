/* Where programs for Open MPI look for its extensions. Throng declares them in mpi.h, as MPICH does. */
#ifndef MPI_EXT_INCLUDED
#define MPI_EXT_INCLUDED

#include <mpi.h>

/* What such programs test before they use fault tolerance. */
#define OMPI_HAVE_MPI_EXT_FTMPI 1
#define OMPI_HAVE_MPIX_COMM_ACK_FAILED 1
#define OMPI_HAVE_MPIX_COMM_GET_FAILED 1
#define OMPI_HAVE_MPIX_COMM_ISHRINK 1

#endif
