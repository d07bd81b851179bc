#ifndef THERMOSTAT_H
#define THERMOSTAT_H

#include <stdbool.h>
#include <stdint.h>

/* Temperatures are in sixteenths of a degree. */
struct settings {
    int16_t target;
    uint8_t hysteresis;
};

extern struct settings settings;

int32_t filter_sample(uint16_t raw);
bool heater_wanted(int32_t temperature);
void uart_start(uint32_t baud);
void uart_put_hex(uint32_t value);
void log_reading(uint16_t raw);
void flash_store(uint32_t mean);
void sleep(void);
void tick(void);
int main(void);

#endif
