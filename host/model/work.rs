//! What a launch has to do.

use std::ops::{Add, Mul};

/// The work of one launch.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Work {
    /// In the grid.
    pub blocks: f64,
    /// On one SM at a time.
    pub resident_blocks: f64,
    /// Over all blocks.
    pub total: Units,
    /// Read from DRAM and written to it.
    pub dram_bytes: f64,
    /// Each block's chain, summed.
    pub chains: Chain,
    /// The share of the round trips that go past L1.
    pub past_l1: f64,
    /// The share that go past L2 as well.
    pub past_l2: f64,
    /// The block that ends last.
    pub straggler: Straggler,
}

impl Work {
    /// No blocks.
    pub const NONE: Self = Self {
        blocks: 0.0,
        resident_blocks: 0.0,
        total: Units::NONE,
        dram_bytes: 0.0,
        chains: Chain::NONE,
        past_l1: 0.0,
        past_l2: 0.0,
        straggler: Straggler { start: 0.0, chain: Chain::NONE },
    };
}

/// What the units of the SMs have to do.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Units {
    /// Between the SMs and L2, in whole sectors.
    pub l2_bytes: f64,
    /// Of shared memory, with one for each shuffle and for each line of a request to global memory.
    pub wavefronts: f64,
    /// Of warps, without those that ptxas folds into others.
    pub instructions: f64,
    /// On tensor cores, in f16. One in tf32 counts twice.
    pub flops: f64,
}

/// What the slowest warp of a block does, one thing after another.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Chain {
    /// Waits for global memory.
    pub round_trips: f64,
    /// As in [`Units`].
    pub instructions: f64,
}

/// A block that may still run when the others are done.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Straggler {
    /// The share of the launch's work that is done when it starts.
    pub start: f64,
    /// Its own.
    pub chain: Chain,
}

/// Lets a struct of counts be added and scaled, field by field.
macro_rules! linear {
    ($Counts:ident: $($field:ident),*) => {
        impl $Counts {
            /// All zero.
            pub const NONE: Self = Self { $($field: 0.0),* };
        }

        impl Add for $Counts {
            type Output = Self;

            fn add(self, other: Self) -> Self {
                Self { $($field: self.$field + other.$field),* }
            }
        }

        impl Mul<f64> for $Counts {
            type Output = Self;

            fn mul(self, factor: f64) -> Self {
                Self { $($field: self.$field * factor),* }
            }
        }
    };
}

linear!(Units: l2_bytes, wavefronts, instructions, flops);
linear!(Chain: round_trips, instructions);
