//go:build !noasm

#include "go_asm.h"
#include "textflag.h"

#define SRC     SI
#define AT      DI
#define TABLE   R8
#define FACTOR  R9
#define SHIFT   R10
#define SYMBOLS R11 // less the bytes copied, so that AT indexes it
#define RESUMED R12 // SRC less the last distance
#define STOP    R13
#define GAP     R14
#define STAMP   R15 // an entry for AT, but for the tag

// While a copy is chosen:
#define LENGTH         AX
#define NEXT_GAP       BX
#define NEXT_LENGTH    DX
#define RESUMED_LENGTH R13

#define LAST       last-8(SP) // from here, a vector at the next position would pass the end of src
#define UNTIL      moved-16(SP)
#define PATIENCE   patience-24(SP)
#define ANCHOR     anchor-32(SP)
#define PAIR       pair-40(SP)
#define NEXT_SLOT  nextSlot-48(SP)
#define NEXT_ENTRY nextEntry-56(SP)
#define OLD_ENTRY  oldEntry-64(SP)
#define LAZY       lazy-72(SP)
#define SAVED      saved-80(SP)

#define VECTOR 32
#define STEP   (1<<const_positionBits+1)

// ENTRY sets CX to the slot for the word at AT+offset, and entry to what goes there.
#define ENTRY(offset, entry) \
	MOVQ  offset(SRC)(AT*1), entry \
	IMULQ FACTOR, entry            \
	SHRXQ SHIFT, entry, CX         \
	SHRQ  $24, entry               \
	SHLQ  $const_tagShift, entry   \
	LEAQ  (offset*STEP)(entry)(STAMP*1), entry

// SOURCE sets CX to SRC less the distance in gap.
#define SOURCE(gap) \
	MOVL gap, CX                 \
	ANDL $const_positionMask, CX \
	NEGQ CX                      \
	ADDQ SRC, CX

// MEASURE sets length to how much of the vector at AT+offset matches that of from.
#define MEASURE(offset, from, length) \
	VMOVDQU   offset(SRC)(AT*1), Y0      \
	VPCMPEQB  offset(from)(AT*1), Y0, Y0 \
	VPMOVMSKB Y0, length                 \
	INCL      length                     \
	TZCNTL    length, length

#define MEASURE_KNOWN(offset, gap, length) \
	SOURCE(gap)                 \
	MEASURE(offset, CX, length) \
	MOVQ    gap, CX             \
	SHRQ    $const_tagShift, CX \
	MOVL    $0, CX              \
	CMOVLNE CX, length

// EXTEND goes on measuring a length that is a whole vector. It uses NEXT_GAP.
#define EXTEND(offset, from, length, vectors, bytes, differs, measured, done) \
	CMPL      length, $VECTOR              \
	JNE       done                         \
	MOVQ      NEXT_GAP, SAVED              \
	LEAQ      (VECTOR+offset)(AT), length  \
vectors:                                   \
	CMPQ      length, LAST                 \
	JG        bytes                        \
	VMOVDQU   (SRC)(length*1), Y0          \
	VPCMPEQB  (from)(length*1), Y0, Y0     \
	VPMOVMSKB Y0, BX                       \
	INCL      BX                           \
	JNZ       differs                      \
	ADDQ      $VECTOR, length              \
	JMP       vectors                      \
bytes:                                     \
	CMPQ      length, src_len+24(FP)       \
	JGE       measured                     \
	MOVBLZX   (SRC)(length*1), BX          \
	CMPB      BX, (from)(length*1)         \
	JNE       measured                     \
	INCQ      length                       \
	JMP       bytes                        \
differs:                                   \
	TZCNTL    BX, BX                       \
	ADDQ      BX, length                   \
measured:                                  \
	SUBQ      AT, length                   \
	SUBQ      $offset, length              \
	MOVQ      SAVED, NEXT_GAP              \
done:

#define SET_STOP \
	MOVQ    UNTIL, STOP \
	CMPQ    STOP, LAST  \
	CMOVQGT LAST, STOP

// func scanAVX2(s *scanner, p *parse, src []byte, until int) int
//
// Bounds: AT is below LAST wherever a position is searched, so a vector from AT+1
// is inside src, and EXTEND checks each further load. Every entry holds a position
// from 0 to AT, and the last distance is at most AT, so their loads are lower, but
// not below src. The shift leaves an index of the table. There are no more symbols
// than bytes parsed, and each pair takes at least minCopy of those, as reset allows.
TEXT ·scanAVX2(SB), NOSPLIT, $80-56
	MOVQ    s+0(FP), AX
	MOVQ    scanner_table(AX), TABLE
	MOVQ    (scanner_hasher+hasher_factor)(AX), FACTOR
	MOVQ    (scanner_hasher+hasher_shift)(AX), SHIFT
	MOVBLZX scanner_lazy(AX), CX
	MOVQ    CX, LAZY
	MOVQ    scanner_patience(AX), AX
	MOVQ    AX, PATIENCE
	MOVQ    src_base+16(FP), SRC
	MOVQ    src_len+24(FP), AX
	SUBQ    $VECTOR, AX
	MOVQ    AX, LAST
	MOVQ    until+40(FP), AX
	MOVQ    AX, UNTIL
	MOVQ    p+8(FP), BX
	MOVQ    parse_at(BX), AT
	MOVQ    parse_anchor(BX), AX
	MOVQ    AX, ANCHOR
	MOVQ    parse_symbols(BX), SYMBOLS
	ADDQ    (parse_symbols+8)(BX), SYMBOLS
	SUBQ    AT, SYMBOLS
	MOVQ    SRC, RESUMED
	SUBQ    parse_distance(BX), RESUMED
	MOVQ    (parse_pairs+8)(BX), STAMP
	IMUL3Q  $pair__size, STAMP, AX
	ADDQ    parse_pairs(BX), AX
	MOVQ    AX, PAIR
	ADDQ    (parse_symbols+8)(BX), STAMP
	SHLQ    $const_positionBits, STAMP
	ADDQ    AT, STAMP
	SET_STOP
	CMPQ    AT, STOP
	JGE     done

	PCALIGN $64

position:
	ENTRY(0, DX)
	MOVQ DX, GAP
	SUBQ (TABLE)(CX*8), GAP
	MOVQ DX, (TABLE)(CX*8)
	MOVL (SRC)(AT*1), AX
	MOVB AX, (SYMBOLS)(AT*1)
	XORL (RESUMED)(AT*1), AX
	SHRL $8, AX
	JZ   measure
	MOVQ GAP, AX
	SHRQ $const_tagShift, AX
	JZ   measure

symbol:
	INCQ AT
	ADDQ $STEP, STAMP
	CMPQ AT, STOP
	JL   position
	JMP  done

measure:
	ENTRY(1, NEXT_GAP)
	LEAQ (TABLE)(CX*8), CX
	MOVQ CX, NEXT_SLOT
	MOVQ NEXT_GAP, NEXT_ENTRY
	MOVQ (CX), CX
	MOVQ CX, OLD_ENTRY
	SUBQ CX, NEXT_GAP
	MEASURE_KNOWN(0, GAP, LENGTH)
	MEASURE(1, RESUMED, RESUMED_LENGTH)
	XORL NEXT_LENGTH, NEXT_LENGTH
	CMPQ LAZY, $0
	JEQ  measured
	MEASURE_KNOWN(1, NEXT_GAP, NEXT_LENGTH)

measured:
	MOVL  LENGTH, CX
	ORL   RESUMED_LENGTH, CX
	ORL   NEXT_LENGTH, CX
	TESTL $VECTOR, CX
	JNZ   extend

choose:
	// DX becomes 1 if a symbol comes first, and otherwise 0.
	CMPL    LENGTH, NEXT_LENGTH
	CMOVLCS NEXT_LENGTH, LENGTH
	CMOVQCS NEXT_GAP, GAP
	SBBL    DX, DX
	MOVQ    SRC, BX
	SUBQ    RESUMED, BX
	LEAL    (const_resumeBias+1)(RESUMED_LENGTH), CX
	CMPL    LENGTH, CX
	CMOVLCS RESUMED_LENGTH, LENGTH
	CMOVQCS BX, GAP
	SBBL    CX, CX
	CMPL    LENGTH, $const_minCopy
	JB      tooShort
	ORL     CX, DX
	MOVQ    OLD_ENTRY, BX
	CMOVQNE NEXT_ENTRY, BX
	MOVQ    NEXT_SLOT, CX
	MOVQ    BX, (CX)
	NEGL    DX

	SOURCE(GAP)
	MOVQ CX, RESUMED
	SHRQ $const_positionBits, GAP
	ADDQ DX, AT
	MOVQ PAIR, BX
	MOVL AT, CX
	SUBL ANCHOR, CX
	MOVL CX, pair_run(BX)
	MOVL LENGTH, pair_length(BX)
	MOVL GAP, pair_number(BX)
	ADDQ $pair__size, BX
	MOVQ BX, PAIR
	ADDQ LENGTH, AT
	SUBQ LENGTH, SYMBOLS
	MOVQ AT, ANCHOR
	IMUL3L $STEP, DX, DX
	ADDQ LENGTH, STAMP
	LEAQ (1<<const_positionBits)(STAMP)(DX*1), STAMP

	MOVQ    AT, STOP
	ADDQ    PATIENCE, STOP
	MOVQ    STOP, UNTIL
	CMPQ    STOP, LAST
	CMOVQGT LAST, STOP
	CMPQ    AT, STOP
	JL      position

done:
	VZEROUPPER
	MOVQ p+8(FP), BX
	MOVQ AT, parse_at(BX)
	MOVQ ANCHOR, AX
	MOVQ AX, parse_anchor(BX)
	ADDQ AT, SYMBOLS
	SUBQ parse_symbols(BX), SYMBOLS
	MOVQ SYMBOLS, (parse_symbols+8)(BX)
	SUBQ AT, STAMP
	SHRQ $const_positionBits, STAMP
	SUBQ SYMBOLS, STAMP
	MOVQ STAMP, (parse_pairs+8)(BX)
	SUBQ RESUMED, SRC
	MOVQ SRC, parse_distance(BX)
	MOVQ UNTIL, AX
	MOVQ AX, ret+48(FP)
	RET

tooShort:
	SET_STOP
	JMP symbol

extend:
	SOURCE(GAP)
	EXTEND(0, CX, LENGTH, vectors0, bytes0, differs0, measured0, done0)
	SOURCE(NEXT_GAP)
	EXTEND(1, CX, NEXT_LENGTH, vectors1, bytes1, differs1, measured1, done1)
	EXTEND(1, RESUMED, RESUMED_LENGTH, vectors2, bytes2, differs2, measured2, done2)
	JMP choose
