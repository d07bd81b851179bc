int printf(const char *, ...);
unsigned long strlen(const char *);

void lines(const char *s)
{
    while (strlen(s))
        printf("%s\n", s);
    printf("done\n");
}

/* lowers to
symbol0: lines, External, effects Any
v0: 64 bits, s
b0:
  jump b1
b1:
  assume_terminates
  v1 = v0
  v2 = Eq v1, 0:64
  v3 = Not v2
  guard v3 else NullPointer
  v4 = call symbol1(v1)
  v5 = Eq v4, 0:64
  v6 = Not v5
  branch v6 ? b2 : b3
b2:
  v7 = &symbol2
  v8 = v0
  call symbol4(v7, v8) or symbol3(v8)
  jump b1
b3:
  v9 = &symbol5
  v10 = &symbol6
  call symbol4(v9) or symbol3(v10)
  return
symbol1: strlen, External, effects Pure
symbol2: string literal, Anonymous, constant Some(4) bytes, align 1, Bytes { bytes: [37, 115, 10, 0], pointers: [] }
symbol3: puts, External, effects Any
symbol4: printf, External, effects Any
symbol5: string literal, Anonymous, constant Some(6) bytes, align 1, Bytes { bytes: [100, 111, 110, 101, 10, 0], pointers: [] }
symbol6: string literal, Anonymous, constant Some(5) bytes, align 1, Bytes { bytes: [100, 111, 110, 101], pointers: [] }
*/
