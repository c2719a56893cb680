/* Preloaded into a gateway, to make it hang for as long as a file exists in its current directory:
 * `hang-disk` holds every pwrite and sync, `hang-open` the opening of any key or certificate,
 * `hang-loop` the signalling thread, and `hang-store` the store's thread as soon as it wakes. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdarg.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static void wait_while(const char *flag) {
    while (access(flag, F_OK) == 0)
        usleep(10000);
}

ssize_t pwrite64(int fd, const void *bytes, size_t count, off64_t offset) {
    wait_while("hang-disk");
    return syscall(SYS_pwrite64, fd, bytes, count, offset);
}

int fdatasync(int fd) {
    wait_while("hang-disk");
    return syscall(SYS_fdatasync, fd);
}

int fsync(int fd) {
    wait_while("hang-disk");
    return syscall(SYS_fsync, fd);
}

int epoll_wait(int fd, struct epoll_event *events, int most, int timeout) {
    if (gettid() == getpid())
        wait_while("hang-loop");
    return epoll_pwait(fd, events, most, timeout, NULL);
}

int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = va_arg(rest, int);
    va_end(rest);
    if ((strstr(path, ".key") || strstr(path, ".pem")) && access("hang-open", F_OK) == 0) {
        close(creat("hanging", 0600));
        wait_while("hang-open");
    }
    return syscall(SYS_openat, AT_FDCWD, path, flags, mode);
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    char thread[16] = "";
    prctl(PR_GET_NAME, thread);
    if (strcmp(thread, "store") == 0)
        wait_while("hang-store");
    return syscall(SYS_clock_gettime, clock, time);
}
