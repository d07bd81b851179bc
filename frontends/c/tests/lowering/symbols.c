static int unused(void) { return 0; }
static int hidden_counter;
inline int for_inlining(void) { return 1; }
extern int maybe __attribute__((weak)), sizeless[];
const short limits[3] = {1, -2};
int *pointers[] = {&maybe, sizeless + 2};
_Thread_local int mine;
int renamed(void) __asm__("other_name");
int renamed(void) { static int calls; calls = 1; return for_inlining(); }
int second_name(void) __attribute__((weak, alias("other_name")));
void opaque(void) { __asm__("svc 0"); hidden_counter++; }

/* lowers to
symbol0: limits, External, constant Some(6) bytes, align 2, Bytes { bytes: [1, 0, 254, 255], pointers: [] }
symbol1: pointers, External, Some(16) bytes, align 8, Bytes { bytes: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], pointers: [InitialPointer { offset: 0, target: SymbolId(6), addend: 0 }, InitialPointer { offset: 8, target: SymbolId(7), addend: 8 }] }
symbol2: mine, External, TLS Some(4) bytes, align 4, Zero
symbol3: other_name, External, effects Any
b0:
  v0 = &symbol8
  store [v0], 1:32 align 4 as t2
  v1 = call symbol9()
  return v1
symbol4: second_name, Weak, alias of symbol3
symbol5: opaque, External, effects Any
b0:
  v5 = &symbol10
  v5 = expose v5
  unsupported "inline assembly (`svc`)"
symbol6: maybe, Weak, Some(4) bytes, align 4, Elsewhere
symbol7: sizeless, External, None bytes, align 4, Elsewhere
symbol8: calls, InFunction("renamed"), Some(4) bytes, align 4, Zero
symbol9: for_inlining, Inline, effects Any
b0:
  return 1:32
symbol10: hidden_counter, Internal, Some(4) bytes, align 4, Zero
*/
