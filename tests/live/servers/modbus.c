/* A Modbus TCP server on the loopback address, for conftest.py. Arguments: port, tags.
 * Tag k is a float at holding register 2k, low word first. But "permit" is coil 0, "beat" is
 * holding register 40, and "air" is input register 0, in tenths. */
#include <math.h>
#include <modbus.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/select.h>
#include <unistd.h>

enum { BEAT = 40, MOST_TAGS = 20, FUNCTION = 7 };
static char **tags, writes[1 << 20];
static int count, spoilt[MOST_TAGS], refusing[MOST_TAGS];
static modbus_mapping_t *map;

static int place_of(const char *tag) {
    for (int k = 0; k < count; k++)
        if (!strcmp(tags[k], tag)) return k;
    abort();
}

static void set(const char *tag, float value) {
    int k = place_of(tag);
    uint32_t bits;
    if (spoilt[k]) value = NAN;
    memcpy(&bits, &value, sizeof bits);
    if (!strcmp(tag, "permit")) map->tab_bits[0] = value != 0;
    else if (!strcmp(tag, "beat")) map->tab_registers[BEAT] = value;
    else if (!strcmp(tag, "air")) map->tab_input_registers[0] = (int16_t)lroundf(10 * value);
    else map->tab_registers[2 * k] = bits, map->tab_registers[2 * k + 1] = bits >> 16;
}

static void obey(char *line) {
    char *command = strtok(line, " \n"), *word;
    while ((word = strtok(NULL, " \n"))) {
        char *value = strchr(word, '=');
        if (value) *value = 0, set(word, atof(value + 1));
        else (strcmp(command, "spoil") ? refusing : spoilt)[place_of(word)] = 1;
    }
    if (!strcmp(command, "reset"))
        memset(spoilt, 0, sizeof spoilt), memset(refusing, 0, sizeof refusing);
    int reports = !strcmp(command, "set") || !strcmp(command, "reset");
    printf(">%s\n", reports ? writes : "");
    fflush(stdout);
    if (reports) writes[0] = 0;
}

static void answer(modbus_t *link, uint8_t *request, int size) {
    int function = request[FUNCTION], first = request[FUNCTION + 1] << 8 | request[FUNCTION + 2];
    int is_write = function == 6 || function == 16, k = first / 2;
    char *end = writes + strlen(writes);
    if (is_write && k < count && refusing[k]) {
        modbus_reply_exception(link, request, MODBUS_EXCEPTION_ILLEGAL_DATA_VALUE);
        return;
    }
    modbus_reply(link, request, size, map);
    if (is_write && first == BEAT) sprintf(end, " beat=%d", map->tab_registers[BEAT]);
    else if (is_write && k < count) {
        uint32_t bits = map->tab_registers[first] | (uint32_t)map->tab_registers[first + 1] << 16;
        float value;
        memcpy(&value, &bits, sizeof value);
        sprintf(end, " %s=%.9g", tags[k], value);
    }
}

int main(int argc, char **argv) {
    modbus_t *link = modbus_new_tcp("127.0.0.1", atoi(argv[1]));
    int listener = modbus_tcp_listen(link, 64);
    fd_set open;
    if (listener < 0) return 1;
    tags = argv + 2, count = argc - 2, map = modbus_mapping_new(1, 0, BEAT + 1, 1);
    signal(SIGPIPE, SIG_IGN);
    FD_ZERO(&open);
    FD_SET(0, &open);
    FD_SET(listener, &open);
    puts("> ready"), fflush(stdout);
    for (;;) {
        fd_set ready = open;
        if (select(FD_SETSIZE, &ready, NULL, NULL, NULL) < 0) continue;
        for (int socket = FD_SETSIZE - 1; socket >= 0; socket--) {
            char line[4096];
            uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
            if (!FD_ISSET(socket, &ready)) continue;
            if (socket == 0) {
                if (!fgets(line, sizeof line, stdin)) return 0;
                obey(line);
            } else if (socket == listener) {
                int client = modbus_tcp_accept(link, &listener);
                if (client >= 0) FD_SET(client, &open);
            } else {
                modbus_set_socket(link, socket);
                int size = modbus_receive(link, request);
                if (size > 0) answer(link, request, size);
                else if (!close(socket)) FD_CLR(socket, &open);
            }
        }
    }
}
