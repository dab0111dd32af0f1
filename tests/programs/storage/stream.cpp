// Writes 8,000,000 bytes through a C++ stream and reads them back, and prints the seconds.
#include <mpi.h>

#include <fstream>
#include <iostream>
#include <vector>

int main(int argc, char **argv) {
    int rank;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    std::vector<char> data(8000000, 1);
    std::string name = "data-" + std::to_string(rank);
    std::ofstream(name).write(data.data(), data.size());
    if (!std::ifstream(name).read(data.data(), data.size())) return 1;
    std::cout << MPI_Wtime() << std::endl;
    return MPI_Finalize();
}
