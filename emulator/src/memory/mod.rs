//! A device's memories, with the shadows that tell a sound access from a faulty one.

mod footprint;
mod global;
mod local;
mod ordering;
mod pages;
mod races;
mod requests;
mod shared;
mod traffic;

pub use footprint::Footprint;
pub use global::{Memory, slot_of};
pub use local::{LOCAL_START, Local};
pub use ordering::Stamp;
pub use pages::Pages;
pub use races::{History, Past};
pub use requests::View;
pub use shared::Shared;
pub use traffic::{SECTOR, distinct};

use crate::error::{Outcome, Status};
use crate::machine::vector::{Lanes, Mask, first, mask_of};
use crate::ptx::Space;

/// Where shared memory, local memory and a kernel's parameters appear among generic addresses:
/// above any pointer cut to 32 bits, and below every allocation.
pub const WINDOWS: [(Space, u64); 3] =
    [(Space::Shared, SHARED_WINDOW), (Space::Local, 2 << 36), (Space::Parameter, 3 << 36)];
pub const SHARED_WINDOW: u64 = 1 << 36;
/// Where functions appear, past the windows.
pub const FUNCTIONS: u64 = 4 << 36;
/// What a register or local variable holds before it is written: a NaN in every floating-point
/// type, and far out of bounds as an index or an address.
pub const POISON: u32 = 0x7ffd_7ffd;

/// What the modifiers of an access promise to other threads. The default promises nothing.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Semantics {
    /// Atomic, volatile or relaxed at the least: two such accesses do not race.
    pub strong: bool,
    /// Strong, and able to carry the news of a fence. A floating-point atomic is taken for data.
    pub signals: bool,
    /// An atomic.
    pub updates: bool,
    /// `atom.cas`. A loop round one starts with a plain read, whose value it only takes for a guess.
    /// So it does not race with reads.
    pub compares: bool,
    pub acquires: bool,
    pub releases: bool,
    /// `.cta`
    pub block_scope: bool,
    /// `.nc`
    pub read_only: bool,
}

/// Who makes a request, and how.
#[derive(Clone, Copy)]
pub struct Actor {
    pub warp: usize,
    collective: bool,
    semantics: Semantics,
}

impl Actor {
    /// Each lane for itself.
    pub fn lanes(warp: usize) -> Self {
        Self { warp, collective: false, semantics: Semantics::default() }
    }

    /// The warp as one.
    pub fn whole(warp: usize) -> Self {
        Self { collective: true, ..Self::lanes(warp) }
    }

    pub fn with(self, semantics: Semantics) -> Self {
        Self { semantics, ..self }
    }
}

/// One access by the lanes of a warp.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub addresses: &'a Lanes<u64>,
    pub mask: Mask,
}

impl Request<'_> {
    /// `alignment` is a power of two.
    #[inline(always)]
    pub fn check_alignment(self, alignment: usize) -> Outcome {
        match self.mask & mask_of(|lane| self.addresses[lane] as usize & (alignment - 1) != 0) {
            0 => Ok(()),
            misaligned => {
                let lane = first(misaligned);
                let cause = format!(
                    "address {:#x} is not aligned to {alignment} bytes",
                    self.addresses[lane]
                );
                Err(Status::MISALIGNED_ADDRESS.in_lane(lane, cause))
            }
        }
    }
}
