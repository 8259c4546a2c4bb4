//! What each instruction means. To add one, give it a line in [`decode`] and a function that takes
//! its modifiers and operands from the [`Decoder`].

mod async_copy;
mod atomic;
mod barrier;
mod bits;
mod carry;
mod compare;
mod convert;
mod float;
mod integer;
mod integer_parts;
mod load_store;
mod matrix_moves;
mod mbarrier;
mod minifloat;
mod mma;
mod mma_sparse;
mod moves;
mod ordering;
mod system;
mod tensor_core;
mod warp;
mod wmma;

pub use async_copy::Copies;
pub use moves::copy_register;
pub use system::system_call;

use crate::decode::{Action, Decoded, Decoder};
use crate::error::Outcome;
use crate::machine::registers::Registers;
use crate::machine::vector::Mask;
use crate::machine::{Block, Warp};

/// Evaluates `$body` with `$T` as the Rust type of the PTX integer type `$kind`.
macro_rules! with_integer {
    ($decoder:ident, $kind:expr, |$T:ident| $body:expr) => {
        with_integer!(@ $decoder, $kind, $T, $body, Unsigned(16) u16, Unsigned(32) u32,
            Unsigned(64) u64, Signed(16) i16, Signed(32) i32, Signed(64) i64)
    };
    (@ $decoder:ident, $kind:expr, $T:ident, $body:expr, $($sign:ident($bits:literal) $rust:ty),*) => {
        match $kind {
            $($crate::ptx::Type::$sign($bits) => {
                type $T = $rust;
                $body
            })*
            _ => $decoder.unsupported(),
        }
    };
}
use with_integer;

/// Like [`with_integer`], for operations that depend on nothing but the width.
macro_rules! with_bits {
    ($decoder:ident, $kind:expr, |$T:ident| $body:expr) => {
        $crate::ops::with_integer!(@ $decoder, $crate::ptx::Type::Unsigned($kind.bits()), $T, $body,
            Unsigned(16) u16, Unsigned(32) u32, Unsigned(64) u64)
    };
}
use with_bits;

pub fn decode(decoder: &mut Decoder) -> Decoded {
    match decoder.name {
        "addc" | "subc" | "madc" => carry::arithmetic(decoder),
        "add" | "sub" | "mad" if decoder.has("cc") => carry::arithmetic(decoder),
        "add" | "min" | "max" if decoder.has("u16x2") || decoder.has("s16x2") => {
            integer_parts::pairs(decoder)
        }
        "mul24" | "mad24" => integer_parts::multiply_24_bits(decoder),
        "dp4a" | "dp2a" => integer_parts::dot_product(decoder),
        "add" | "sub" | "sad" | "tanh" | "mul" | "mad" | "fma" | "div" | "rem" | "min" | "max"
        | "abs" | "neg" | "rcp" | "sqrt" | "rsqrt" | "ex2" | "lg2" | "sin" | "cos" | "copysign" => {
            match decoder.take_type()? {
                kind if kind.is_integer() => integer::arithmetic(decoder, kind),
                kind => float::arithmetic(decoder, kind),
            }
        }
        "and" | "or" | "xor" | "not" | "cnot" => bits::logic(decoder),
        "shl" | "shr" => bits::shift(decoder),
        "popc" | "clz" | "brev" | "bfind" => bits::scan(decoder),
        "fns" => bits::find_set_bit(decoder),
        "bmsk" => bits::mask(decoder),
        "szext" => bits::extend(decoder),
        "shf" => bits::funnel_shift(decoder),
        "bfe" => bits::extract(decoder),
        "bfi" => bits::insert(decoder),
        "prmt" => bits::permute(decoder),
        "lop3" => bits::lookup(decoder),
        "setp" => compare::set_predicate(decoder),
        "set" => compare::set(decoder),
        "slct" => moves::select_by_sign(decoder),
        "isspacep" => moves::is_in_space(decoder),
        "testp" => compare::classify(decoder),
        "selp" => moves::select(decoder),
        "mov" => moves::copy(decoder),
        "cvta" => moves::convert_address(decoder),
        "cvt" => convert::convert(decoder),
        "ld" | "ldu" => load_store::load(decoder),
        "st" => load_store::store(decoder),
        "membar" | "fence" => ordering::fence(decoder),
        "prefetch" | "prefetchu" => ordering::prefetch(decoder),
        "createpolicy" => ordering::create_policy(decoder),
        "atom" | "red" => atomic::update(decoder),
        "cp" => async_copy::decode(decoder),
        "shfl" => warp::shuffle(decoder),
        "mbarrier" => mbarrier::decode(decoder),
        "nanosleep" => system::sleep(decoder),
        "match" => warp::find_peers(decoder),
        "elect" => warp::elect(decoder),
        "stmatrix" => matrix_moves::store_matrices(decoder),
        "vote" => warp::vote(decoder),
        "redux" => warp::reduce(decoder),
        "activemask" => warp::active_mask(decoder),
        "bar" | "barrier" => barrier::decode(decoder),
        "mma" if decoder.has("sp") || decoder.has("sp::ordered_metadata") => {
            mma_sparse::multiply(decoder)
        }
        "mma" => mma::multiply(decoder),
        "ldmatrix" => matrix_moves::load_matrices(decoder),
        "movmatrix" => matrix_moves::transpose(decoder),
        "wmma" => wmma::decode(decoder),
        "bra" => {
            decoder.take("uni");
            Ok(Action::Branch(decoder.label()?))
        }
        "ret" | "exit" => {
            decoder.take("uni");
            Ok(Action::Exit)
        }
        "trap" => Ok(effect(|_, _, mask| {
            let lane = crate::machine::vector::first(mask);
            Err(crate::Status::LAUNCH_FAILED.in_lane(lane, "the kernel trapped"))
        })),
        _ => decoder.unsupported(),
    }
}

pub fn compute(run: impl Fn(&mut Registers, Mask) + Send + Sync + 'static) -> Action {
    Action::Compute(Box::new(run))
}

pub fn effect(
    run: impl Fn(&mut Warp, &mut Block, Mask) -> Outcome + Send + Sync + 'static,
) -> Action {
    Action::Effect(Box::new(run))
}
