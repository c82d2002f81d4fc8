/* Reads a table and angles, and writes diecam_evaluate's results. Each array has its exact size,
 * so that a sanitizer sees any access past its end. */
#include <stdio.h>
#include <stdlib.h>

#include "diecam/host.h"

static void *read_items(size_t size, size_t count) {
    void *items = malloc(size * count);
    if (!items || fread(items, size, count, stdin) != count) {
        exit(2);
    }
    return items;
}

int main(int count, char **arguments) {
    size_t angles = count == 2 ? (size_t)atol(arguments[1]) : 0;
    diecam_table table = {.header = *(diecam_table_header *)read_items(sizeof table.header, 1)};
    table.segments = read_items(sizeof(diecam_segment), table.header.count);
    double *master_deg = read_items(sizeof(double), angles), *values[3];
    for (size_t i = 0; i < 3; i++) {
        values[i] = malloc(sizeof(double) * angles);
    }
    size_t done =
        diecam_evaluate(&table, 1000, master_deg, angles, values[0], values[1], values[2]);
    for (size_t i = 0; i < 3; i++) {
        fwrite(values[i], sizeof(double), done, stdout);
    }
    return 0;
}
