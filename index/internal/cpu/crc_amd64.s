//go:build !purego

#include "textflag.h"

// 32 bytes of ones and then 32 of zeros: from offset 32-n, a mask for n bytes.
DATA masks<>+0(SB)/8, $-1
DATA masks<>+8(SB)/8, $-1
DATA masks<>+16(SB)/8, $-1
DATA masks<>+24(SB)/8, $-1
GLOBL masks<>(SB), RODATA|NOPTR, $64

// func stridedCRC(crc uint32, p *byte, n int) uint32
TEXT ·stridedCRC(SB), NOSPLIT, $0-28
	MOVL crc+0(FP), AX
	MOVQ p+8(FP), SI
	MOVQ n+16(FP), CX
	NOTL AX
	SUBQ $32, CX
	JLE  last

whole:
	CRC32Q 0(SI), AX
	CRC32Q 8(SI), AX
	CRC32Q 16(SI), AX
	CRC32Q 24(SI), AX
	ADDQ   $32, SI
	SUBQ   $32, CX
	JG     whole

last:
	LEAQ   masks<>(SB), DI
	SUBQ   CX, DI
	MOVQ   0(SI), DX
	ANDQ   0(DI), DX
	CRC32Q DX, AX
	MOVQ   8(SI), DX
	ANDQ   8(DI), DX
	CRC32Q DX, AX
	MOVQ   16(SI), DX
	ANDQ   16(DI), DX
	CRC32Q DX, AX
	MOVQ   24(SI), DX
	ANDQ   24(DI), DX
	CRC32Q DX, AX
	NOTL   AX
	MOVL   AX, ret+24(FP)
	RET
