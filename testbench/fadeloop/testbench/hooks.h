// Takes the place of Verilator's own printing, $finish, $stop and $fatal. A model may run in the
// caller's process, where those would write to standard output or end the program.
// The runtime includes this before its own files, with FADELOOP_RUNTIME defined.

#pragma once

#include <string>

namespace fadeloop {

struct Trouble {
    std::string first;
    bool has_ended = false;
};

struct Ended {};

// Of the simulation that this thread is running, if it is the harness's.
extern thread_local Trouble* trouble;

}  // namespace fadeloop

#ifdef FADELOOP_RUNTIME

#include <cstdarg>
#include <cstdio>
#include <set>

namespace fadeloop {

thread_local Trouble* trouble;
static thread_local bool follows_an_error;

static void print(const char* format, ...) {
    char text[4096];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    const std::string line = text;
    follows_an_error = line.find("%Error") != line.npos;
    const bool is_trouble = follows_an_error || line.find("%Fatal") != line.npos;
    if (is_trouble && trouble && trouble->first.empty()) trouble->first = line;
    fputs(text, stderr);
}

}  // namespace fadeloop

#define VL_PRINTF fadeloop::print
#define VL_USER_FINISH
#define VL_USER_STOP
#define VL_USER_STOP_MAYBE
#define VL_USER_FATAL
#define VL_USER_WARN
#include "verilated.h"

static void end_with(const char* file, int line, const char* what) {
    if (fadeloop::trouble && fadeloop::trouble->has_ended) return;
    fadeloop::print("%%Fatal: %s:%d: %s\n", file, line, what);
    if (fadeloop::trouble) fadeloop::trouble->has_ended = true;
    Verilated::threadContextp()->gotFinish(true);
}

// With no file it is not the design's, but cocotb's at the end of its test.
void vl_finish(const char* file, int line, const char*) {
    if (*file) end_with(file, line, "$finish");
    Verilated::threadContextp()->gotFinish(true);
}

void vl_stop(const char* file, int line, const char*) { end_with(file, line, "$stop"); }

// $error and a failed assertion print their message and then come here. The run goes on after them.
void vl_stop_maybe(const char* file, int line, const char* scope, bool may_go_on) {
    if (!(may_go_on && fadeloop::follows_an_error)) vl_stop(file, line, scope);
    fadeloop::follows_an_error = false;
}

void vl_fatal(const char* file, int line, const char*, const char* message) {
    end_with(file ? file : "", line, message);
    throw fadeloop::Ended{};
}

// Once, since a run makes a new model for every trial.
void vl_warn(const char* file, int line, const char*, const char* message) {
    static thread_local std::set<std::string> given;
    if (given.insert(std::string{file} + message).second)
        fadeloop::print("%%Warning: %s:%d: %s\n", file, line, message);
}

#endif
