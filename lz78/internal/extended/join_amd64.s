//go:build !noasm

#include "go_asm.h"
#include "textflag.h"

#define HEADS   SI
#define LENGTHS DI
#define INDEX   BX
#define PAIR    R8
#define GAPS    R9
#define SYMBOL  R10
#define COPIED  R11
#define BIT     R12
#define LOWBITS R13
#define RUN     R14
#define LENGTH  R15

#define EXTRA   0(SP)
#define LASTBIT 8(SP)

// ADD_EXTRA adds the extra byte at CX to value, or else leaves the pair.
#define ADD_EXTRA(value) \
	MOVQ    s+0(FP), DX                \
	CMPQ    CX, (streams_extras+8)(DX) \
	JAE     done                       \
	MOVQ    streams_extras(DX), DX     \
	MOVBLZX (DX)(CX*1), DX             \
	CMPL    DX, $const_longExtra       \
	JEQ     done                       \
	ADDL    DX, value                  \
	INCQ    CX

// func joinPairsBMI(s *streams, c *joinCursor, pairs []pair, gaps []uint32)
TEXT ·joinPairsBMI(SB), NOSPLIT, $16-64
	MOVQ   s+0(FP), AX
	MOVQ   streams_heads(AX), HEADS
	MOVQ   streams_lengths(AX), LENGTHS
	MOVQ   streams_lowBits(AX), LOWBITS
	MOVQ   (streams_lowBits+8)(AX), AX
	SHLQ   $3, AX
	SUBQ   $25, AX
	MOVQ   AX, LASTBIT
	MOVQ   c+8(FP), AX
	MOVQ   joinCursor_pair(AX), INDEX
	MOVQ   joinCursor_bit(AX), BIT
	MOVQ   joinCursor_symbol(AX), SYMBOL
	MOVQ   joinCursor_copied(AX), COPIED
	MOVQ   joinCursor_extra(AX), AX
	MOVQ   AX, EXTRA
	IMUL3Q $pair__size, INDEX, PAIR
	ADDQ   pairs_base+16(FP), PAIR
	MOVQ   gaps_base+40(FP), GAPS

	PCALIGN $32

pair:
	CMPQ    BIT, LASTBIT
	JG      done
	MOVBLZX (HEADS)(INDEX*1), AX
	MOVBLZX (LENGTHS)(INDEX*1), LENGTH
	MOVL    AX, RUN
	ANDL    $const_longRun, RUN
	CMPL    RUN, $const_longRun
	JEQ     long
	CMPL    LENGTH, $const_longLength
	JEQ     long
	LEAQ    (SYMBOL)(RUN*1), DX
	CMPQ    DX, gaps_len+48(FP)
	JAE     done

take:
	INCL  RUN
	INCL  LENGTH
	MOVL  LENGTH, (GAPS)(DX*4)
	LEAQ  1(DX), SYMBOL
	ADDQ  LENGTH, COPIED
	MOVL  RUN, pair_run(PAIR)
	MOVL  LENGTH, pair_length(PAIR)
	SHRL  $const_runBits, AX
	MOVL  BIT, CX
	MOVL  BIT, DX
	SHRL  $3, CX
	ANDL  $7, DX
	SHRXL DX, (LOWBITS)(CX*1), DX
	XORL  CX, CX
	BTSL  AX, CX
	SHRL  $1, CX // the number's top bit; the carry is set for resume
	ADCL  $-1, AX
	BZHIL AX, DX, DX
	ORL   CX, DX
	ADDQ  AX, BIT
	MOVL  DX, pair_number(PAIR)
	ADDQ  $pair__size, PAIR
	INCQ  INDEX
	CMPQ  INDEX, pairs_len+24(FP)
	JB    pair

done:
	MOVQ c+8(FP), AX
	MOVQ INDEX, joinCursor_pair(AX)
	MOVQ BIT, joinCursor_bit(AX)
	MOVQ SYMBOL, joinCursor_symbol(AX)
	MOVQ COPIED, joinCursor_copied(AX)
	MOVQ EXTRA, CX
	MOVQ CX, joinCursor_extra(AX)
	RET

long:
	MOVQ EXTRA, CX
	CMPL RUN, $const_longRun
	JNE  length
	ADD_EXTRA(RUN)

length:
	CMPL LENGTH, $const_longLength
	JNE  check
	ADD_EXTRA(LENGTH)

check:
	LEAQ (SYMBOL)(RUN*1), DX
	CMPQ DX, gaps_len+48(FP)
	JAE  done
	MOVQ CX, EXTRA
	JMP  take
