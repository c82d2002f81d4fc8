/* Filters the inputs that come from contacts. */
#ifndef DIECAM_CONTACTS_H
#define DIECAM_CONTACTS_H

#include <stdint.h>

/* A new level must stay for this share of a second, and for at least two readings. */
enum { CONTACT_FILTER_HZ = 1000 };

typedef struct {
    uint32_t levels;
    uint32_t changing;
    uint8_t ticks[32];
} contacts;

static inline uint32_t contacts_filter(contacts *own, uint32_t reading, uint32_t tick_hz) {
    uint32_t differing = reading ^ own->levels;
    for (uint32_t i = 0; differing >> i; i++) {
        if (differing >> i & 1u) {
            own->ticks[i] = own->changing >> i & 1u ? (uint8_t)(own->ticks[i] + 1u) : 0u;
            own->levels ^= (uint32_t)(own->ticks[i] * (uint32_t)CONTACT_FILTER_HZ >= tick_hz) << i;
        }
    }
    own->changing = reading ^ own->levels;
    return own->levels;
}

#endif
