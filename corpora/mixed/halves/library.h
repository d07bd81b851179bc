#pragma once

struct small { char a, b, c; };
struct padded { char a; int b; short c; };
struct large { long long parts[5]; };
struct floats { float x, y, z; };

/* The library's. */
extern int shared[4];
int choose(int which);
double mix(float a, double b, int c, struct floats d);
struct floats turn(struct floats value);
struct small nudge(struct small value, signed char by);
struct padded bump(struct padded value);
struct large add_at(int index, struct large value, long long amount);
unsigned long long divide(unsigned long long a, int b);
const char *name(int number);
int sum_of(int (*function)(int), int count);
int fibonacci(int n);
void sort(int *items, int count);
int through_hook(int x);
int through_buffer(int count);

/* The program's. */
extern int counter;
int call_back(int x);
void fill(char *bytes, int count);
