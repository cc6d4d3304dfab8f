// Clocks the module `soak` until it fails, and prints the clock at which it stopped.

#include <cstdio>
#include <cstdlib>

#include "Vtop.h"

int main(int, char** arguments) {
    VerilatedContext context;
    context.threads(1);
    context.randSeed(1);
    Vtop top{&context};
    const long most = std::atol(arguments[1]);
    long clock = 0;
    for (; clock < most; clock++) {
        top.clk = 0;
        top.eval();
        if (top.differs) break;
        top.clk = 1;
        top.eval();
    }
    std::printf("%ld\n", clock);
}
