//! The forms of WMMA and `mma.sync` that the reference kernels leave out.

use half::{bf16, f16};
use spblock_emulator::{Arch, Launch, Memory, Module, Status};

use crate::harness::{Dice, module, registers, threads, upload, words};

/// Runs `body` on one warp with `input`, and returns 256 numbers of output.
fn run(arch: &str, body: &str, input: &[u8]) -> Vec<f32> {
    let mut memory = Memory::new(1 << 20);
    let module =
        Module::load(&module(arch, body), Arch::named(arch).unwrap(), &mut memory).unwrap();
    let buffers = [upload(&mut memory, input), upload(&mut memory, &[0; 1024])];
    let parameters = buffers.map(u64::to_le_bytes);
    let launch = Launch { parameters: parameters.as_flattened(), ..Launch::default() };
    module.kernel("probe").unwrap().launch(&launch, &mut memory).unwrap();
    words(memory.read(buffers[1], 1024).unwrap()).into_iter().map(f32::from_bits).collect()
}

fn entry(matrix: usize, row: usize, column: usize) -> f32 {
    ((row * 37 + column * 11 + matrix).pow(2) % 101 % 15) as f32 - 7.0
}

fn product(row: usize, column: usize, k: usize) -> f32 {
    (0..k).map(|depth| entry(0, row, depth) * entry(1, depth, column)).sum()
}

/// Each position of a matrix, in the order of `layout`.
fn positions(rows: usize, columns: usize, layout: &str) -> Vec<(usize, usize)> {
    let position = |index| {
        if layout == "row" {
            (index / columns, index % columns)
        } else {
            (index % rows, index / rows)
        }
    };
    (0..rows * columns).map(position).collect()
}

/// A matrix in 1,024 bytes.
fn stored(matrix: usize, positions: Vec<(usize, usize)>, kind: &str) -> Vec<u8> {
    let mut bytes = Vec::from_iter(positions.into_iter().flat_map(|(row, column)| {
        let value = entry(matrix, row, column);
        match kind {
            "f16" => Vec::from(f16::from_f32(value).to_le_bytes()),
            "bf16" => bf16::from_f32(value).to_le_bytes().into(),
            _ => value.to_le_bytes().into(),
        }
    }));
    bytes.resize(1024, 0);
    bytes
}

#[test]
fn wmma_in_every_shape_type_and_layout() {
    for (arch, kind, [m, n, k], [a_registers, b_registers]) in [
        ("sm_70", "f16", [16, 16, 16], [8, 8]),
        ("sm_70", "f16", [8, 32, 16], [8, 8]),
        ("sm_75", "f16", [32, 8, 16], [8, 8]),
        ("sm_80", "f16", [32, 8, 16], [8, 8]),
        ("sm_80", "bf16", [16, 16, 16], [4, 4]),
        ("sm_80", "bf16", [8, 32, 16], [2, 8]),
        ("sm_80", "bf16", [32, 8, 16], [8, 2]),
        ("sm_80", "tf32", [16, 16, 8], [4, 4]),
    ] {
        for choice in 0..16 {
            let [in_a, in_b, in_c, in_d] =
                [1, 2, 4, 8].map(|bit| if choice & bit == 0 { "row" } else { "col" });
            let (a, b, c) =
                (registers(0, a_registers), registers(8, b_registers), registers(16, 8));
            let shape = format!("m{m}n{n}k{k}");
            let inputs = if kind == "f16" { String::new() } else { format!(".{kind}.{kind}") };
            let body = format!(
                "wmma.load.a.sync.aligned.{in_a}.{shape}.{kind} {a}, [%in];
                wmma.load.b.sync.aligned.{in_b}.{shape}.{kind} {b}, [%in+1024];
                wmma.load.c.sync.aligned.{in_c}.{shape}.f32 {c}, [%in+2048];
                wmma.mma.sync.aligned.{in_a}.{in_b}.{shape}.f32{inputs}.f32 {c}, {a}, {b}, {c};
                wmma.store.d.sync.aligned.{in_d}.{shape}.f32 [%out], {c};"
            );
            let input = [
                stored(0, positions(m, k, in_a), kind),
                stored(1, positions(k, n, in_b), kind),
                stored(2, positions(m, n, in_c), "f32"),
            ];
            let expected = positions(m, n, in_d)
                .into_iter()
                .map(|(row, column)| product(row, column, k) + entry(2, row, column));
            assert_eq!(run(arch, &body, &input.concat()), Vec::from_iter(expected), "{body}");
        }
    }
}

#[test]
fn a_kernel_that_looks_inside_a_fragment_differs_between_architectures() {
    for load in [
        "load.a.sync.aligned.row.m16n16k16.f16",
        "load.b.sync.aligned.row.m8n32k16.f16",
        "load.c.sync.aligned.row.m16n16k16.f32",
    ] {
        let body = format!("wmma.{load} {}, [%in];", registers(0, 8));
        let [old, new] = ["sm_70", "sm_80"].map(|arch| threads(32).on(arch).results(&body));
        assert!(old.iter().zip(&new).all(|(old, new)| old != new), "{load}");
    }
}

#[test]
fn mma_m16n8k8_on_sm_75() {
    // With A row-major and B column-major, lane l's share of an 8×8 block is its word l.
    let body = "ld.global.u32 %r4, [%my_in]; ld.global.u32 %r5, [%my_in+128]; ld.global.u32 %r6, [%my_in+1024];
        mma.sync.aligned.m16n8k8.row.col.f32.f16.f16.f32 {%r0, %r1, %r2, %r3}, {%r4, %r5}, {%r6}, {0, 0, 0, 0};
        mad.wide.u32 %d0, %t, 8, %out; st.global.v2.f32 [%d0], {%r0, %r1}; st.global.v2.f32 [%d0+256], {%r2, %r3};";
    let input =
        [stored(0, positions(16, 8, "row"), "f16"), stored(1, positions(8, 8, "col"), "f16")];
    let expected = positions(16, 8, "row").into_iter().map(|(row, column)| product(row, column, 8));
    assert_eq!(run("sm_75", body, &input.concat())[..128], Vec::from_iter(expected));
}

/// The operands are laid out by the formulas of the PTX manual, and the metadata by its figures.
#[test]
fn mma_sp_multiplies_the_rows_of_b_that_its_metadata_picks() {
    let dice = &mut Dice(7);
    for (k, selectors) in [(16, 4), (32, 2)] {
        for (selector, kind) in (0..selectors).flat_map(|one| [(one, "f16"), (one, "bf16")]) {
            let (sp, ordered) = [("sp", false), ("sp::ordered_metadata", true)][selector % 2];
            // The lanes that the selector passes over keep invalid metadata.
            let (mut kept, mut metadata) = (vec![Vec::new(); 16], [0_u32; 32]);
            for (row, chunk) in positions(16, k / 4, "row") {
                let first = dice.roll(4);
                let mut pair = [first, (first + 1 + dice.roll(3)) % 4];
                if ordered {
                    pair.sort();
                }
                kept[row].extend(pair.map(|column| 4 * chunk + column as usize));
                let lane = row % 8 * 4 + if k == 16 { selector } else { 2 * selector + chunk / 4 };
                metadata[lane] |= (pair[1] << 2 | pair[0]) << (row / 8 * 16 + chunk % 4 * 4);
            }
            let elements = || {
                positions(32, 8, "row")
                    .into_iter()
                    .map(|(lane, i)| (lane / 4, lane % 4, i % (k / 4)))
            };
            let a = elements().map(|(group, t, i)| {
                let row = if i % 4 < 2 { group } else { group + 8 };
                (row, kept[row][(i / 4 * 16 + t * 4) / 2 + i % 2])
            });
            let b = elements().map(|(group, t, i)| (i / 2 * 8 + t * 2 + i % 2, group));
            let input = [
                stored(0, a.collect(), kind),
                stored(1, b.collect(), kind),
                stored(2, positions(16, 8, "row"), "f32"),
                metadata.map(u32::to_le_bytes).concat(),
            ];
            let (a, b, c) = (registers(0, k / 8), registers(4, k / 8), registers(8, 4));
            let body = format!(
                "mad.wide.u32 %d0, %t, 16, %in; mad.wide.u32 %d1, %t, 8, %in;
                ld.global.v4.u32 {{%r0, %r1, %r2, %r3}}, [%d0]; ld.global.u32 %r12, [%my_in+3072];
                ld.global.v4.u32 {{%r4, %r5, %r6, %r7}}, [%d0+1024];
                ld.global.v2.f32 {{%r8, %r9}}, [%d1+2048]; ld.global.v2.f32 {{%r10, %r11}}, [%d1+2304];
                mma.{sp}.sync.aligned.m16n8k{k}.row.col.f32.{kind}.{kind}.f32 {c}, {a}, {b}, {c}, %r12, {selector};
                mad.wide.u32 %d0, %t, 8, %out;
                st.global.v2.f32 [%d0], {{%r8, %r9}}; st.global.v2.f32 [%d0+256], {{%r10, %r11}};"
            );
            let expected = positions(16, 8, "row").into_iter().map(|(row, column)| {
                let terms = kept[row].iter().map(|&at| entry(0, row, at) * entry(1, at, column));
                terms.sum::<f32>() + entry(2, row, column)
            });
            assert_eq!(
                run("sm_80", &body, &input.concat())[..128],
                Vec::from_iter(expected),
                "{body}"
            );
        }
    }
}

#[test]
fn mma_sp_refuses_undefined_metadata_and_ignores_the_other_rows_of_b() {
    // All of A is 1. The even rows of B are 1 and the odd ones NaN.
    let product = |sp: &str, metadata: &str, selector: u32| {
        format!(
            "mma.{sp}.sync.aligned.m16n8k16.row.col.f16.f16.f16.f16 {{%r0, %r1}},
            {{0x3c003c00, 0x3c003c00}}, {{0x7fff3c00, 0x7fff3c00}}, {{0, 0}}, {metadata}, {selector};"
        )
    };
    let eights = u32::from(f16::from_f32(8.0).to_bits()) * 0x1_0001;
    assert_eq!(threads(32).results(&product("sp", "0x88882222", 3)), [eights; 32]);
    for (sp, metadata, cause) in [
        ("sp", "0x888a8888", "0b1010 of chunk 0 of row 8 is not two different"),
        ("sp::ordered_metadata", "0x88888828", "0b0010 of chunk 1 of row 0 is not two ascending"),
    ] {
        threads(32).fails(&product(sp, metadata, 0), Status::ILLEGAL_INSTRUCTION, cause);
    }
    threads(32).fails(&product("sp", "0", 4), Status::INVALID_PTX, "selector must be below 4");
    threads(32).on("sm_75").fails(&product("sp", "0", 0), Status::INVALID_PTX, "needs sm_80");
}

#[test]
fn tf32_ignores_the_low_bits_of_its_inputs() {
    let body = "mma.sync.aligned.m16n8k4.row.col.f32.tf32.tf32.f32
        {%r0, %r1, %r2, %r3}, {0f3f801fff, 0f3f801fff}, {0f3f800000}, {0, 0, 0, 0};";
    assert_eq!(threads(32).results(body), [4f32.to_bits(); 32]);
}

#[test]
fn movmatrix_and_stmatrix_transpose() {
    let body =
        "mad.lo.u32 %r1, %t, 0x20002, 0x10000; movmatrix.sync.aligned.m8n8.trans.b16 %r0, %r1;";
    let through_memory = "mad.lo.u32 %r1, %t, 0x20002, 0x10000; mad.lo.u32 %r2, %t, 16, %sh;
        stmatrix.sync.aligned.m8n8.x2.trans.shared.b16 [%r2], {0, %r1}; bar.warp.sync -1; ld.shared.u32 %r0, [%my_sh+128];";
    assert_eq!(threads(32).on("sm_90").results(through_memory), threads(32).results(body));
    let expected =
        (0..32).map(|lane| lane % 4 * 16 + lane / 4).map(|element| (element + 8) << 16 | element);
    assert_eq!(threads(32).results(body), Vec::from_iter(expected));
}
