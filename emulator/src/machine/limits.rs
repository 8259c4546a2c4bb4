//! Checks a launch against the limits of the device and of the kernel.

use super::Launch;
use crate::arch::{DEFAULT_SHARED, MAX_BLOCK, MAX_GRID, MAX_THREADS};
use crate::decode::Kernel;
use crate::error::{Result, Status};

impl Kernel {
    pub(crate) fn admit(&self, launch: &Launch) -> Result<()> {
        self.check_limits(launch).map_err(|cause| {
            Status::INVALID_VALUE.because(format!("kernel `{}`: {cause}", self.name))
        })
    }

    /// The most dynamic shared memory that a launch may ask for.
    pub(crate) fn dynamic_shared_limit(&self, opt_in: Option<u32>) -> u32 {
        opt_in.unwrap_or(DEFAULT_SHARED - self.layout.static_shared as u32)
    }

    pub(crate) fn check_opt_in(&self, bytes: u32) -> Result<(), String> {
        let limit = self.arch.limits.shared_bytes_per_block() - self.layout.static_shared as u32;
        if bytes > limit {
            return Err(format!(
                "opts in to {bytes} bytes of dynamic shared memory, but sm_{} allows {limit}",
                self.arch.capability
            ));
        }
        Ok(())
    }

    pub(crate) fn thread_limit(&self) -> u32 {
        let required =
            self.required_block.map(|block| block.into_iter().fold(1, u32::saturating_mul));
        required.or(self.max_threads).unwrap_or(MAX_THREADS).min(MAX_THREADS)
    }

    fn check_limits(&self, launch: &Launch) -> Result<(), String> {
        let Launch { grid, block, dynamic_shared, opt_in, parameters, .. } = *launch;
        for (name, extents, limits) in [("grid", grid, MAX_GRID), ("block", block, MAX_BLOCK)] {
            if extents.iter().zip(limits).any(|(&extent, limit)| extent == 0 || extent > limit) {
                return Err(format!(
                    "the {name} {extents:?} is not between [1, 1, 1] and {limits:?}"
                ));
            }
        }
        if let Some(required) = self.required_block.filter(|&required| required != block) {
            return Err(format!("the block is {block:?}, but .reqntid asks for {required:?}"));
        }
        if block.iter().product::<u32>() > self.thread_limit() {
            return Err(format!(
                "the block {block:?} has more than {} threads",
                self.thread_limit()
            ));
        }
        opt_in.map_or(Ok(()), |bytes| self.check_opt_in(bytes))?;
        let limit = self.dynamic_shared_limit(opt_in);
        if dynamic_shared > limit {
            return Err(format!(
                "{dynamic_shared} bytes of dynamic shared memory exceed the limit of {limit}; \
                 opt in with CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES"
            ));
        }
        if parameters.len() != self.layout.parameter_bytes() {
            return Err(format!(
                "{} bytes of parameters given, {} declared",
                parameters.len(),
                self.layout.parameter_bytes()
            ));
        }
        Ok(())
    }
}
