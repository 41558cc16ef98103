//go:build !noasm

#include "go_asm.h"
#include "textflag.h"

#define STARTS R8
#define DST    DI
#define SRC    SI
#define BIT    BX
#define NEXT   R9
#define OUT    R10
#define LAST   R11 // the highest offset at which a parent's copy may end
#define MASK   R12
#define WIDTH  R13
#define WIRE   AX
#define FROM   DX
#define TAIL   R14 // where the pair's symbol goes
#define TO     R15

// func copyPhrases(s *phraseStarts, c *cursor, dst, src []byte, end, width int)
//
// Bounds: runEnd chose end so that each four-byte load is inside src. A code is
// used only if it is from emptyCode to NEXT-1, so both of its starts belong to
// this segment and lie at or below OUT. Each block is written at or below TAIL,
// which is checked to leave copyBlock bytes of dst, and read from lower still.
TEXT ·copyPhrases(SB), NOSPLIT, $0-80
	MOVQ s+0(FP), STARTS
	MOVQ c+8(FP), AX
	MOVQ cursor_bit(AX), BIT
	MOVQ cursor_next(AX), NEXT
	MOVQ cursor_out(AX), OUT
	MOVQ dst_base+16(FP), DST
	MOVQ dst_len+24(FP), LAST
	SUBQ $const_copyBlock, LAST
	MOVQ src_base+40(FP), SRC
	MOVQ width+72(FP), WIDTH
	XORL MASK, MASK
	BTSL WIDTH, MASK
	DECL MASK

	PCALIGN $64

pair:
	MOVQ BIT, WIRE
	SHRQ $3, WIRE
	MOVL (SRC)(WIRE*1), WIRE
	MOVL BIT, CX
	ANDL $7, CX
	SHRL CX, WIRE
	MOVL WIRE, CX
	ANDL MASK, CX
	JZ   done
	CMPQ CX, NEXT
	JAE  done

	MOVL (STARTS)(CX*4), FROM
	MOVL 4(STARTS)(CX*4), CX
	SUBL FROM, CX
	LEAQ (OUT)(CX*1), TAIL
	CMPQ TAIL, LAST
	JGT  done

	MOVOU (DST)(FROM*1), X0
	MOVOU 16(DST)(FROM*1), X1
	MOVOU X0, (DST)(OUT*1)
	MOVOU X1, 16(DST)(OUT*1)
	CMPL  CX, $const_copyBlock
	JA    long

symbol:
	MOVL WIDTH, CX
	SHRL CX, WIRE
	MOVB WIRE, (DST)(TAIL*1)
	LEAQ 1(TAIL), OUT
	LEAQ const_symbolBits(BIT)(WIDTH*1), BIT
	INCQ NEXT
	MOVL OUT, (STARTS)(NEXT*4)
	CMPQ NEXT, end+64(FP)
	JLT  pair

done:
	MOVQ c+8(FP), AX
	MOVQ BIT, cursor_bit(AX)
	MOVQ NEXT, cursor_next(AX)
	MOVQ OUT, cursor_out(AX)
	RET

long:
	LEAQ const_copyBlock(OUT), TO

block:
	ADDQ  $const_copyBlock, FROM
	MOVOU (DST)(FROM*1), X0
	MOVOU 16(DST)(FROM*1), X1
	MOVOU X0, (DST)(TO*1)
	MOVOU X1, 16(DST)(TO*1)
	ADDQ  $const_copyBlock, TO
	CMPQ  TO, TAIL
	JLT   block
	JMP   symbol
