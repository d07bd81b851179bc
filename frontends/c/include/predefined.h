/* The macros of an ARM compiler that follow from the sizes of a pointer and of wchar_t. */
#define __GNUC__ 12
#define __GNUC_MINOR__ 2
#define __GNUC_PATCHLEVEL__ 0
#define __ELF__ 1
#define __USER_LABEL_PREFIX__
#define __CHAR_BIT__ 8
#define __ORDER_LITTLE_ENDIAN__ 1234
#define __ORDER_BIG_ENDIAN__ 4321
#define __ORDER_PDP_ENDIAN__ 3412
#define __BYTE_ORDER__ __ORDER_LITTLE_ENDIAN__
#define __ATOMIC_RELAXED 0
#define __ATOMIC_CONSUME 1
#define __ATOMIC_ACQUIRE 2
#define __ATOMIC_RELEASE 3
#define __ATOMIC_ACQ_REL 4
#define __ATOMIC_SEQ_CST 5
#define __SIZEOF_SHORT__ 2
#define __SIZEOF_INT__ 4
#define __SIZEOF_LONG__ __SIZEOF_POINTER__
#define __SIZEOF_LONG_LONG__ 8
#define __SIZEOF_SIZE_T__ __SIZEOF_POINTER__
#define __SIZEOF_PTRDIFF_T__ __SIZEOF_POINTER__
#define __SIZEOF_FLOAT__ 4
#define __SIZEOF_DOUBLE__ 8
#define __SCHAR_MAX__ 0x7f
#define __SHRT_MAX__ 0x7fff
#define __INT_MAX__ 0x7fffffff
#define __LONG_LONG_MAX__ 0x7fffffffffffffffLL
#define __WINT_TYPE__ unsigned int
#define __CHAR16_TYPE__ unsigned short
#define __CHAR32_TYPE__ unsigned int
#define __INT8_TYPE__ signed char
#define __UINT8_TYPE__ unsigned char
#define __INT8_MAX__ 0x7f
#define __UINT8_MAX__ 0xff
#define __INT16_TYPE__ short
#define __UINT16_TYPE__ unsigned short
#define __INT16_MAX__ 0x7fff
#define __UINT16_MAX__ 0xffff
#define __INT32_TYPE__ int
#define __UINT32_TYPE__ unsigned int
#define __INT32_MAX__ 0x7fffffff
#define __UINT32_MAX__ 0xffffffffU
#define __INT64_MAX__ __INT64_C(0x7fffffffffffffff)
#define __UINT64_MAX__ __UINT64_C(0xffffffffffffffff)
#define __INTMAX_TYPE__ __INT64_TYPE__
#define __UINTMAX_TYPE__ __UINT64_TYPE__
#define __INTPTR_TYPE__ __PTRDIFF_TYPE__
#define __UINTPTR_TYPE__ __SIZE_TYPE__
#define __INTPTR_MAX__ __PTRDIFF_MAX__
#define __UINTPTR_MAX__ __SIZE_MAX__
#define __FLT_MAX__ 0x1.fffffep127F
#define __FLT_MIN__ 0x1p-126F
#define __FLT_EPSILON__ 0x1p-23F
#define __DBL_MAX__ 0x1.fffffffffffffp1023
#define __DBL_MIN__ 0x1p-1022
#define __DBL_EPSILON__ 0x1p-52

#if __SIZEOF_POINTER__ == 8
#define __aarch64__ 1
#define __AARCH64EL__ 1
#define __ARM_64BIT_STATE 1
#define __ARM_ARCH 8
#define __LP64__ 1
#define _LP64 1
#define __BIGGEST_ALIGNMENT__ 16
#define __SIZEOF_INT128__ 16
#define __SIZEOF_LONG_DOUBLE__ 16
#define __LONG_MAX__ 0x7fffffffffffffffL
#define __SIZE_TYPE__ unsigned long
#define __SIZE_MAX__ 0xffffffffffffffffUL
#define __PTRDIFF_TYPE__ long
#define __PTRDIFF_MAX__ 0x7fffffffffffffffL
#define __INT64_TYPE__ long
#define __UINT64_TYPE__ unsigned long
#define __INT64_C(c) c##L
#define __UINT64_C(c) c##UL
#else
#define __arm__ 1
#define __ARMEL__ 1
#define __ARM_32BIT_STATE 1
#define __ARM_EABI__ 1
#define __BIGGEST_ALIGNMENT__ 8
#define __SIZEOF_LONG_DOUBLE__ 8
#define __LONG_MAX__ 0x7fffffffL
#define __SIZE_TYPE__ unsigned int
#define __SIZE_MAX__ 0xffffffffU
#define __PTRDIFF_TYPE__ int
#define __PTRDIFF_MAX__ 0x7fffffff
#define __INT64_TYPE__ long long
#define __UINT64_TYPE__ unsigned long long
#define __INT64_C(c) c##LL
#define __UINT64_C(c) c##ULL
#endif

#if __SIZEOF_WCHAR_T__ == 2
#define __WCHAR_TYPE__ unsigned short
#define __WCHAR_MAX__ 0xffff
#else
#define __WCHAR_TYPE__ unsigned int
#define __WCHAR_MAX__ 0xffffffffU
#endif
