/* The half that is compiled, and then stands for assembly. */
#include "library.h"

int shared[4] = {1, 2, 3, 4};
static int (*volatile hook)(int) = call_back;

int choose(int which) {
    switch (which) {
    case 0: return call_back(1);
    case 1: return 7 * counter;
    case 2: return call_back(9) + 1;
    case 3: return counter++;
    case 4: return call_back(which) * 2;
    case 5: return shared[2];
    default: return -1;
    }
}

double mix(float a, double b, int c, struct floats d) { return a * b + c + d.x - d.y * d.z; }
struct floats turn(struct floats value) { return (struct floats){value.z, value.x, value.y}; }
struct small nudge(struct small value, signed char by) { value.a += by; value.c ^= value.b; return value; }
struct padded bump(struct padded value) { value.b += value.a & 3; value.c++; return value; }
struct large add_at(int index, struct large value, long long amount) { value.parts[index] += amount; return value; }
unsigned long long divide(unsigned long long a, int b) { return a / b + a % 7; }
int fibonacci(int n) { return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2); }
int through_hook(int x) { return hook(x) + 1; }

const char *name(int number) {
    static const char *const names[] = {"zero", "one", "two"};
    return names[number];
}

int sum_of(int (*function)(int), int count) {
    int sum = 0;
    for (int i = 0; i < count; i++) sum += function(i);
    return sum;
}

void sort(int *items, int count) {
    for (int i = 1; i < count; i++)
        for (int j = i; j > 0 && items[j - 1] > items[j]; j--) {
            int moved = items[j];
            items[j] = items[j - 1];
            items[j - 1] = moved;
        }
}

int through_buffer(int count) {
    char bytes[300];
    int sum = 0;
    fill(bytes, count);
    while (count--) sum += bytes[count];
    return sum;
}
