        .include "interrupts.inc"
