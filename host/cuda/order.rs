//! The caller's order of entries, on the device.

use std::sync::Arc;

use spblock_core::Result;
use spblock_core::matrix::stored::Order;
use spblock_shared::arguments::Global;
use spblock_shared::entries;

use crate::driver::{Buffer, Gpu};

pub(crate) struct DeviceOrder {
    entries: Buffer,
    starts: Buffer,
}

/// Each entry is at the place of its own number.
pub(crate) const CSR_ORDER: entries::Order =
    entries::Order { entries: Global::at(0), starts: Global::at(0) };

impl DeviceOrder {
    pub(crate) fn new(gpu: &Arc<Gpu>, order: &Order) -> Result<Self> {
        let what = "the order of the entries";
        let (entries, starts) = (
            gpu.upload(&order.entries, what)?,
            gpu.upload(order.starts.as_deref().unwrap_or_default(), what)?,
        );
        gpu.wait_for_copies()?;
        Ok(Self { entries, starts })
    }

    pub(crate) fn arguments(&self) -> entries::Order {
        entries::Order {
            entries: Global::at(self.entries.address()),
            starts: Global::at(self.starts.address()),
        }
    }
}
