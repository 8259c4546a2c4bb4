// C = A·B in f16 on tensor cores, with A as the 16 x 16 tiles that gather.py packs.
//
// A thread block is one warp. It computes `Columns` columns of C for one window of 16 rows. Each
// k-step gathers the 16 rows of B that a tile meets into shared memory, and multiplies with WMMA.

#include <cuda_fp16.h>
#include <mma.h>

using namespace nvcuda::wmma;

// `n` is a multiple of `Columns`, since gather.toml has B and C padded.
template <int Columns>
__global__ void spmm(size_t n, const int *row_offsets, const int *row_order, const int *tile_offsets,
                     const int *tile_columns, const half *tiles, const half *b, float *c) {
    __shared__ __align__(32) half b_tile[16][Columns];
    __shared__ __align__(32) float c_tile[16][Columns];
    const int window = blockIdx.x, first = blockIdx.y * Columns;

    fragment<accumulator, 16, 16, 16, float> sums[Columns / 16];
    for (auto &sum : sums) fill_fragment(sum, 0.0f);
    for (size_t tile = tile_offsets[window]; tile < tile_offsets[window + 1]; tile++) {
        // Each load takes eight values.
        for (int place = 8 * threadIdx.x; place < 16 * Columns; place += 8 * 32) {
            const int k = place / Columns, column = place % Columns;
            const half *from = b + tile_columns[16 * tile + k] * n + first + column;
            *(uint4 *)&b_tile[k][column] = *(const uint4 *)from;
        }
        __syncwarp();
        fragment<matrix_a, 16, 16, 16, half, col_major> left;
        fragment<matrix_b, 16, 16, 16, half, row_major> right;
        load_matrix_sync(left, tiles + 256 * tile, 16);
        for (int part = 0; part < Columns / 16; part++) {
            load_matrix_sync(right, &b_tile[0][16 * part], Columns);
            mma_sync(sums[part], left, right, sums[part]);
        }
        __syncwarp();
    }

    // The window's rows lie anywhere in C, so the sums leave through shared memory.
    for (int part = 0; part < Columns / 16; part++)
        store_matrix_sync(&c_tile[0][16 * part], sums[part], Columns, mem_row_major);
    __syncwarp();
    const int top = row_offsets[window], height = row_offsets[window + 1] - top;
    for (int place = threadIdx.x; place < height * Columns; place += 32) {
        const int row = place / Columns, column = place % Columns;
        c[row_order[top + row] * n + first + column] = c_tile[row][column];
    }
}
