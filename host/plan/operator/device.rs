//! New values and sampled products for operands that are already on the device.

use cust::sys::CUstream;
use spblock_core::{Element, Result};

use super::Operator;
use crate::buffers::raw;

impl<T: Element> Operator<T> {
    /// Enqueues the taking of new values from the device address `values`, which has one for each
    /// entry. It is one launch for A, and one for its transpose if that has been planned. Workspaces
    /// and captured graphs stay valid.
    ///
    /// The host does not see these values. [`Operator::values`] keeps the old ones, and until
    /// [`Operator::set_values`] is called, products of host arrays fail, as does a first call of
    /// [`Operator::transposed`].
    ///
    /// Only the first call allocates and waits. Fails if the plan is not on a GPU.
    ///
    /// # Safety
    /// - `values` and `stream` belong to the primary context of the plan's device.
    /// - The values have been written, and live until the stream has done the work.
    /// - Until then the operator is not dropped, and nothing outside the stream's order uses its
    ///   plans or writes the values.
    pub unsafe fn set_values_raw(&mut self, values: u64, stream: CUstream) -> Result<()> {
        for side in [Some(&mut self.forward), self.transposed.get_mut()].into_iter().flatten() {
            // SAFETY: the order is the plan's own, and the caller vouches for the rest.
            unsafe { side.plan.on_gpu_mut()?.refill(values, side.order.as_ref(), stream)? };
        }
        Ok(())
    }

    /// Enqueues [`Operator::sddmm_into`] as one launch. X and Y are row-major with `n` columns, and
    /// each is its device address and its leading dimension.
    ///
    /// Where the plan multiplies on tensor cores, so does this from sm_80 on; an f32 is then
    /// rounded to tf32. Only the first call of each kernel allocates and waits. Fails if the plan
    /// is not on a GPU.
    ///
    /// # Safety
    /// - The memory and `stream` belong to the primary context of the plan's device.
    /// - X and Y have been written. `dots` has room for a value for each entry, apart from them.
    /// - Until the stream has done the work, all three and the operator live, and nothing outside
    ///   the stream's order writes X or Y, or uses `dots`.
    pub unsafe fn sddmm_raw(
        &self,
        x: (u64, usize),
        y: (u64, usize),
        n: usize,
        dots: u64,
        stream: CUstream,
    ) -> Result<()> {
        let order = self.forward.order.as_ref();
        // SAFETY: the order is the plan's own, and the caller vouches for the rest.
        unsafe { self.plan().on_gpu()?.sample((raw(x), raw(y)), n, (dots, order), stream) }
    }
}
