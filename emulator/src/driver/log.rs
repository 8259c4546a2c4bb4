//! The file of counters, which is a whole JSON array after every launch.
//!
//! What is queued between two waits of the host counts as one product. Its launches get the counts of
//! the caches when that wait comes.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;

use super::product::{Product, Step};
use crate::arch::Arch;
use crate::caches::Start;
use crate::error::{Result, Status};

const END: &str = "\n]\n";

pub(super) struct Log {
    file: File,
    /// Where the objects of finished products end, and where all do.
    settled: u64,
    written: u64,
    open: Product,
}

impl Log {
    pub fn create(path: &Path) -> Result<Self> {
        let file = File::create(path).and_then(|mut file| write!(file, "[{END}").map(|()| file));
        let refused = |error| {
            Status::INVALID_VALUE.because(format!("cannot write {}: {error}", path.display()))
        };
        Ok(Self { file: file.map_err(refused)?, settled: 1, written: 1, open: Product::default() })
    }

    pub fn add(&mut self, step: Step, start: Start) -> Result<()> {
        let object = step.launch.as_ref().map(|(kernel, counters)| counters.to_json(kernel, &[]));
        self.open.steps.push(step);
        self.open.start = start;
        let refused =
            |error| Status::LAUNCH_FAILED.because(format!("cannot write the counters: {error}"));
        object.map_or(Ok(()), |object| self.append(&object)).map_err(refused)
    }

    /// Writes the launches of the open product again, with what the caches of `device` count.
    pub fn settle(&mut self, device: &Arch) -> io::Result<()> {
        let product = std::mem::take(&mut self.open);
        if self.written == self.settled {
            return Ok(());
        }
        self.written = self.settled;
        product.play(device).launches().iter().try_for_each(|object| self.append(object))?;
        self.settled = self.written;
        Ok(())
    }

    fn append(&mut self, object: &str) -> io::Result<()> {
        let text = format!("{}\n  {object}", if self.written == 1 { "" } else { "," });
        self.file.seek(SeekFrom::Start(self.written))?;
        self.written += text.len() as u64;
        self.file.write_all((text + END).as_bytes())
    }
}
