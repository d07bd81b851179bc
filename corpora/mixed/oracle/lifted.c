/* The same function as an assembly routine, since the objects are compiled from exercise.c. */
unsigned exercise(void);
