// The table of tile shapes. A line is a kernel, the rows and columns of its tile, the stages of its
// pipeline, and its launch bound: the blocks that a multiprocessor must have registers for.
// `mma 16 64 2 5` is named `mma-16x64-s2`, or in full `mma-16x64-s2-b5`.
//
// A plan takes the shape with the least estimated cost, and of near equals the first.
// `shared::layout` says which numbers are allowed, and refuses others when the kernels are compiled.
//
// entries.rs includes this file, and the host reads it as text: keep to names and whole numbers.
shapes! {
    mma 16 64 2 5;
    mma 16 64 4 3;
    mma 16 32 2 6;
    mma 16 128 2 3;
    mma 32 64 2 3;
    mma 8 64 2 6;
    mma 8 32 3 6;
    mma 8 64 4 4;
    mma 8 128 2 4;
    mma_l1 16 64 2 5;

    wmma 16 64 1 4;
    wmma 16 64 2 4;
    wmma 16 128 1 3;
    wmma 32 64 1 3;
    wmma 8 64 1 5;
    wmma 8 128 1 4;

    wmma_f32 16 64 1 4;

    vbr_mma 64 128 3 4;
    vbr_mma 32 128 3 4;
    vbr_mma 128 128 3 2;

    vbr 64 128 3 2;
    vbr 16 128 3 3;
    vbr 32 128 3 2;
    vbr 64 64 3 2;
    vbr 128 128 3 1;
}
