// The C++ library's threads, and its settings.
#include <condition_variable>
#include <future>
#include <iostream>
#include <locale>
#include <numeric>
#include <thread>

#include "verdict.h"

using namespace std::chrono;

static void stack() {
    long data[64];
    std::fill(data, data + 64, rank);
    auto sum = std::async(std::launch::async, [&] {
        std::this_thread::sleep_for(milliseconds(20));
        return std::accumulate(data, data + 64, 0L);
    });
    meet();
    CHECK(sum.get() == 64L * rank);
}

static void writer() {
    std::mutex mutex;
    std::condition_variable changed;
    int job = 0, done = 0;
    std::thread thread([&] {
        std::unique_lock<std::mutex> lock(mutex);
        for (int step = 1; step <= 3; step++) {
            changed.wait(lock, [&] { return job == step; });
            done += rank, job = 0;
            changed.notify_all();
        }
    });
    for (int step = 1; step <= 3; step++) {
        meet();
        std::unique_lock<std::mutex> lock(mutex);
        job = step;
        changed.notify_all();
        changed.wait(lock, [&] { return job == 0; });
    }
    thread.join();
    CHECK(done == 3 * rank);
}

static void deadlines() {
    double began = MPI_Wtime();
    auto job = std::async(std::launch::async, [] { std::this_thread::sleep_for(milliseconds(300)); });
    CHECK(job.wait_for(milliseconds(1)) == std::future_status::timeout);
    CHECK(job.wait_until(system_clock::now() + milliseconds(1)) == std::future_status::timeout);
    CHECK(job.wait_for(seconds(10)) == std::future_status::ready);
    CHECK(MPI_Wtime() - began >= 0.3 && MPI_Wtime() - began < 2);
}

static int made, unmade;

struct Slow {
    Slow() { std::this_thread::sleep_for(milliseconds(1)), made++; }
    ~Slow() { unmade++; }
};

static void objects() {
    auto use = [] {
        static Slow once;
        try {
            throw rank;
        } catch (int) {
            std::this_thread::yield();
            throw;
        }
    };
    std::future<void> users[] = {std::async(std::launch::async, use), std::async(std::launch::async, use)};
    meet();
    for (auto &user : users) try {
        user.get();
        CHECK(false);
    } catch (int thrown) {
        CHECK(thrown == rank);
    }
    std::thread([] { thread_local Slow own; }).join();
    CHECK(made == 2 && unmade == 1);
}

struct Comma : std::numpunct<char> {
    char do_decimal_point() const override { return ','; }
};

static void settings() {
    std::terminate_handler own = [] { std::abort(); };
    if (rank % 2) std::locale::global(std::locale(std::locale(), new Comma)), std::set_terminate(own);
    meet();
    CHECK(std::use_facet<std::numpunct<char>>(std::locale()).decimal_point() == (rank % 2 ? ',' : '.'));
    CHECK((std::get_terminate() == own) == rank % 2);
}

static void cores() {
    if (rank == 0) std::cout << std::thread::hardware_concurrency() << ' ';
}

int main(int argc, char **argv) {
    begin(argc, argv, MPI_THREAD_FUNNELED);
    MODE(stack);
    MODE(writer);
    MODE(deadlines);
    MODE(objects);
    MODE(settings);
    MODE(cores);
    return verdict();
}
