//go:build !noasm

#include "go_asm.h"
#include "textflag.h"

// A lane's word has a marker in its top bit, so its leading zeros count the bits used.
#define FILL(lane, word) \
	LZCNTQ word, AX               \
	ADDQ   (8*lane)(SP), AX       \
	MOVQ   AX, (8*lane)(SP)       \
	MOVL   AX, CX                 \
	SHRQ   $3, AX                 \
	ANDL   $7, CX                 \
	SHRXQ  CX, (SI)(AX*1), word   \
	BTSQ   $63, word

#define READ(offset, word) \
	ANDNL   word, DX, AX                \
	MOVWLZX table_entries(BX)(AX*2), AX \
	SHRXQ   AX, word, word              \
	MOVB    AH, (offset)(DI)

#define READ_ROW(row) \
	READ(8*row+0, R8)  \
	READ(8*row+1, R9)  \
	READ(8*row+2, R10) \
	READ(8*row+3, R11) \
	READ(8*row+4, R12) \
	READ(8*row+5, R13) \
	READ(8*row+6, R14) \
	READ(8*row+7, R15)

#define OPEN(lane, word) \
	MOVQ (8*lane)(CX), AX \
	MOVQ AX, (8*lane)(SP) \
	MOVQ $-1, word

#define CLOSE(lane, word) \
	LZCNTQ word, AX         \
	ADDQ   (8*lane)(SP), AX \
	MOVQ   AX, (8*lane)(CX)

#define EACH_LANE(step) \
	step(0, R8)  \
	step(1, R9)  \
	step(2, R10) \
	step(3, R11) \
	step(4, R12) \
	step(5, R13) \
	step(6, R14) \
	step(7, R15)

// func readRoundsBMI(t *table, at *cursors, dst, src []byte)
//
// Bounds: the mask keeps each lookup to the entries that build has set, whose
// lengths are at most 11. So a round moves a cursor by under 7 bytes, and loads
// 8 at it; the caller has left 8 for each round. dst is whole rounds.
TEXT ·readRoundsBMI(SB), NOSPLIT, $72-64
	MOVQ t+0(FP), BX
	MOVQ table_mask(BX), DX
	NOTQ DX
	MOVQ dst_base+16(FP), DI
	MOVQ dst_len+24(FP), AX
	ADDQ DI, AX
	MOVQ AX, 64(SP)
	MOVQ src_base+40(FP), SI
	MOVQ at+8(FP), CX
	EACH_LANE(OPEN)

	PCALIGN $64

round:
	EACH_LANE(FILL)
	READ_ROW(0)
	READ_ROW(1)
	READ_ROW(2)
	READ_ROW(3)
	READ_ROW(4)
	ADDQ $const_roundLen, DI
	CMPQ DI, 64(SP)
	JB   round

	MOVQ at+8(FP), CX
	EACH_LANE(CLOSE)
	RET

#define PENDING R8
#define WIDTH R9

#define WRITE(row) \
	MOVBLZX (8*row)(SI)(R10*1), AX                      \
	SHLXQ   WIDTH, codebook_words(BX)(AX*8), DX         \
	MOVBLZX (codebook_code+code_lengths)(BX)(AX*1), AX  \
	ORQ     DX, PENDING                                   \
	ADDL    AX, WIDTH

// func writeRoundsBMI(b *codebook, w *bitWriter, src []byte) int
//
// Bounds: before each round, it checks that src has a whole one, and the buffer a word of room.
TEXT ·writeRoundsBMI(SB), NOSPLIT, $0-48
	MOVQ b+0(FP), BX
	MOVQ w+8(FP), CX
	MOVQ src_base+16(FP), SI
	MOVQ src_len+24(FP), R11
	SUBQ $const_roundLen, R11
	XORL R10, R10                  // bytes taken
	MOVQ bitWriter_buf(CX), DI
	MOVQ (bitWriter_buf+8)(CX), R13
	SUBQ $8, R13
	MOVQ bitWriter_pending(CX), PENDING
	MOVQ bitWriter_bit(CX), WIDTH
	MOVQ WIDTH, R12
	SHRQ $3, R12                   // whole bytes written
	ANDL $7, WIDTH

	PCALIGN $32

round:
	CMPQ  R10, R11
	JG    done
	CMPQ  R12, R13
	JG    done
	WRITE(0)
	WRITE(1)
	WRITE(2)
	WRITE(3)
	WRITE(4)
	MOVQ  PENDING, (DI)(R12*1)
	MOVL  WIDTH, AX
	ANDL  $56, AX
	ANDL  $7, WIDTH
	SHRXQ AX, PENDING, PENDING
	SHRL  $3, AX
	ADDQ  AX, R12
	ADDQ  $const_roundLen, R10
	JMP   round

done:
	LEAQ (WIDTH)(R12*8), AX
	MOVQ AX, bitWriter_bit(CX)
	MOVQ PENDING, bitWriter_pending(CX)
	MOVQ R10, ret+40(FP)
	RET
