/* The routine takes its exclusive store to succeed. */

/*@ requires \valid(word);
    ensures \result == \old(*word) && *word == value;
*/
unsigned exchange(unsigned *word, unsigned value);
