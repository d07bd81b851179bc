// Wrong: error is each thread's own, and the object reads it as an ordinary global.
// cc: aarch64-linux-gnu-gcc -O2
// expect: last_error not proved
// expect: last_depth proved
#ifdef OBJECT
extern int error;
#else
extern _Thread_local int error;
#endif
extern _Thread_local int depth;

int last_error(void) { return error; }
int last_depth(void) { return depth; }
