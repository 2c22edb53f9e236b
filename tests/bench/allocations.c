/* Preloaded, it makes each allocation show in strace, as a call of getppid. */
#include <stddef.h>
#include <sys/syscall.h>
#include <unistd.h>

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);

void *malloc(size_t size) { return syscall(SYS_getppid), __libc_malloc(size); }
void *calloc(size_t count, size_t size) { return syscall(SYS_getppid), __libc_calloc(count, size); }
void *realloc(void *old, size_t size) { return syscall(SYS_getppid), __libc_realloc(old, size); }
