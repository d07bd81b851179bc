        .global fill
        .type   fill, %function
fill:   mrs     x4, daif
        msr     daifset, #2
        mov     x3, #0
next:   cmp     x3, x1
        b.hs    done
        str     w2, [x0, x3, lsl #2]
        add     x3, x3, #1
        b       next
done:   msr     daif, x4
        ret
