//go:build !noasm

#include "go_asm.h"
#include "textflag.h"

#define PHRASES  BX
#define SYMBOLS  SI
#define SLOTS    DI
#define STARTS   R8
#define ROOM     R9
#define POSITION R10
#define INDEX    R11
#define END      R12

#define LIST(i) \
	MOVBLZX i(SYMBOLS)(INDEX*1), AX            \
	MOVL    phrases_next(PHRASES)(AX*4), CX    \
	CMPQ    CX, ROOM                           \
	JAE     full                               \
	LEAL    1(CX), DX                          \
	MOVL    DX, phrases_next(PHRASES)(AX*4)    \
	MOVL    POSITION, (STARTS)(CX*4)           \
	MOVL    (4*i)(SLOTS)(INDEX*4), DX          \
	LEAL    1(POSITION)(DX*1), POSITION        \
	MOVL    CX, (4*i)(SLOTS)(INDEX*4)

// func listPhrasesAMD64(p *phrases, symbols []byte) bool
//
// Bounds: there is a slot for each symbol, and each index in starts is checked.
TEXT ·listPhrasesAMD64(SB), NOSPLIT, $0-33
	MOVQ p+0(FP), PHRASES
	MOVQ symbols_base+8(FP), SYMBOLS
	MOVQ symbols_len+16(FP), END
	MOVQ phrases_slots(PHRASES), SLOTS
	MOVQ phrases_starts(PHRASES), STARTS
	MOVQ (phrases_starts+8)(PHRASES), ROOM
	MOVL $1, POSITION
	XORL INDEX, INDEX
	ANDQ $-4, END
	JZ   rest

	PCALIGN $64

four:
	LIST(0)
	LIST(1)
	LIST(2)
	LIST(3)
	ADDQ $4, INDEX
	CMPQ INDEX, END
	JB   four

rest:
	CMPQ INDEX, symbols_len+16(FP)
	JAE  done
	LIST(0)
	INCQ INDEX
	JMP  rest

done:
	MOVB $1, ret+32(FP)
	RET

full:
	MOVB $0, ret+32(FP)
	RET
