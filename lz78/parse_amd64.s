//go:build !noasm

#include "go_asm.h"
#include "textflag.h"

#define DICT    DI
#define POS     SI
#define INPUT   R8  // the word at POS
#define SEED    R9
#define ANCHOR  R10
#define NEXT    R11
#define PRODUCT R12
#define PART    R13 // of the filter
#define LENGTH  BX
#define TAIL    R14
#define PLACE   R15
#define CODE    DX

// LOCATE is dictionary.locate, with the chain's number in AX. It uses CX.
#define LOCATE \
	LEAQ  ·tailMasks(SB), TAIL                       \
	MOVQ  (TAIL)(LENGTH*8), TAIL                     \
	ANDQ  INPUT, TAIL                                \
	MOVL  ANCHOR, PLACE                              \
	SHLL  $const_lengthBits, PLACE                   \
	ORL   LENGTH, PLACE                              \
	MOVQ  TAIL, AX                                   \
	XORQ  SEED, AX                                   \
	IMULQ dictionary_lengthKeys(DICT)(LENGTH*8), AX  \
	MOVQ  dictionary_chainShift(DICT), CX            \
	SHRQ  CX, AX

// DIFFER leaves zero in CX and the flags if node CODE has the key from LOCATE.
// A node is 16 bytes, so NODE addresses its fields through twice the code, in AX.
#define NODE(field) (dictionary_nodes+field)(DICT)(AX*8)
#define DIFFER \
	LEAL (CODE)(CODE*1), AX  \
	MOVL NODE(node_place), CX \
	XORL PLACE, CX           \
	MOVQ NODE(node_tail), BP \
	XORQ TAIL, BP            \
	ORQ  BP, CX

// PROBE loads into R the given bit of the filter byte for the low half of R.
#define PROBE(R, bit) \
	MOVWLZX R, R           \
	MOVBLZX (PART)(R*1), R \
	ANDL    $bit, R

// func parseWords(d *dictionary, src []byte, limit int) int
//
// Bounds: a word is loaded only while POS is at or below lastWord. A filter
// index is the sum of two 16-bit numbers, and LENGTH is at most wordBytes. The
// shift that reset chose keeps a chain's number inside chains. NEXT stays below
// limit, so it and every stored code are 16 bits, as nodes and pairs allow.
TEXT ·parseWords(SB), NOSPLIT, $8-48
	MOVQ    d+0(FP), DICT
	MOVQ    src_base+8(FP), POS
	MOVQ    src_len+16(FP), AX
	LEAQ    -const_wordBytes(POS)(AX*1), AX
	MOVQ    AX, lastWord-8(SP)
	MOVQ    dictionary_seed(DICT), SEED
	MOVWLZX dictionary_anchor(DICT), ANCHOR
	MOVQ    dictionary_next(DICT), NEXT

	PCALIGN $64

step:
	MOVQ  (POS), INPUT
	MOVQ  $const_filterKey, PRODUCT
	IMULQ INPUT, PRODUCT
	MOVQ  SEED, PART
	SHRQ  $48, PART
	LEAQ  dictionary_filter(DICT)(PART*1), PART

	// filter.guess. Adding one to the bits carries into the lowest that is clear.
	MOVQ    PRODUCT, AX
	SHRQ    $48, AX
	MOVBLZX (PART)(AX*1), AX
	ANDL    $128, AX
	MOVQ    PRODUCT, CX
	SHRQ    $40, CX
	PROBE(CX, 64)
	MOVQ    PRODUCT, DX
	SHRQ    $32, DX
	PROBE(DX, 32)
	MOVQ    PRODUCT, R14
	SHRQ    $24, R14
	PROBE(R14, 16)
	ADDL    CX, AX
	ADDL    R14, DX
	MOVL    PRODUCT, R15
	SHRL    $16, R15
	MOVBLZX (PART)(R15*1), R15
	ANDL    $8, R15
	MOVL    PRODUCT, CX
	SHRL    $8, CX
	PROBE(CX, 4)
	MOVL    PRODUCT, R14
	PROBE(R14, 2)
	MOVL    PRODUCT, LENGTH
	SHLL    $8, LENGTH
	PROBE(LENGTH, 1)
	LEAL    1(LENGTH)(R14*1), LENGTH
	ADDL    R15, CX
	ADDL    DX, AX
	ADDL    CX, LENGTH
	ADDL    AX, LENGTH
	TZCNTL  LENGTH, LENGTH // older processors run it as BSF, which agrees unless given 0

confirm:
	// dictionary.longest. A chain's first two nodes, and a length of 0, take no branch.
	LOCATE
	MOVWLZX dictionary_chains(DICT)(AX*2), CODE
	DIFFER
	CMOVLNE NODE(node_older), CODE
	DIFFER
	TESTL   LENGTH, LENGTH
	CMOVLEQ ANCHOR, CODE
	CMOVQEQ LENGTH, CX
	TESTQ   CX, CX
	JNZ     follow

found:
	CMPL LENGTH, $const_wordBytes
	JEQ  descend

	MOVBLZX (POS)(LENGTH*1), AX
	LEAQ    1(POS)(LENGTH*1), POS
	SHLL    $16, AX
	ORL     CODE, AX
	MOVL    AX, dictionary_pairs(DICT)(NEXT*4)

	// filter.add
	LEAL (LENGTH*8), CX
	XORL $56, CX
	SHLQ CX, PRODUCT
	SHRQ $48, PRODUCT
	XORL AX, AX
	BTSL LENGTH, AX
	ORB  AX, (PART)(PRODUCT*1)

	INCL    LENGTH
	LOCATE
	MOVWLZX dictionary_chains(DICT)(AX*2), CX
	MOVW    NEXT, dictionary_chains(DICT)(AX*2)
	LEAL    (NEXT)(NEXT*1), AX
	MOVQ    TAIL, NODE(node_tail)
	MOVL    PLACE, NODE(node_place)
	MOVL    CX, NODE(node_older)
	MOVL    $const_emptyCode, ANCHOR
	MOVQ    dictionary_rootSeed(DICT), SEED
	INCL    NEXT
	CMPQ    NEXT, limit+32(FP)
	JEQ     done
	CMPQ    POS, lastWord-8(SP)
	JLS     step

done:
	MOVQ SEED, dictionary_seed(DICT)
	MOVW ANCHOR, dictionary_anchor(DICT)
	MOVQ NEXT, dictionary_next(DICT)
	SUBQ src_base+8(FP), POS
	MOVQ POS, ret+40(FP)
	RET

descend:
	// nextSeed
	ADDQ  PRODUCT, SEED
	MOVQ  SEED, AX
	SHRQ  $32, AX
	XORQ  AX, SEED
	MOVQ  $const_filterKey, AX
	IMULQ AX, SEED
	MOVL  CODE, ANCHOR
	ADDQ  $const_wordBytes, POS
	CMPQ  POS, lastWord-8(SP)
	JLS   step
	JMP   done

follow:
	MOVL  NODE(node_older), CODE
	TESTL CODE, CODE
	JZ    shorter
	DIFFER
	JNZ   follow
	JMP   found

shorter:
	DECL LENGTH
	JMP  confirm
