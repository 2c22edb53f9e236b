/* A Modbus server that is not ours. With no argument it prints a free TCP port; with one, it serves RTU there.
 * Input registers and discrete inputs mirror the holding registers and coils, so that writes can be read back. */
#include <arpa/inet.h>
#include <errno.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <string.h>

enum { SIZE = 4000, UNIT = 7 };

int main(int argc, char **argv) {
    modbus_t *context = argc > 1 ? modbus_new_rtu(argv[1], 115200, 'N', 8, 1) : modbus_new_tcp("127.0.0.1", 0);
    modbus_mapping_t *map = modbus_mapping_new(SIZE, SIZE, SIZE, SIZE);
    struct sockaddr_in address = {0};
    socklen_t size = sizeof address;
    int listener = argc > 1 ? modbus_connect(context) : modbus_tcp_listen(context, 1);
    if (listener < 0) return 1;
    modbus_set_slave(context, UNIT);
    if (argc == 1) getsockname(listener, (struct sockaddr *)&address, &size);
    printf("%d\n", ntohs(address.sin_port));
    fflush(stdout);
    if (argc == 1) modbus_tcp_accept(context, &listener);

    uint8_t request[MODBUS_MAX_ADU_LENGTH];
    for (int length; (length = modbus_receive(context, request)) >= 0 || errno >= MODBUS_ENOBASE;) {
        memcpy(map->tab_input_registers, map->tab_registers, SIZE * sizeof(uint16_t));
        memcpy(map->tab_input_bits, map->tab_bits, SIZE);
        if (length > 0) modbus_reply(context, request, length, map);
    }
    return 0;
}
