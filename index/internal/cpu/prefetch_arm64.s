//go:build !purego

#include "textflag.h"

// func Prefetch(data []byte, offsets []uint64)
TEXT ·Prefetch(SB), NOSPLIT, $0-48
	MOVD data_base+0(FP), R0
	MOVD offsets_base+24(FP), R1
	MOVD offsets_len+32(FP), R2
	CBZ  R2, done

loop:
	MOVD.P 8(R1), R3
	ADD    R0, R3
	PRFM   (R3), PLDL1KEEP
	SUB    $1, R2
	CBNZ   R2, loop

done:
	RET

// func prefetchRange(from, size uintptr)
TEXT ·prefetchRange(SB), NOSPLIT, $0-16
	MOVD from+0(FP), R0
	MOVD size+8(FP), R1
	AND  $63, R0, R2
	ADD  R2, R1

loop:
	PRFM (R0), PLDL1KEEP
	ADD  $64, R0
	SUBS $64, R1
	BGT  loop
	RET
