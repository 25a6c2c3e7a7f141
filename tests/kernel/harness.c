/* The kernel behind a pipe, so that builds which Python cannot load are tested like the one it can.
 *
 * A request is a count and that many strings, each after its length: the operation, the path, and
 * the arguments. An answer is a status, a length and the output. Numbers are 32 bits, little-endian.
 * Each string has an allocation of its exact size, so that ASan sees any read past its end. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

static int read_number(uint32_t *number) { return fread(number, sizeof *number, 1, stdin) == 1; }

static iw_status serve(const char *operation, const iw_path *path, iw_bytes *in, uint8_t **out,
                       size_t *size) {
    if (!strcmp(operation, "e_multiply")) {
        *out = malloc(*size = in[0].size + in[1].size);
        return iw_e_multiply(path, in[0], in[1], in[2], in[3], *out, *out + in[0].size);
    }
    if (!strcmp(operation, "invert")) {
        *out = malloc(*size = in[1].size);
        return iw_invert(path, in[0].data[0], in[1], *out);
    }
    iw_plan *plan;
    iw_status status = iw_plan_new(path, in[0], in[1], in[2], in + 3, &plan);
    if (status != IW_OK) return status;
    in += 3 + 2 * IW_ALPHAS;
    *out = malloc(*size = iw_plan_strands(plan) * (iw_plan_strands(plan) + 2));
    status = iw_respond(plan, in[0], in[1], in[2], in[3], in[4], *out);
    iw_plan_free(plan);
    return status;
}

int main(int argc, char **argv) {
    if (argc > 1 && !strcmp(argv[1], "paths")) {
        for (size_t i = 0; iw_path_at(i); i++) puts(iw_path_name(iw_path_at(i)));
        return 0;
    }
    uint32_t count, length;
    while (read_number(&count)) {
        iw_bytes strings[64];
        for (uint32_t i = 0; i < count; i++) {
            if (!read_number(&length)) return 1;
            uint8_t *data = malloc(length);
            if (fread(data, 1, length, stdin) != length) return 1;
            strings[i] = (iw_bytes){data, length};
        }
        uint8_t *out = NULL;
        size_t size = 0;
        const iw_path *path = iw_path_named((const char *)strings[1].data);
        iw_status status = serve((const char *)strings[0].data, path, strings + 2, &out, &size);
        uint32_t head[2] = {status, status == IW_OK ? (uint32_t)size : 0};
        fwrite(head, sizeof head, 1, stdout);
        if (head[1]) fwrite(out, 1, head[1], stdout);
        free(out);
        while (count--) free((void *)strings[count].data);
    }
    return 0;
}
