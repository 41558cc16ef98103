//go:build !noasm

#include "go_asm.h"
#include "textflag.h"

#define DICT   DI
#define END    SI
#define POS    BX // negative: counts up to END
#define HASH   DX
#define MATCH  R8
#define SYMBOL AX
#define HOME   R9
#define NEXT   R10
#define PHRASE R11
#define CHAIN  R12
#define LIMIT  R13

#define HOME_PARENT (dictionary_slots+slot_parent)(DICT)(HOME*4)
#define HOME_CODE   (dictionary_slots+slot_code)(DICT)(HOME*4)

// func parsePhrases(d *dictionary, src []byte, limit int) int
//
// Bounds: src is not empty, and POS is tested after each byte. The shifts that
// reset chose keep HOME inside slots and CHAIN inside chains. NEXT stays below
// limit, so it and every stored code are 16 bits, as pairs and links allow.
TEXT ·parsePhrases(SB), NOSPLIT, $0-48
	MOVQ    d+0(FP), DICT
	MOVQ    src_base+8(FP), END
	MOVQ    src_len+16(FP), POS
	MOVQ    limit+32(FP), LIMIT
	ADDQ    POS, END
	NEGQ    POS
	MOVQ    dictionary_hash(DICT), HASH
	MOVWLZX dictionary_match(DICT), MATCH
	MOVQ    dictionary_next(DICT), NEXT
	MOVQ    dictionary_slotShift(DICT), CX

	PCALIGN $64

step:
	MOVBLZX (END)(POS*1), SYMBOL
	MOVQ    HASH, HOME
	SHRQ    CX, HOME
	ADDQ    SYMBOL, HOME
	ADDQ    dictionary_symbolKeys(DICT)(SYMBOL*8), HASH
	LEAQ    (HASH)(HASH*8), HASH
	CMPW    MATCH, HOME_PARENT
	JNE     notAtHome
	MOVWLZX HOME_CODE, MATCH

matched:
	INCQ POS
	JNZ  step
	JMP  done

notAtHome:
	SHLL $16, SYMBOL
	LEAL (SYMBOL)(MATCH*1), PHRASE
	CMPW HOME_PARENT, $0
	JNE  overflow
	MOVL NEXT, AX
	SHLL $16, AX
	ORL  MATCH, AX
	MOVL AX, HOME_PARENT

added:
	MOVL PHRASE, dictionary_pairs(DICT)(NEXT*4)
	XORL HASH, HASH
	MOVL $const_emptyCode, MATCH
	INCQ NEXT
	INCQ POS
	JZ   done
	CMPQ NEXT, LIMIT
	JNE  step

done:
	MOVQ HASH, dictionary_hash(DICT)
	MOVW MATCH, dictionary_match(DICT)
	MOVQ NEXT, dictionary_next(DICT)
	ADDQ src_len+16(FP), POS
	MOVQ POS, ret+40(FP)
	RET

overflow:
	MOVQ    PHRASE, CHAIN
	IMULQ   dictionary_chainKey(DICT), CHAIN
	MOVQ    dictionary_chainShift(DICT), CX
	SHRQ    CX, CHAIN
	MOVQ    dictionary_slotShift(DICT), CX
	MOVWLZX dictionary_chains(DICT)(CHAIN*2), AX
	MOVL    AX, MATCH
	TESTL   MATCH, MATCH
	JZ      link

follow:
	CMPL    PHRASE, dictionary_pairs(DICT)(MATCH*4)
	JEQ     matched
	MOVWLZX dictionary_links(DICT)(MATCH*2), MATCH
	TESTL   MATCH, MATCH
	JNZ     follow

link:
	MOVW AX, dictionary_links(DICT)(NEXT*2)
	MOVW NEXT, dictionary_chains(DICT)(CHAIN*2)
	JMP  added
