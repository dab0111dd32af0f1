/* Steps of up to a hundred phases, each at sites of its own. In phase p one rank, another each time, works for
 * 100 + p microseconds, and the rest for 10. A phase ends in a barrier, or in messages through rank 0.
 * usage: phases PHASES STEPS barrier|messages */
#include <mpi.h>
#include <stdlib.h>
#include <throng.h>

static void through_rank_0(int rank, int size) {
    for (int other = 1; other < size && rank == 0; other++) MPI_Recv(0, 0, MPI_INT, other, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    for (int other = 1; other < size && rank == 0; other++) MPI_Send(0, 0, MPI_INT, other, 0, MPI_COMM_WORLD);
    if (rank > 0) MPI_Sendrecv(0, 0, MPI_INT, 0, 0, 0, 0, MPI_INT, 0, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
}

#define P                                                                                        \
    if (phase < phases) throng_compute((step * 7 + phase) % size == rank ? (100 + phase) * 1e-6 : 10e-6); \
    if (phase++ < phases) barrier ? (void)MPI_Barrier(MPI_COMM_WORLD) : through_rank_0(rank, size);
#define TEN P P P P P P P P P P

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    int rank, size, phases = atoi(argv[1]), barrier = argv[3][0] == 'b';
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    for (int step = 0; step < atoi(argv[2]); step++) {
        int phase = 0;
        TEN TEN TEN TEN TEN TEN TEN TEN TEN TEN
    }
    MPI_Finalize();
    return 0;
}
