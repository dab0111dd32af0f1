/* OpenMP teams belong to their rank, and are timed on its cores. */
#include <omp.h>

#include "verdict.h"

static int own;
#pragma omp threadprivate(own)

static void teams(void) {
    int threads = 2 + rank % 2, wrong = 0, sum = 0;
    double began = omp_get_wtime();
    omp_set_num_threads(threads);
#pragma omp parallel
    own = 100 * rank + omp_get_thread_num();
    meet();
#pragma omp parallel reduction(+ : wrong)
    {
        wrong += own != 100 * rank + omp_get_thread_num() || omp_get_num_threads() != threads;
        wrong += omp_get_wtime() < began || omp_get_wtime() > began + 60;
#pragma omp master
        meet();
#pragma omp barrier
#pragma omp single
        MPI_Allreduce(&rank, &sum, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
        wrong += sum != size * (size - 1) / 2;
    }
    CHECK(wrong == 0);
}

#ifdef MODELLED
#include <throng.h>

/* Prints how many seconds a statement takes. */
#define TIMED(...)                                            \
    do {                                                      \
        double began = MPI_Wtime();                           \
        __VA_ARGS__;                                          \
        if (rank == 0) printf("%.2f ", MPI_Wtime() - began); \
    } while (0)
#define OMP(...) _Pragma(#__VA_ARGS__)

/* Each form has 48 s of work. */
static void times(void) {
    TIMED(OMP(omp parallel for) for (int at = 0; at < 48; at++) throng_compute(1));
    TIMED(OMP(omp parallel for schedule(dynamic)) for (int at = 0; at < 37; at++) throng_compute(at ? 1 : 12));
    TIMED(OMP(omp parallel) OMP(omp single) for (int at = 0; at < 48; at++) OMP(omp task) throng_compute(1));
    TIMED(OMP(omp parallel for) for (int at = 0; at < 48; at++) OMP(omp critical) throng_compute(1));
    TIMED(OMP(omp parallel for num_threads(48)) for (int at = 0; at < 48; at++) throng_compute(1));
    TIMED(OMP(omp parallel num_threads(2)) throng_compute(omp_get_thread_num() ? 8 : 40));
}
#endif

int main(int argc, char **argv) {
    begin(argc, argv, MPI_THREAD_SERIALIZED);
    MODE(teams);
#ifdef MODELLED
    MODE(times);
#endif
    return verdict();
}
