//! The order in which blocks, and the warps of a block, take their turns.

/// The order of a launch's blocks and of each block's warps. Under any but `Any`, and in a
/// traced launch, atomic and volatile accesses keep that order too, so that the run can be repeated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Order {
    /// Forward, but with host threads overtaking each other.
    #[default]
    Any,
    /// Lowest first.
    Forward,
    /// Highest first.
    Reverse,
    /// As this seed decides.
    Shuffled(u64),
}

impl Order {
    /// Reads `any`, `forward`, `reverse` or a seed.
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "any" => Some(Self::Any),
            "forward" => Some(Self::Forward),
            "reverse" => Some(Self::Reverse),
            seed => seed.parse().ok().map(Self::Shuffled),
        }
    }

    /// Which of `count` things takes the turn `turn`. Each `salt` gives another shuffle.
    pub(super) fn pick(self, turn: u64, count: u64, salt: u64) -> u64 {
        let seed = match self {
            Self::Any | Self::Forward => return turn,
            Self::Reverse => return count - 1 - turn,
            Self::Shuffled(seed) => mix(seed) ^ salt,
        };
        // A Feistel network permutes the numbers of twice `half` bits; it is followed until it
        // comes back below `count`.
        let half = count.ilog2() / 2 + 1;
        let mut index = turn;
        loop {
            for round in 0..4 {
                let (high, low) = (index >> half, index & ((1 << half) - 1));
                index = low << half
                    | high ^ mix(mix(seed).wrapping_add(low << 2 | round)) >> (64 - half);
            }
            if index < count {
                return index;
            }
        }
    }
}

/// Lets every bit of `value` reach every bit of the result.
fn mix(value: u64) -> u64 {
    (0..3).fold(value, |value, _| {
        (value ^ value >> 31).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    })
}
