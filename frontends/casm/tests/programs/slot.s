	.arm
	.global one
	.type one, %function
@ The test puts each instruction in place of the first.
one:
	.inst 0xe3a0c0a5
	bx lr
	.size one, . - one
