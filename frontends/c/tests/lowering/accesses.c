struct s { char tag; union { int i; float f; } u; short rows[4]; volatile unsigned on : 1; };
typedef int __attribute__((may_alias)) loose;

void typed(struct s *p, loose *q, char *c, _Atomic int *a)
{
    p->tag = p->u.i = p->rows[1] = *q = *c;
    p->on = 1;
    *a |= 2;
}

/* lowers to
symbol0: typed, External, effects Any
v0: 64 bits, p
v1: 64 bits, q
v2: 64 bits, c
v3: 64 bits, a
b0:
  v4 = v0
  v5 = v0
  v6 = v0
  v7 = v1
  v8 = v2
  v9 = load [v8]
  v10 = ZeroExtend(32) v9
  store [v7], v10 align 4
  v11 = Extract { low: 0, width: 16 } v10
  v12 = pointer_add v6, 10:64
  store [v12], v11 align 2 as t4 in t0+8
  v13 = SignExtend(32) v11
  v14 = pointer_add v5, 4:64
  store [v14], v13 align 4 as t0
  v15 = Extract { low: 0, width: 8 } v13
  store [v4], v15 align 4 as t2 in t0+0
  v16 = v0
  v17 = pointer_add v16, 16:64
  v18 = load [v17] align 4 as t0 Volatile
  v19 = Extract { low: 1, width: 31 } v18
  v20 = Concat v19, 1:1
  v21 = pointer_add v16, 16:64
  store [v21], v20 align 4 as t0 Volatile
  v22 = v3
  v23 = load [v22] align 4 Atomic { ordered: true, exclusive: true }
  v24 = Or v23, 2:32
  store [v22], v24 align 4 Atomic { ordered: true, exclusive: true }
  return
*/
