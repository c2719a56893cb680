/* Preloaded into a gateway, to make it hang for as long as a file exists in its current directory:
 * `hang-disk` holds every pwrite and sync, and `hang-loop` holds the signalling thread. */
#define _GNU_SOURCE
#include <sys/epoll.h>
#include <sys/syscall.h>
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
