//! What an instruction's name and modifiers say about its cost.

use crate::caches::Route;
use crate::counters::Issued;

/// An opcode with its modifiers, such as `ld.global.nc.f32`.
#[derive(Clone, Copy)]
pub struct Opcode<'a>(pub &'a str);

impl Opcode<'_> {
    pub fn has(self, names: &[&str]) -> bool {
        self.0.split(['.', ':']).any(|word| names.contains(&word))
    }

    pub fn is_copy(self) -> bool {
        self.has(&["mov"])
    }

    pub fn is_multiply(self) -> bool {
        self.has(&["mma"])
    }

    pub fn loads(self) -> bool {
        self.has(&["ld", "ldu", "ldmatrix", "load"])
    }

    pub fn stores(self) -> bool {
        self.has(&["st", "stmatrix", "store"])
    }

    /// How it reaches global memory, if it may.
    pub fn route(self) -> Option<Route> {
        let elsewhere = self.has(&["shared", "param", "local", "const", "ldmatrix", "stmatrix"]);
        let past_l1 = self.has(&["cg", "cv", "volatile", "relaxed", "acquire", "no_allocate"]);
        let load = if past_l1 { Route::PastL1 } else { Route::Cached };
        match () {
            () if self.has(&["cp"]) => self.has(&["ca", "cg"]).then_some(load),
            () if elsewhere => None,
            () if self.loads() => Some(load),
            () if self.stores() => Some(Route::Store),
            () => self.has(&["atom", "red"]).then_some(Route::Atomic),
        }
    }

    /// Whether ptxas moves no load across it.
    pub fn is_fence(self) -> bool {
        let waits = self.has(&["bar", "barrier", "mbarrier", "wait_group", "wait_all"]);
        waits && !self.has(&["warp"])
            || self.has(&["membar", "fence", "volatile", "relaxed", "acquire", "release", "atom"])
    }

    /// What one PTX instruction becomes on a device of `capability`, roughly.
    pub fn issued(self, capability: u32) -> Issued {
        let machine = match () {
            () if self.has(&["mov", "cvta"]) || self.has(&["param", "const"]) => 0,
            () if self.0.starts_with("cvt.u64.u32") || self.0.starts_with("cvt.u32.u64") => 0,
            // A device multiplies smaller pieces, and sm_70 each of those in four steps.
            () if self.is_multiply() && self.has(&["wmma"]) => match capability {
                ..75 => 16,
                75..80 => 4,
                _ if self.has(&["tf32"]) => 4,
                _ => 2,
            },
            () if self.has(&["m8n8k4"]) => 4,
            () if self.has(&["div", "rem"]) && !self.has(&["approx"]) => 20,
            () => 1,
        };
        Issued { ptx: 1, machine, shuffles: self.has(&["shfl"]).into() }
    }
}
