// Lets Python clock the designs of a Verilator model, with no simulator interface between them.
// ports.h lists the top's ports as WIRES(X), each with the name that the bench has for it.

#include <cstring>

#include "Vtop.h"
#include "ports.h"

static Vtop* top;

extern "C" void begin_simulation() {
    auto context = new VerilatedContext;
    context->threads(1);
    top = new Vtop(context);
    top->eval();
}

// Where a wire's value is kept, lowest byte first.
extern "C" void* find_wire(const char* wanted, int* width) {
#define FIND(name, port, bits)   \
    if (!strcmp(wanted, name)) { \
        *width = bits;           \
        return &top->port;       \
    }
    WIRES(FIND)
    return nullptr;
}

// One period of that clock, from its rising edge. Gives whether the design has called $finish.
extern "C" bool tick(CData* clock) {
    VerilatedContext& context = *top->contextp();
    for (int level = 1; level >= 0; level--) {
        *clock = level;
        top->eval();
        context.timeInc(5000);
    }
    return context.gotFinish();
}
