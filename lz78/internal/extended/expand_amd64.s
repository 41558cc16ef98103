//go:build !noasm

#include "go_asm.h"
#include "textflag.h"

#define DECODER  BX
#define HEAD     SI
#define STRIDE   BP // from a pair's head to its length
#define OUT      DI
#define SYMBOL   R8
#define PHRASE   R9
#define LEADS    R10
#define LEAD     R11
#define BIT      R12 // eight times an address
#define DISTANCE R13
#define LENGTH   R14
#define RUN      R15

#define LAST_OUT    lastOut-8(SP) // a pair whose run and length reach past this is left
#define LAST_SHORT  lastShort-16(SP) // the same for the length alone, if the run needs no extra
#define SYMBOLS_END symbolsEnd-24(SP)
#define HEADS_END   headsEnd-32(SP)
#define EXTRA       extra-40(SP)
#define NEXT_EXTRA  nextExtra-48(SP)

#define STREAM(field) (Decoder_streams+field)(DECODER)
#define MEANING(field) (Decoder_meanings+field)(DECODER)(AX*8)

#define VECTOR 32

// ADD_EXTRA adds the extra at offset CX to value, or else leaves the pair.
#define ADD_EXTRA(value) \
	CMPQ    CX, STREAM(streams_extras+8) \
	JAE     done                         \
	MOVQ    STREAM(streams_extras), DX   \
	MOVBLZX (DX)(CX*1), DX               \
	CMPL    DX, $const_longExtra         \
	JEQ     done                         \
	ADDL    DX, value                    \
	INCQ    CX

// NUMBER turns the head in AX into the number in DX and the phrase that it names in
// AX, and spreads the run's lead over Y2. It leaves a pair that is at fault.
#define NUMBER \
	LEAQ    (SYMBOL)(RUN*1), DX          \
	CMPQ    DX, SYMBOLS_END              \
	JA      done                         \
	MOVQ    BIT, DX                      \
	SHRQ    $3, DX                       \
	MOVL    BIT, CX                      \
	ANDL    $7, CX                       \
	SHRXL   CX, (DX), DX                 \
	MOVBLZX MEANING(meaning_width), CX   \
	BZHIL   CX, DX, DX                   \
	ADDL    MEANING(meaning_first), DX   \
	LEAQ    (PHRASE)(RUN*1), AX          \
	SUBQ    DX, AX                       \
	JL      done                         \
	ADDQ    CX, BIT                      \
	VMOVD   LEAD, X2                     \
	VPBROADCASTD X2, Y2

// func expandPairsAVX2(d *Decoder, c *cursor, dst []byte, end int)
//
// Bounds: the caller's end keeps the loads of heads, lengths and low bits inside
// them, and ADD_EXTRA checks its own. A pair is taken only if its run is inside the
// symbols and it ends wide bytes before dst does. Nothing is touched more than wide
// past a pair's bytes, symbols or phrases, and the last two have that much to spare.
// A number is checked to name a phrase from the first to the pair's own, and this
// block has entered all of those. So the distance is from 1 to the bytes written.
TEXT ·expandPairsAVX2(SB), NOSPLIT, $48-48
	MOVQ d+0(FP), DECODER
	MOVQ c+8(FP), CX
	MOVQ Decoder_leads(DECODER), LEADS
	MOVQ cursor_distance(CX), DISTANCE
	MOVQ cursor_extra(CX), AX
	MOVQ AX, EXTRA
	MOVQ cursor_symbol(CX), PHRASE
	ADDQ cursor_pair(CX), PHRASE
	MOVQ cursor_out(CX), LEAD
	SUBQ PHRASE, LEAD
	MOVQ STREAM(streams_lowBits), BIT
	SHLQ $3, BIT
	ADDQ cursor_bit(CX), BIT

	MOVQ dst_base+16(FP), OUT
	MOVQ dst_len+24(FP), AX
	LEAQ -(const_wide+const_minLength)(OUT)(AX*1), AX
	MOVQ AX, LAST_OUT
	SUBQ $const_longRun, AX
	MOVQ AX, LAST_SHORT
	ADDQ cursor_out(CX), OUT

	MOVQ Decoder_symbols(DECODER), SYMBOL
	MOVQ (Decoder_symbols+8)(DECODER), AX
	ADDQ SYMBOL, AX
	MOVQ AX, SYMBOLS_END
	ADDQ cursor_symbol(CX), SYMBOL

	MOVQ STREAM(streams_heads), HEAD
	MOVQ STREAM(streams_lengths), STRIDE
	SUBQ HEAD, STRIDE
	MOVQ end+40(FP), AX
	ADDQ HEAD, AX
	MOVQ AX, HEADS_END
	ADDQ cursor_pair(CX), HEAD

	PCALIGN $64

pair:
	MOVBLZX (HEAD), AX
	MOVBLZX (HEAD)(STRIDE*1), LENGTH
	MOVBLZX MEANING(meaning_run), RUN
	CMPL    RUN, $const_longRun
	JEQ     long
	CMPL    LENGTH, $const_longLength
	JEQ     long
	LEAQ    (OUT)(LENGTH*1), DX
	CMPQ    DX, LAST_SHORT
	JG      long
	NUMBER
	VMOVDQU Y2, (LEADS)(PHRASE*4)
	VMOVDQU Y2, VECTOR(LEADS)(PHRASE*4)
	VMOVDQU (SYMBOL), X0
	VMOVDQU X0, (OUT)

copy:
	ADDQ    RUN, SYMBOL
	ADDQ    RUN, OUT
	LEAQ    1(PHRASE)(RUN*1), PHRASE
	ADDL    LEAD, DX
	SUBL    (LEADS)(AX*4), DX
	CMOVLNE DX, DISTANCE             // resume finds the copy's own phrase, at no distance
	ADDL    $const_minLength, LENGTH
	LEAL    -1(LEAD)(LENGTH*1), LEAD
	MOVQ    OUT, AX
	SUBQ    DISTANCE, AX
	CMPL    LENGTH, $const_wide
	JA      longCopy
	CMPL    LENGTH, DISTANCE
	JA      longCopy
	VMOVDQU (AX), Y0
	VMOVDQU VECTOR(AX), Y1
	VMOVDQU Y0, (OUT)
	VMOVDQU Y1, VECTOR(OUT)
	ADDQ    LENGTH, OUT

next:
	INCQ HEAD
	CMPQ HEAD, HEADS_END
	JB   pair

done:
	VZEROUPPER
	MOVQ c+8(FP), CX
	SUBQ STREAM(streams_heads), HEAD
	MOVQ HEAD, cursor_pair(CX)
	SUBQ HEAD, PHRASE
	MOVQ PHRASE, cursor_symbol(CX)
	SUBQ dst_base+16(FP), OUT
	MOVQ OUT, cursor_out(CX)
	MOVQ STREAM(streams_lowBits), AX
	SHLQ $3, AX
	SUBQ AX, BIT
	MOVQ BIT, cursor_bit(CX)
	MOVQ DISTANCE, cursor_distance(CX)
	MOVQ EXTRA, AX
	MOVQ AX, cursor_extra(CX)
	RET

long:
	MOVQ EXTRA, CX
	CMPL RUN, $const_longRun
	JNE  longLength
	ADD_EXTRA(RUN)

longLength:
	CMPL LENGTH, $const_longLength
	JNE  longCheck
	ADD_EXTRA(LENGTH)

longCheck:
	MOVQ CX, NEXT_EXTRA
	LEAQ (OUT)(LENGTH*1), DX
	ADDQ RUN, DX
	CMPQ DX, LAST_OUT
	JG   done
	NUMBER
	MOVQ NEXT_EXTRA, CX
	MOVQ CX, EXTRA
	LEAQ (LEADS)(PHRASE*4), LEADS
	XORL CX, CX

runVectors:
	VMOVDQU Y2, (LEADS)(CX*4)
	VMOVDQU Y2, VECTOR(LEADS)(CX*4)
	VMOVDQU Y2, (2*VECTOR)(LEADS)(CX*4)
	VMOVDQU Y2, (3*VECTOR)(LEADS)(CX*4)
	VMOVDQU Y2, (4*VECTOR)(LEADS)(CX*4)
	VMOVDQU Y2, (5*VECTOR)(LEADS)(CX*4)
	VMOVDQU Y2, (6*VECTOR)(LEADS)(CX*4)
	VMOVDQU Y2, (7*VECTOR)(LEADS)(CX*4)
	VMOVDQU (SYMBOL)(CX*1), Y0
	VMOVDQU VECTOR(SYMBOL)(CX*1), Y1
	VMOVDQU Y0, (OUT)(CX*1)
	VMOVDQU Y1, VECTOR(OUT)(CX*1)
	ADDL    $const_wide, CX
	CMPL    CX, RUN
	JBE     runVectors
	MOVQ    Decoder_leads(DECODER), LEADS
	JMP     copy

longCopy:
	MOVQ OUT, DX
	ADDQ LENGTH, OUT
	CMPL DISTANCE, $const_wide
	JB   near

far:
	VMOVDQU (AX), Y0
	VMOVDQU VECTOR(AX), Y1
	VMOVDQU Y0, (DX)
	VMOVDQU Y1, VECTOR(DX)
	ADDQ    $const_wide, AX
	ADDQ    $const_wide, DX
	CMPQ    DX, OUT
	JB      far
	JMP     next

near:
	// The copy repeats a period of under wide bytes, so the same two vectors serve for each.
	CMPL    DISTANCE, $1
	JEQ     oneByte
	VMOVDQU (AX), Y0
	VMOVDQU VECTOR(AX), Y1
	MOVQ    DISTANCE, CX
	JMP     period

oneByte:
	VPBROADCASTB (AX), Y0
	VMOVDQA      Y0, Y1
	MOVL         $const_wide, CX

period:
	VMOVDQU Y0, (DX)
	VMOVDQU Y1, VECTOR(DX)
	ADDQ    CX, DX
	CMPQ    DX, OUT
	JB      period
	JMP     next
