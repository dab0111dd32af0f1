/* For AddressSanitizer: ranks whose frames differ share a stack, and the last may overrun an array. */
#include <setjmp.h>

#include "verdict.h"

int small[3], other[5];
static jmp_buf back;

static void descend(int depth) {
    int here[4] = {rank};
    if (depth) descend(depth - 1);
    MPI_Allreduce(small, here, 3, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
    here[!strcmp(mode, "overrun") && rank == size - 1 ? 4 : 3] = other[rank % 5];
    longjmp(back, 1);
}

int main(int argc, char **argv) {
    begin(argc, argv, MPI_THREAD_SINGLE);
    small[rank % 3] = other[rank % 5] = rank;
    for (volatile int round = 0; round < 3; round++)
        if (!setjmp(back)) descend((rank + round) % 4);
    return verdict();
}
