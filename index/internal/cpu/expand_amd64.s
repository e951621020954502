//go:build !purego

#include "textflag.h"

// AX has the next numbers, times 16. BX is the position after the number in hand.
#define TOKEN \
	ADDQ    R11, BX;            \
	CMPQ    BX, R10;            \
	JHI     done;               \
	MOVQ    AX, DX;             \
	ANDQ    R12, DX;            \
	SHRQ    CX, AX;             \
	MOVUPS  (R8)(DX*1), X0;     \
	MOVBLZX 15(R8)(DX*1), DX;   \
	LEAL    -1(DX), R13;        \
	CMPL    R13, $15;           \
	JCC     done;               \
	MOVUPS  X0, (DI);           \
	ADDQ    DX, DI

// func expand(dst *byte, last int, table, codes *byte, position, end, width uint64) (n int, next uint64)
TEXT ·expand(SB), NOSPLIT, $0-72
	MOVQ dst+0(FP), DI
	MOVQ last+8(FP), R9
	ADDQ DI, R9
	MOVQ table+16(FP), R8
	MOVQ codes+24(FP), SI
	MOVQ position+32(FP), BX
	MOVQ end+40(FP), R10
	MOVQ width+48(FP), R11
	MOVQ R11, CX
	MOVL $16, R12
	SHLQ CX, R12
	SUBQ $16, R12
	CMPQ BX, R10
	JHI  full

round:
	MOVQ BX, AX
	SHRQ $3, AX
	MOVQ (SI)(AX*1), AX
	MOVL BX, CX
	ANDL $7, CX
	SHRQ CX, AX
	SHLQ $4, AX
	MOVQ R11, CX
	TOKEN
	TOKEN
	TOKEN
	TOKEN
	CMPQ DI, R9
	JLS  round

full:
	ADDQ R11, BX

done:
	SUBQ R11, BX
	SUBQ dst+0(FP), DI
	MOVQ DI, n+56(FP)
	MOVQ BX, next+64(FP)
	RET
