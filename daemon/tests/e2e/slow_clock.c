// Preloaded into a daemon, this puts its wall clock BEHIND seconds behind, by default an hour.
#define _GNU_SOURCE
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#ifndef BEHIND
#define BEHIND 3600
#endif

int clock_gettime(clockid_t clock, struct timespec *time) {
    long outcome = syscall(SYS_clock_gettime, clock, time);
    if (outcome == 0 && clock == CLOCK_REALTIME) {
        time->tv_sec -= BEHIND;
    }
    return (int)outcome;
}
