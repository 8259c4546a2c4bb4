// What NVRTC gets for each header of the standard library that kernels commonly include. It has the
// device functions of those built in. The integer types are as CUDA's own headers declare them.
#ifndef SPBLOCK_STANDARD_H
#define SPBLOCK_STANDARD_H

typedef signed char int8_t;
typedef short int16_t;
typedef int int32_t;
typedef long long int64_t;
typedef unsigned char uint8_t;
typedef unsigned short uint16_t;
typedef unsigned uint32_t;
typedef unsigned long long uint64_t;
typedef int64_t intptr_t;
typedef uint64_t uintptr_t;

#if __has_include(<cuda/std/type_traits>)
#include <cuda/std/type_traits>
namespace std { using namespace cuda::std; }
#endif

namespace std {
using ::int8_t; using ::int16_t; using ::int32_t; using ::int64_t; using ::ptrdiff_t;
using ::uint8_t; using ::uint16_t; using ::uint32_t; using ::uint64_t; using ::size_t;
using ::memcpy; using ::memset; using ::printf;
}
#endif
