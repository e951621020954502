//go:build !purego

#include "textflag.h"

// 32 bytes of ones and then 32 of zeros: from offset 32-n, a mask for n bytes.
DATA masks<>+0(SB)/8, $-1
DATA masks<>+8(SB)/8, $-1
DATA masks<>+16(SB)/8, $-1
DATA masks<>+24(SB)/8, $-1
GLOBL masks<>(SB), RODATA|NOPTR, $64

#define STREAMS(at) \
	CRC32Q at(SI), AX;       \
	CRC32Q at(SI)(R8*1), BX; \
	CRC32Q at(SI)(R8*2), DI

// func stridedCRC(crc uint32, p *byte, n int) uint32
TEXT ·stridedCRC(SB), NOSPLIT, $0-28
	MOVL crc+0(FP), AX
	MOVQ p+8(FP), SI
	MOVQ n+16(FP), CX
	NOTL AX
	SUBQ $32, CX
	JLE  last
	CMPQ CX, $288
	JLT  whole

	// The instruction takes three cycles and a new one can start each cycle, so a long
	// record goes as three streams of DX strides each, and their CRCs are then joined.
	IMUL3Q $43691, CX, DX
	SHRQ   $22, DX // CX / 96
	MOVQ   DX, R8
	SHLQ   $5, R8
	LEAQ   (SI)(R8*1), R9
	XORL   BX, BX
	XORL   DI, DI

streams:
	STREAMS(0)
	STREAMS(8)
	STREAMS(16)
	STREAMS(24)
	ADDQ $32, SI
	CMPQ SI, R9
	JCS  streams

	LEAQ      ·advances(SB), R9
	MOVQ      AX, X0
	MOVQ      BX, X1
	MOVL      (R9)(DX*8), X2
	MOVL      (R9)(DX*4), X3
	PCLMULQDQ $0, X2, X0
	PCLMULQDQ $0, X3, X1
	PXOR      X1, X0
	MOVQ      X0, DX
	XORL      AX, AX
	CRC32Q    DX, AX
	XORL      DI, AX
	LEAQ      (SI)(R8*2), SI
	LEAQ      (R8)(R8*2), R8
	SUBQ      R8, CX
	JLE       last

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
