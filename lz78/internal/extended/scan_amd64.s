//go:build !noasm

#include "go_asm.h"
#include "textflag.h"

#define SRC     SI
#define AT      DI
#define PARSE   BX
#define TABLE   R8
#define FACTOR  R9
#define SHIFT   R10
#define SYMBOLS R11 // less the bytes copied, so that AT indexes it
#define RESUMED R12 // SRC less the last distance
#define STOP    R13
#define GAP     R14
#define PAIR    R15

#define LAST     0(SP) // the position from which a vector would pass the end of src
#define UNTIL    8(SP)
#define PATIENCE 16(SP)

#define VECTOR 32

// EXTEND adds to length, which is VECTOR, the further bytes at which from matches SRC. It uses CX.
#define EXTEND(from, length, vectors, bytes, differs, done) \
	ADDQ      AT, length              \
vectors:                              \
	CMPQ      length, LAST            \
	JGE       bytes                   \
	VMOVDQU   (SRC)(length*1), Y0     \
	VPCMPEQB  (from)(length*1), Y0, Y0 \
	VPMOVMSKB Y0, CX                  \
	INCL      CX                      \
	JNZ       differs                 \
	ADDQ      $VECTOR, length         \
	JMP       vectors                 \
bytes:                                \
	CMPQ      length, src_len+24(FP)  \
	JGE       done                    \
	MOVBLZX   (SRC)(length*1), CX     \
	CMPB      CX, (from)(length*1)    \
	JNE       done                    \
	INCQ      length                  \
	JMP       bytes                   \
differs:                              \
	TZCNTL    CX, CX                  \
	ADDQ      CX, length              \
done:                                 \
	SUBQ      AT, length

// func scanAVX2(s *scanner, p *parse, src []byte, until int) int
//
// Bounds: AT is below LAST wherever a position is searched, so a vector from AT+1
// is inside src, and EXTEND checks each further load. Every entry holds a position
// below AT, and the last distance is at most AT, so their loads are lower but not
// below src. The shift leaves an index of the table. Symbols are no more than the
// bytes parsed, and each pair takes at least 1+minCopy of those, as reset allows.
TEXT ·scanAVX2(SB), NOSPLIT, $32-56
	MOVQ   s+0(FP), AX
	MOVQ   scanner_table(AX), TABLE
	MOVQ   scanner_factor(AX), FACTOR
	MOVQ   scanner_shift(AX), SHIFT
	MOVQ   scanner_patience(AX), AX
	MOVQ   AX, PATIENCE
	MOVQ   p+8(FP), PARSE
	MOVQ   src_base+16(FP), SRC
	MOVQ   src_len+24(FP), AX
	SUBQ   $VECTOR, AX
	MOVQ   AX, LAST
	MOVQ   parse_at(PARSE), AT
	MOVQ   parse_symbols(PARSE), SYMBOLS
	ADDQ   (parse_symbols+8)(PARSE), SYMBOLS
	SUBQ   AT, SYMBOLS
	MOVQ   SRC, RESUMED
	SUBQ   parse_distance(PARSE), RESUMED
	IMUL3Q $pair__size, (parse_pairs+8)(PARSE), PAIR
	ADDQ   parse_pairs(PARSE), PAIR
	MOVQ   until+40(FP), STOP

limit:
	MOVQ    STOP, UNTIL
	CMPQ    STOP, LAST
	CMOVQGT LAST, STOP
	CMPQ    AT, STOP
	JGE     done

	PCALIGN $32

position:
	MOVQ    (SRC)(AT*1), DX
	IMULQ   FACTOR, DX
	SHRXQ   SHIFT, DX, CX
	MOVBLZX (SRC)(AT*1), AX
	MOVB    AX, (SYMBOLS)(AT*1)
	MOVL    parse_counts(PARSE)(AX*4), GAP
	INCL    GAP
	MOVL    GAP, parse_counts(PARSE)(AX*4)
	SHRQ    $24, DX
	SHLQ    $(2*const_positionBits), DX
	SHLQ    $const_positionBits, GAP
	ADDQ    AT, DX
	LEAQ    -(1<<const_positionBits)(DX)(GAP*1), DX
	MOVQ    DX, GAP
	SUBQ    (TABLE)(CX*8), GAP
	MOVQ    DX, (TABLE)(CX*8)

	MOVL  1(SRC)(AT*1), AX
	XORL  1(RESUMED)(AT*1), AX
	SHLL  $8, AX
	JZ    resumable
	MOVQ  GAP, AX
	SHRQ  $(const_positionBits+15), AX
	JZ    known

next:
	INCQ AT
	CMPQ AT, STOP
	JL   position
	JMP  done

known:
	// DX is where the phrase's text would start if it were at AT, and AX its length with the symbol.
	MOVL      GAP, AX
	ANDL      $const_positionMask, AX
	MOVQ      SRC, DX
	SUBQ      AX, DX
	VMOVDQU   (SRC)(AT*1), Y0
	VPCMPEQB  (DX)(AT*1), Y0, Y0
	VPMOVMSKB Y0, AX
	INCL      AX
	JZ        knownLong
	TZCNTL    AX, AX
	CMPL      AX, $const_minCopy
	JBE       next

named:
	MOVQ DX, RESUMED
	SHRQ $const_positionBits, GAP

pair:
	MOVL GAP, pair_number(PAIR)
	LEAL 1(AT), CX
	SUBL parse_anchor(PARSE), CX
	MOVL CX, pair_run(PAIR)
	ADDQ AX, AT
	DECL AX
	MOVL AX, pair_length(PAIR)
	SUBQ AX, SYMBOLS
	ADDQ $pair__size, PAIR
	MOVQ AT, parse_anchor(PARSE)
	MOVQ AT, STOP
	ADDQ PATIENCE, STOP
	MOVQ    STOP, UNTIL
	CMPQ    STOP, LAST
	CMOVQGT LAST, STOP
	CMPQ    AT, STOP
	JL      position
	JMP  done

knownLong:
	MOVL $VECTOR, AX
	EXTEND(DX, AX, knownVectors, knownBytes, knownDiffers, knownDone)
	JMP  named

resumable:
	// STOP is free until the pair is made. It holds the resumed length, with the symbol.
	MOVL      GAP, AX
	ANDL      $const_positionMask, AX
	MOVQ      SRC, DX
	SUBQ      AX, DX
	VMOVDQU   1(SRC)(AT*1), Y1
	VPCMPEQB  1(RESUMED)(AT*1), Y1, Y1
	VPMOVMSKB Y1, STOP
	VMOVDQU   (SRC)(AT*1), Y0
	VPCMPEQB  (DX)(AT*1), Y0, Y0
	VPMOVMSKB Y0, AX
	XORL      CX, CX
	BTSQ      $(const_positionBits+15), CX
	CMPQ      GAP, CX
	CMOVLCC   CX, AX                       // an unknown phrase matches nothing
	LEAL      2(STOP)(STOP*1), STOP
	TZCNTL    STOP, STOP
	JC        resumedLong

measure:
	INCL   AX
	TZCNTL AX, AX
	JC     bothLong

choose:
	SHRQ    $const_positionBits, GAP
	LEAL    const_resumeBias(STOP), CX
	CMPL    CX, AX
	MOVL    $const_resume, CX
	CMOVLCC STOP, AX
	CMOVLCC CX, GAP
	CMOVQCS DX, RESUMED
	JMP     pair

resumedLong:
	EXTEND(RESUMED, STOP, resumedVectors, resumedBytes, resumedDiffers, resumedDone)
	JMP measure

bothLong:
	EXTEND(DX, AX, bothVectors, bothBytes, bothDiffers, bothDone)
	JMP choose

done:
	VZEROUPPER
	MOVQ AT, parse_at(PARSE)
	ADDQ AT, SYMBOLS
	SUBQ parse_symbols(PARSE), SYMBOLS
	MOVQ SYMBOLS, (parse_symbols+8)(PARSE)
	SUBQ RESUMED, SRC
	MOVQ SRC, parse_distance(PARSE)
	MOVQ PAIR, AX
	SUBQ parse_pairs(PARSE), AX
	XORL DX, DX
	MOVL $pair__size, CX
	DIVL CX
	MOVQ AX, (parse_pairs+8)(PARSE)
	MOVQ UNTIL, AX
	MOVQ AX, ret+48(FP)
	RET
