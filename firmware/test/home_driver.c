/* Runs the Home Device for the tests: home_driver KEY.bin PUBLIC.bin literal|shortcut, with its random bytes on
 * standard input. It writes a status byte and a response, until one is an error. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "ironwood_home.h"

static int from_file(void *file, uint8_t *out, size_t size) { return fread(out, 1, size, file) != size; }

/* On the heap, so that ASan sees any access beyond it. What the file lacks reads as erased flash. */
static void *load(const char *path, size_t size) {
    FILE *file = fopen(path, "rb");
    void *data = memset(malloc(size), 0xFF, size);
    if (!file || (!fread(data, 1, size, file) && ferror(file)) || fclose(file)) exit(100);
    return data;
}

int main(int argc, char **argv) {
    if (argc != 4) return 100;
    ironwood_platform platform = {.context = stdin, .random = from_file};
    ironwood_home_key *key = load(argv[1], sizeof *key);
    ironwood_public_key *device = load(argv[2], sizeof *device);
    for (ironwood_status status = IRONWOOD_OK; status == IRONWOOD_OK;) {
        ironwood_home_response response;
        memset(&response, 0xEE, sizeof response);
        status = (strcmp(argv[3], "literal") ? ironwood_home_respond : ironwood_home_respond_literally)(
            &platform, key, device, &response);
        putchar((int)status);
        fwrite(&response, sizeof response, 1, stdout);
    }
    free(key);
    free(device);
    return 0;
}
