/* A library whose constructor allocates. */
#include <stdlib.h>

static int *cell, loads = 100;

__attribute__((constructor)) static void start(void) {
    if (!cell) cell = calloc(1, sizeof *cell);
    loads++;
}

int count(void) { return ++*cell + loads; }
