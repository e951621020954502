//go:build !purego

#include "textflag.h"

// func Prefetch(data []byte, offsets []uint64)
TEXT ·Prefetch(SB), NOSPLIT, $0-48
	MOVQ  data_base+0(FP), AX
	MOVQ  offsets_base+24(FP), SI
	MOVQ  offsets_len+32(FP), CX
	TESTQ CX, CX
	JZ    done

loop:
	MOVQ       (SI), DX
	PREFETCHT0 (AX)(DX*1)
	ADDQ       $8, SI
	DECQ       CX
	JNZ        loop

done:
	RET

// func prefetchRange(from, size uintptr)
TEXT ·prefetchRange(SB), NOSPLIT, $0-16
	MOVQ from+0(FP), AX
	MOVQ AX, CX
	ANDQ $63, CX
	ADDQ size+8(FP), CX

loop:
	PREFETCHT0 (AX)
	ADDQ       $64, AX
	SUBQ       $64, CX
	JG         loop
	RET
