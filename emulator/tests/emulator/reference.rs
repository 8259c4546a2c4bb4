//! Dense products by kernels from NVRTC 12.9 (`wmma_*`) and Triton 3.9 (`mma_*`). Those compilers
//! chose the fragment layouts, so the emulator cannot share a misreading with them.

use half::{bf16, f16};
use spblock_emulator::{Arch, Launch, Memory, Module};

use crate::harness::{upload, words};

const M: usize = 64;
const N: usize = 96;
const K: usize = 160;

struct Matmul {
    text: &'static str,
    tile: [usize; 2],
    encode: fn(f32) -> Vec<u8>,
    /// Triton's kernels need it; they also take 128 threads and two more pointers.
    dynamic_shared: u32,
}

/// Quarters, of which every type holds the values and f32 the sums exactly.
fn matrix(length: usize, seed: usize) -> Vec<f32> {
    (0..length).map(|index| ((index + seed).pow(3) % 1009 % 65) as f32 / 4.0 - 8.0).collect()
}

fn check(matmul: &Matmul, archs: &[Arch]) {
    let (a, b) = (matrix(M * K, 1), matrix(K * N, 500));
    let entry = |index: usize| (0..K).map(|k| a[index / N * K + k] * b[k * N + index % N]).sum();
    let expected: Vec<f32> = (0..M * N).map(entry).collect();
    for &arch in archs {
        let mut memory = Memory::new(1 << 20);
        let module = Module::load(matmul.text, arch, &mut memory).unwrap();
        let [a, b] = [&a, &b].map(|values| {
            upload(&mut memory, &Vec::from_iter(values.iter().copied().flat_map(matmul.encode)))
        });
        let c = memory.allocate(4 * M * N).unwrap();
        let triton = matmul.dynamic_shared > 0;
        let parameters = [a, b, c, (K as u64) << 32 | N as u64, 0, 0].map(u64::to_le_bytes);
        let launch = Launch {
            grid: [(M / matmul.tile[0]) as u32, (N / matmul.tile[1]) as u32, 1],
            block: [if triton { 128 } else { 32 }, 1, 1],
            dynamic_shared: matmul.dynamic_shared,
            parameters: parameters[..if triton { 6 } else { 4 }].as_flattened(),
            threads: 2,
            ..Launch::default()
        };
        let report = module.kernel("matmul").unwrap().launch(&launch, &mut memory).unwrap();
        let product = words(memory.read(c, 4 * M * N).unwrap());
        assert!(
            product.into_iter().map(f32::from_bits).eq(expected.iter().copied()),
            "{}",
            arch.name
        );
        assert_eq!(report.counters.mma_flops, (2 * M * N * K) as u64);
    }
}

fn as_f16(value: f32) -> Vec<u8> {
    f16::from_f32(value).to_le_bytes().into()
}

#[test]
fn wmma_16x16() {
    let text = include_str!("fixtures/wmma_16x16.ptx");
    check(&Matmul { text, tile: [16, 16], encode: as_f16, dynamic_shared: 0 }, &Arch::ALL);
}

#[test]
fn wmma_8x32() {
    let text = include_str!("fixtures/wmma_8x32.ptx");
    check(&Matmul { text, tile: [8, 32], encode: as_f16, dynamic_shared: 0 }, &Arch::ALL);
}

#[test]
fn mma_f16() {
    let text = include_str!("fixtures/mma_f16.ptx");
    check(&Matmul { text, tile: [32, 32], encode: as_f16, dynamic_shared: 8192 }, &Arch::ALL[2..]);
}

#[test]
fn mma_bf16() {
    let text = include_str!("fixtures/mma_bf16.ptx");
    let encode = |value| bf16::from_f32(value).to_le_bytes().into();
    check(&Matmul { text, tile: [32, 32], encode, dynamic_shared: 8192 }, &Arch::ALL[2..]);
}

#[test]
fn mma_tf32() {
    let text = include_str!("fixtures/mma_tf32.ptx");
    let encode = |value: f32| value.to_le_bytes().into();
    check(&Matmul { text, tile: [32, 32], encode, dynamic_shared: 16384 }, &Arch::ALL[2..]);
}
