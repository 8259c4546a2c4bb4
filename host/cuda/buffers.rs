//! Checking matrices that are already on the device, and multiplying them.

use std::ops::Range;

use cust::sys::CUstream;
use spblock_core::{Element, Error, ErrorKind, Result};
use spblock_shared::arguments::Dense;

use crate::launch::Operands;
use crate::resident::Resident;
use crate::workspace::Workspace;

/// A row-major matrix on the device, as a caller gives it.
#[derive(Clone, Copy)]
pub struct Given {
    pub address: u64,
    /// The entries from the start of one row to that of the next.
    pub leading: usize,
    /// The entries in its buffer, if that is known.
    pub length: Option<usize>,
}

/// The operands of C = αAB + βC, checked against a matrix and a workspace.
pub struct Checked<'a, S> {
    a: &'a Resident,
    workspace: &'a mut Workspace,
    /// `None` if C is empty.
    operands: Option<Operands<S>>,
}

impl<'a, S: Element> Checked<'a, S> {
    /// Fails if a matrix of `T` does not fit its buffer, if the two overlap, or if the workspace
    /// is another plan's.
    pub fn new<T: Element<Sum = S>>(
        a: &'a Resident,
        (alpha, beta): (S, S),
        (b, c): (Given, Given),
        workspace: &'a mut Workspace,
    ) -> Result<Self> {
        if !workspace.suits(a) {
            let cause = "the workspace was made for another plan, or for other nonzeros";
            return Err(Error::new(ErrorKind::Shape, cause, "make a new one from this plan"));
        }
        let (n, size) = (workspace.n, size_of::<T>() as u32);
        let (b, b_bytes) = b.locate("B", (a.shape.1, n), size)?;
        let (c, c_bytes) = c.locate("C", (a.shape.0, n), size)?;
        if overlap((b, &b_bytes), (c, &c_bytes), u64::from(n) * u64::from(size)) {
            return Err(Error::new(ErrorKind::Shape, "B and C overlap", "give C its own memory"));
        }
        let operands = (!c_bytes.is_empty()).then_some(Operands { alpha, b, beta, c });
        Ok(Self { a, workspace, operands })
    }

    /// Enqueues the product or, without `converting`, only its main launch once more.
    ///
    /// # Safety
    /// As for `Plan::multiply_raw`, and the matrix is that of a plan
    /// for the `T` of [`Self::new`].
    pub unsafe fn enqueue(self, converting: bool, stream: CUstream) -> Result<()> {
        let Some(operands) = self.operands else { return Ok(()) };
        let _current = self.a.gpu.enter()?;
        // SAFETY: `new` has checked the sizes, the overlap and the workspace, and the caller
        // vouches for the contexts and the lifetimes.
        unsafe { self.a.enqueue(operands, converting, self.workspace, stream) }
    }
}

impl Given {
    /// The matrix of `rows` x `n` entries of `size`, and the addresses from its first to its last.
    pub(crate) fn locate(
        self,
        name: &str,
        (rows, n): (usize, u32),
        size: u32,
    ) -> Result<(Dense, Range<u64>)> {
        let Self { address, leading, length } = self;
        let refuse =
            |cause: String, remedy: String| Err(Error::new(ErrorKind::Shape, cause, remedy));
        if leading < n as usize {
            let cause =
                format!("the leading dimension of {name} is {leading}, and it has {n} columns");
            return refuse(cause, format!("give one of {n} or more"));
        }
        let needed = if rows == 0 || n == 0 {
            0
        } else {
            (rows as u128 - 1) * leading as u128 + u128::from(n)
        };
        let room = length.map_or((u64::MAX - address) / u64::from(size), |length| length as u64);
        if needed > room.into() {
            let cause = format!(
                "{name} is {rows} x {n} with the leading dimension {leading}, and its buffer has {room} entries"
            );
            return refuse(cause, format!("give a buffer of {needed} or more"));
        }
        if needed > 0 && (address == 0 || !address.is_multiple_of(size.into())) {
            let cause = format!("{name} is at the address {address:#x}");
            return refuse(cause, format!("give a device address that is a multiple of {size}"));
        }
        // Only with two or more rows does the buffer's length bound the leading dimension.
        let pitch = if needed > n.into() { leading as u64 } else { n.into() } * u64::from(size);
        Ok((
            Dense::new(address, pitch, n, size),
            address..address + needed as u64 * u64::from(size),
        ))
    }
}

/// Whether two matrices with rows of `width` bytes may share an entry. Those that are different
/// columns of one larger matrix do not.
fn overlap(left: (Dense, &Range<u64>), right: (Dense, &Range<u64>), width: u64) -> bool {
    if left.1.start.max(right.1.start) >= left.1.end.min(right.1.end) {
        return false;
    }
    let (pitch, apart) = (left.0.pitch, left.1.start.abs_diff(right.1.start));
    pitch != right.0.pitch || !(width..=pitch - width).contains(&(apart % pitch))
}
