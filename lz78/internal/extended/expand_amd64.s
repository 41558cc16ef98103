//go:build !noasm

#include "go_asm.h"
#include "textflag.h"

#define DECODER  BX
#define DST      DI
#define OUT      R8
#define SYMBOLS  SI
#define SYMBOL   R9
#define SLOTS    R10
#define STARTS   R11
#define PAIR     R12
#define DISTANCE R13
#define LENGTH   R14
#define TO       R15

#define LAST     0(SP) // the highest offset at which a copy may end
#define PAIRSEND 8(SP)

#define VECTOR 32

// func expandPairsAVX2(d *Decoder, c *expandCursor, dst []byte)
//
// Bounds: join has checked that the runs stay inside the symbols, each of which has
// a slot, and which have wide bytes of spare capacity. A pair is taken only if it ends wide
// bytes before dst does, and no store passes a pair's end by more. An index in starts is
// checked to lie from its context's first to its own phrase, where list has
// written positions from 1 to TO; so each load is inside dst, and below its store.
TEXT ·expandPairsAVX2(SB), NOSPLIT, $16-40
	MOVQ   d+0(FP), DECODER
	MOVQ   Decoder_symbols(DECODER), SYMBOLS
	MOVQ   (Decoder_phrases+phrases_slots)(DECODER), SLOTS
	MOVQ   (Decoder_phrases+phrases_starts)(DECODER), STARTS
	MOVQ   dst_base+16(FP), DST
	MOVQ   dst_len+24(FP), AX
	SUBQ   $const_wide, AX
	MOVQ   AX, LAST
	IMUL3Q $pair__size, (Decoder_pairs+8)(DECODER), AX
	ADDQ   Decoder_pairs(DECODER), AX
	MOVQ   AX, PAIRSEND
	MOVQ   c+8(FP), AX
	MOVQ   expandCursor_symbol(AX), SYMBOL
	MOVQ   expandCursor_out(AX), OUT
	MOVQ   expandCursor_distance(AX), DISTANCE
	IMUL3Q $pair__size, expandCursor_pair(AX), PAIR
	ADDQ   Decoder_pairs(DECODER), PAIR

	PCALIGN $64

pair:
	MOVL    pair_run(PAIR), CX
	MOVL    pair_length(PAIR), LENGTH
	LEAQ    (OUT)(CX*1), TO
	LEAQ    (TO)(LENGTH*1), AX
	CMPQ    AX, LAST
	JG      done
	LEAQ    (SYMBOL)(CX*1), DX
	MOVL    -4(SLOTS)(DX*4), AX
	MOVBLZX -1(SYMBOLS)(DX*1), DX
	SUBL    pair_number(PAIR), AX
	CMPL    AX, (Decoder_phrases+phrases_first)(DECODER)(DX*4)
	JL      done
	MOVL    TO, DX
	SUBL    (STARTS)(AX*4), DX
	CMOVLNE DX, DISTANCE // resume names the phrase that starts at TO

	VMOVDQU (SYMBOLS)(SYMBOL*1), Y0
	VMOVDQU Y0, (DST)(OUT*1)
	CMPL    CX, $VECTOR
	JA      longRun

copy:
	ADDQ    CX, SYMBOL
	LEAQ    (TO)(LENGTH*1), OUT
	MOVQ    TO, AX
	SUBQ    DISTANCE, AX
	CMPL    LENGTH, $const_wide
	JA      longCopy
	CMPL    LENGTH, DISTANCE
	JA      longCopy
	VMOVDQU (DST)(AX*1), Y0
	VMOVDQU VECTOR(DST)(AX*1), Y1
	VMOVDQU Y0, (DST)(TO*1)
	VMOVDQU Y1, VECTOR(DST)(TO*1)

next:
	ADDQ $pair__size, PAIR
	CMPQ PAIR, PAIRSEND
	JB   pair

done:
	VZEROUPPER
	MOVQ c+8(FP), BX
	MOVQ SYMBOL, expandCursor_symbol(BX)
	MOVQ OUT, expandCursor_out(BX)
	MOVQ DISTANCE, expandCursor_distance(BX)
	MOVQ d+0(FP), CX
	MOVQ PAIR, AX
	SUBQ Decoder_pairs(CX), AX
	XORL DX, DX
	MOVL $pair__size, CX
	DIVL CX
	MOVQ AX, expandCursor_pair(BX)
	RET

longRun:
	LEAQ (SYMBOLS)(SYMBOL*1), AX

runVector:
	ADDQ    $VECTOR, AX
	ADDQ    $VECTOR, OUT
	VMOVDQU (AX), Y0
	VMOVDQU Y0, (DST)(OUT*1)
	LEAQ    VECTOR(OUT), DX
	CMPQ    DX, TO
	JB      runVector
	JMP     copy

longCopy:
	CMPL DISTANCE, $const_wide
	JB   near

far:
	VMOVDQU (DST)(AX*1), Y0
	VMOVDQU VECTOR(DST)(AX*1), Y1
	VMOVDQU Y0, (DST)(TO*1)
	VMOVDQU Y1, VECTOR(DST)(TO*1)
	ADDQ    $const_wide, AX
	ADDQ    $const_wide, TO
	CMPQ    TO, OUT
	JB      far
	JMP     next

near:
	// The text repeats a period of under wide bytes, so the same vectors serve for each.
	CMPL    DISTANCE, $1
	JEQ     byte
	VMOVDQU (DST)(AX*1), Y0
	VMOVDQU VECTOR(DST)(AX*1), Y1
	MOVQ    DISTANCE, CX
	JMP     period

byte:
	VPBROADCASTB (DST)(AX*1), Y0
	VMOVDQA      Y0, Y1
	MOVL         $const_wide, CX

period:
	VMOVDQU Y0, (DST)(TO*1)
	VMOVDQU Y1, VECTOR(DST)(TO*1)
	ADDQ    CX, TO
	CMPQ    TO, OUT
	JB      period
	JMP     next
