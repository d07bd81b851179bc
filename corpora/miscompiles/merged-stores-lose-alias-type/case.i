# 0 "case.c"
# 0 "<built-in>"
# 0 "<command-line>"
# 1 "case.c"
long reload_after_put(long long *cells, int at, int wide)
{
    void *target = cells + at;
    cells[0] = 17;
    if (wide)
        *(long long *)target = 64;
    else
        *(long *)target = 64;
    return cells[0];
}
