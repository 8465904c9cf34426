/* A disk under the real SQLite, for LD_PRELOAD on Linux. tests/disk.py works it.
 *
 * It acts on HOME/data/store.sqlite3* if there is a directory HOME/disk. The real file stands for the page
 * cache. HOME/disk/NAME is what has reached the disk, and HOME/disk/NAME.dirty lists the ranges written since.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define REAL(function) ((__typeof__(&function))dlsym(RTLD_NEXT, #function))

typedef struct { char disk[PATH_MAX], name[NAME_MAX], path[2 * PATH_MAX]; } File;
typedef struct { int64_t offset, size; } Range;

static const char *on_disk(File *file, const char *name, const char *suffix) {
    snprintf(file->path, sizeof file->path, "%s/%s%s", file->disk, name, suffix);
    return file->path;
}

static int by_path(const char *path, File *file) {
    const char *data = strstr(path, "/data/store.sqlite3");
    if (!data) return 0;
    snprintf(file->disk, sizeof file->disk, "%.*s/disk", (int)(data - path), path);
    snprintf(file->name, sizeof file->name, "%s", data + strlen("/data/"));
    return access(file->disk, F_OK) == 0;
}

static int by_descriptor(int descriptor, File *file) {
    char link[64], path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    return readlink(link, path, sizeof path - 1) > 0 && by_path(path, file);
}

static int fails_once(File *file, const char *order) {
    int fails = REAL(unlink)(on_disk(file, order, "")) == 0;
    if (fails) errno = EIO;
    return fails;
}

static void count_operation(void) {
    static int operations;
    const char *last = getenv("DISK_DIES_AT");
    if (last && ++operations >= atoi(last)) raise(SIGKILL);
}

ssize_t pwrite64(int descriptor, const void *bytes, size_t size, off64_t offset) {
    File file;
    if (by_descriptor(descriptor, &file)) {
        count_operation();
        if (fails_once(&file, "fail-write")) return -1;
        Range range = {offset, size};
        int dirty = open(on_disk(&file, file.name, ".dirty"), O_WRONLY | O_CREAT | O_APPEND, 0600);
        if (write(dirty, &range, sizeof range) != sizeof range) abort();
        close(dirty);
    }
    return REAL(pwrite64)(descriptor, bytes, size, offset);
}

ssize_t pwrite(int descriptor, const void *bytes, size_t size, off_t offset) {
    return pwrite64(descriptor, bytes, size, offset);
}

static void write_back(int descriptor, File *file) {
    int dirty = open(on_disk(file, file->name, ".dirty"), O_RDONLY | O_CREAT, 0600);
    int image = open(on_disk(file, file->name, ""), O_WRONLY | O_CREAT, 0600);
    struct stat status;
    for (Range range; read(dirty, &range, sizeof range) == sizeof range;) {
        char *bytes = malloc(range.size);
        ssize_t size = pread(descriptor, bytes, range.size, range.offset);
        if (size < 0 || REAL(pwrite64)(image, bytes, size, range.offset) != size) abort();
        free(bytes);
    }
    if (fstat(descriptor, &status) || ftruncate(image, status.st_size)) abort();
    close(dirty);
    close(image);
}

int fsync(int descriptor) {
    File file;
    if (!by_descriptor(descriptor, &file)) return REAL(fsync)(descriptor);
    count_operation();
    while (access(on_disk(&file, "hang", ""), F_OK) == 0) {
        close(open(on_disk(&file, "hanging", ""), O_WRONLY | O_CREAT, 0600));
        usleep(10000);
    }
    int fails = fails_once(&file, "fail-sync") || access(on_disk(&file, "broken", ""), F_OK) == 0;
    if (!fails) write_back(descriptor, &file);
    /* Linux marks the pages clean even if it could not write them. */
    REAL(unlink)(on_disk(&file, file.name, ".dirty"));
    errno = fails ? EIO : 0;
    return -fails;
}

int fdatasync(int descriptor) { return fsync(descriptor); }

int unlink(const char *path) {
    File file;
    if (by_path(path, &file)) {
        REAL(unlink)(on_disk(&file, file.name, ""));
        REAL(unlink)(on_disk(&file, file.name, ".dirty"));
    }
    return REAL(unlink)(path);
}
