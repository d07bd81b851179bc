// flags: -fno-strict-aliasing -std=c99
void untyped(int *p) { while (*p) {} }

/* lowers to
symbol0: untyped, External, effects Any
v0: 64 bits, p
b0:
  jump b1
b1:
  v1 = v0
  v2 = load [v1] align 4
  v3 = Eq v2, 0:32
  v4 = Not v3
  branch v4 ? b1 : b2
b2:
  return
*/
