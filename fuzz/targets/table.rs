//! Dense tables of text, as a sparse matrix and as a dense one.

#![no_main]

use spblock::io::ReadAs;
use spblock_io::read_operand;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    spblock_fuzz::forced(ReadAs::Dense, "dense table", bytes);
    if let Err(error) = read_operand::<f32>(spblock_fuzz::file_with(bytes), bytes.len() % 4) {
        spblock_fuzz::check_error(&error);
    }
});
