// Lets a long kernel notice Ctrl-C while the GIL is released.
#pragma once

#include <chrono>

namespace otfs {

// Returns non-zero once Python has raised an exception in a signal handler.
using SignalCheck = int (*)();

class Interrupt {
public:
    explicit Interrupt(SignalCheck check) : check_(check), last_(Clock::now()) {}

    // Call from the thread that entered the kernel. The GIL is taken at most every 50 ms.
    bool poll() {
        if (!raised_ && Clock::now() - last_ > std::chrono::milliseconds(50)) {
            raised_ = check_() != 0;
            last_ = Clock::now();
        }
        return raised_;
    }

private:
    using Clock = std::chrono::steady_clock;
    SignalCheck check_;
    Clock::time_point last_;
    bool raised_ = false;
};

}  // namespace otfs
