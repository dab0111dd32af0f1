/* Libraries that are linked, loaded late, and loaded again. The second argument is the one to load. */
#include <dlfcn.h>

#include "verdict.h"

static const char *path;

int count(void) __attribute__((weak));

static void linked(void) {
    CHECK(count() == 102);
    meet();
    CHECK(count() == 103);
}

static void again(void) {
    for (int round = 0; round < 3; round++) {
        CHECK(!dlopen(path, RTLD_NOW | RTLD_NOLOAD));
        void *library = dlopen(path, RTLD_NOW);
        int (*own_count)(void) = (int (*)(void))dlsym(library, "count");
        CHECK(own_count() == 102 && dlclose(dlopen(path, RTLD_NOW)) == 0);
        meet();
        CHECK(own_count() == 103 && dlclose(library) == 0);
    }
}

static void fortran(void) {
    void *plugin = dlopen(path, RTLD_NOW);
    char name[32];
    int got = -1;
    ((void (*)(int))dlsym(plugin, "plugin_open"))(rank);
    meet();
    ((void (*)(int))dlsym(plugin, "plugin_write"))(rank);
    sprintf(name, "unit.%d", rank);
    CHECK(fscanf(fopen(name, "r"), "%d", &got) == 1 && got == rank);
}

int main(int argc, char **argv) {
    begin(argc, argv, MPI_THREAD_SINGLE);
    path = argv[argc - 1];
    MODE(linked);
    MODE(again);
    MODE(fortran);
    return verdict();
}
