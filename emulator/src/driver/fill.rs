//! Memsets.

use super::operation::Operation;
use super::order::LEGACY;
use super::product::Step;
use super::{Driver, Handle, with_context};
use crate::caches::Trace;
use crate::error::{Result, Status};

/// `height` rows of `count` patterns, `pitch` bytes apart.
pub(super) struct Fill {
    start: u64,
    pattern: Vec<u8>,
    count: usize,
    pitch: usize,
    height: usize,
}

impl Driver {
    pub(super) fn fill(&mut self, fill: &Fill, stream: Handle) -> Result<()> {
        let Fill { start, ref pattern, count, pitch, height } = *fill;
        let work = self.resources.order.enqueue(stream, "a memset")?;
        let width = count.saturating_mul(pattern.len());
        if width == 0 || height == 0 {
            return Ok(());
        }
        let pitch = if height == 1 { width } else { pitch };
        if pitch < width || !(start as usize | pitch).is_multiple_of(pattern.len()) {
            return Err(Status::INVALID_VALUE
                .because("the address or pitch does not suit the element size and width"));
        }
        self.claim(&work, start, [width, pitch, height], true)?;
        let rows = (0..height).map(|row| start + (row * pitch) as u64);
        rows.clone().try_for_each(|row| self.memory.fill(row, width, pattern))?;
        if self.is_tracing() {
            let trace = Trace::of_memset(rows.map(|row| row..row + width as u64));
            self.record(Step { launch: None, trace: trace.into() })?;
        }
        Ok(())
    }
}

fn fill(
    call: &str,
    start: u64,
    pattern: &[u8],
    [count, pitch, height]: [usize; 3],
    stream: Handle,
) -> Status {
    let fill = Fill { start, pattern: pattern.into(), count, pitch, height };
    with_context(call, |driver| driver.submit(Operation::Fill(fill), stream))
}

macro_rules! fills {
    ($($Element:ty: $run:ident, $queued_run:ident, $rows:ident, $queued_rows:ident;)*) => {$(
        #[unsafe(no_mangle)]
        pub extern "C" fn $run(start: u64, value: $Element, count: usize) -> Status {
            fill(stringify!($run), start, &value.to_le_bytes(), [count, 0, 1], LEGACY)
        }

        #[unsafe(no_mangle)]
        pub extern "C" fn $queued_run(start: u64, value: $Element, count: usize, stream: Handle) -> Status {
            fill(stringify!($queued_run), start, &value.to_le_bytes(), [count, 0, 1], stream)
        }

        #[unsafe(no_mangle)]
        pub extern "C" fn $rows(start: u64, pitch: usize, value: $Element, count: usize, height: usize) -> Status {
            fill(stringify!($rows), start, &value.to_le_bytes(), [count, pitch, height], LEGACY)
        }

        #[unsafe(no_mangle)]
        pub extern "C" fn $queued_rows(
            start: u64,
            pitch: usize,
            value: $Element,
            count: usize,
            height: usize,
            stream: Handle,
        ) -> Status {
            fill(stringify!($queued_rows), start, &value.to_le_bytes(), [count, pitch, height], stream)
        }
    )*};
}

fills! {
    u8: cuMemsetD8_v2, cuMemsetD8Async, cuMemsetD2D8_v2, cuMemsetD2D8Async;
    u16: cuMemsetD16_v2, cuMemsetD16Async, cuMemsetD2D16_v2, cuMemsetD2D16Async;
    u32: cuMemsetD32_v2, cuMemsetD32Async, cuMemsetD2D32_v2, cuMemsetD2D32Async;
}
