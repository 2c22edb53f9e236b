/* Puts what matiec has generated under the same harness as the C programs. RESULT is the checksum's variable. */
#include "c.c"
#include "r.c"
#include "harness.h"

TIME __CURRENT_TIME;
BOOL __DEBUG;

static int64_t result(void) { return R__P.RESULT.value; }

static void scan(void) {
    if (now_ns == 0) config_init__();
    __CURRENT_TIME = (TIME){now_ns / 1000000000, now_ns % 1000000000};
    config_run__(0);
}
