//! What a plan on a GPU does with the entries of A: taking new values, and the sampled product.

use std::sync::OnceLock;

use cust::sys::CUstream;
use ndarray::ArrayView2;
use spblock_core::matrix::Csr;
use spblock_core::matrix::stored::Order;
use spblock_core::{Element, Error, ErrorKind, Result};
use spblock_shared::arguments::Dense;
use spblock_shared::entries;

use super::{Cuda, upload};
use crate::buffers::Given;
use crate::driver::{Buffer, Doing};
use crate::lazily;
use crate::order::{CSR_ORDER, DeviceOrder};
use crate::refill::Refiller;
use crate::sddmm::{Factors, Sampler};
use crate::workspace::columns;

/// What these calls need on the device. The first call that needs a part makes it.
#[derive(Default)]
pub(super) struct Entries {
    refiller: OnceLock<Refiller>,
    sampler: Sampler,
    order: OnceLock<DeviceOrder>,
    /// Whether the device has newer values than the host.
    is_ahead: bool,
}

impl<T: Element> Cuda<T> {
    /// Takes the values of `a`, which has the plan's pattern.
    pub(super) fn refill_from_host(&mut self, a: &Csr<T::Sum>) -> Result<()> {
        let gpu = self.resident.gpu.clone();
        let _current = gpu.enter()?;
        let (values, stream) = (gpu.upload(a.values(), "the values of A")?, gpu.stream()?);
        // SAFETY: there is a value for each place, `self` is not lent, and the next line waits.
        unsafe { self.refill(values.address(), None, stream.as_inner())? };
        stream.synchronize().doing("taking new values")?;
        self.a.fill(None, a.values());
        self.resident.judge_values(&self.a);
        (self.entries.is_ahead, self.exact) = (false, OnceLock::new());
        Ok(())
    }

    /// Enqueues the taking of `values`, which are in `order`: always the same for one plan.
    ///
    /// # Safety
    /// As for `Operator::set_values_raw`.
    pub unsafe fn refill(
        &mut self,
        values: u64,
        order: Option<&Order>,
        stream: CUstream,
    ) -> Result<()> {
        let _current = self.resident.gpu.enter()?;
        self.check_list("the list of values", values)?;
        let refiller = lazily(&self.entries.refiller, || {
            Refiller::new::<T::Sum>(&self.resident, self.a.sparsity())
        })?;
        // SAFETY: the refiller and the order are this plan's, and the caller vouches for the rest.
        unsafe { refiller.enqueue(&self.resident, values, self.order(order)?, stream)? };
        self.entries.is_ahead = true;
        Ok(())
    }

    /// Fails if the values that the host has are no longer the plan's.
    pub fn check_host_values(&self) -> Result<()> {
        if !self.entries.is_ahead {
            return Ok(());
        }
        let cause =
            "the values of A were last set on the device, and this call needs them on the host";
        let remedy = "call it before `set_values_raw`, or call `set_values` first";
        Err(Error::new(ErrorKind::Unsupported, cause, remedy))
    }

    /// Sets `dots`, in CSR order.
    pub(super) fn sddmm_from_host(
        &self,
        x: ArrayView2<T>,
        y: ArrayView2<T>,
        dots: &mut [T::Sum],
    ) -> Result<()> {
        let (gpu, n) = (&self.resident.gpu, x.ncols());
        let _current = gpu.enter()?;
        let stage = |name, matrix: ArrayView2<T>| {
            let mut buffer = gpu.allocate(matrix.len() as u128 * size_of::<T>() as u128, name)?;
            upload(name, matrix, &mut buffer).map(|()| buffer)
        };
        let (x, y, stream) = (stage("X", x)?, stage("Y", y)?, gpu.stream()?);
        let results = gpu.allocate(size_of_val(dots) as u128, "the sampled product")?;
        let given = |buffer: &Buffer| Given { address: buffer.address(), leading: n, length: None };
        // SAFETY: the buffers were just made for these shapes, and the next line waits.
        unsafe {
            self.sample((given(&x), given(&y)), n, (results.address(), None), stream.as_inner())?
        };
        stream.synchronize().doing("computing a sampled product")?;
        results.read(dots)
    }

    /// Enqueues the sampled product, whose `dots` are in `order`: always the same for one plan.
    ///
    /// # Safety
    /// As for `Operator::sddmm_raw`.
    pub unsafe fn sample(
        &self,
        (x, y): (Given, Given),
        n: usize,
        (dots, order): (u64, Option<&Order>),
        stream: CUstream,
    ) -> Result<()> {
        let (n, (rows, cols)) = (columns(n)?, self.resident.shape);
        let locate = |given: Given, name, rows| -> Result<Dense> {
            Ok(given.locate(name, (rows, n), size_of::<T>() as u32)?.0)
        };
        self.check_list("the list of results", dots)?;
        let _current = self.resident.gpu.enter()?;
        let factors = Factors {
            x: locate(x, "X", rows)?,
            y: locate(y, "Y", cols)?,
            n,
            dots,
            order: self.order(order)?,
        };
        // SAFETY: the order is this plan's, and the caller vouches for the memory.
        unsafe { self.entries.sampler.enqueue(&self.resident, self.a.sparsity(), factors, stream) }
    }

    /// Fails unless `address` can be that of a sum for each entry.
    fn check_list(&self, name: &str, address: u64) -> Result<()> {
        let list = Given { address, leading: 1, length: None };
        list.locate(name, (self.a.sparsity().nnz(), 1), size_of::<T::Sum>() as u32).map(drop)
    }

    fn order(&self, order: Option<&Order>) -> Result<entries::Order> {
        let Some(order) = order else { return Ok(CSR_ORDER) };
        Ok(lazily(&self.entries.order, || DeviceOrder::new(&self.resident.gpu, order))?.arguments())
    }
}
