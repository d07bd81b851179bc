// What is neither modelled nor harmless blocks what it could affect, and nothing else, unless the user vouches for it.
// cc: aarch64-linux-gnu-gcc -O2
// options: --harmless vouched
// expect: uses_the_type unsupported
// expect: calls_the_function unsupported
// expect: holds_the_pragma unsupported
// expect: has_the_flag unsupported
// expect: is_vouched_for proved
typedef int __attribute__((mysterious)) odd;
__attribute__((mysterious)) int *fetch(void);

int uses_the_type(odd *p) { return *p; }
int calls_the_function(void) { return *fetch(); }
int holds_the_pragma(int x) {
#pragma mysterious
    return x;
}
__attribute__((optimize("pcc-struct-return"))) int has_the_flag(int x) { return x; }
__attribute__((vouched, cold)) int is_vouched_for(int x) {
#pragma vouched loudly
    return x;
}
