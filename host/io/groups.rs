//! Groups files: one group id a line, one line a row.

use spblock_core::blocking::Grouping;
use spblock_core::matrix::check_dimensions;
use spblock_core::{Error, ErrorKind, Result, memory};

use crate::fields::{Fields, plain, quote};
use crate::numbers::{is_number, whole};
use crate::source::{Content, Source, malformed};
use crate::text::Text;

/// An id with its row, a label, and the grouping's own arrays.
const BYTES_PER_ROW: u128 = 56;
const FORM: &str =
    "write one integer a line, one line for each row, as `spblock block --groups` does";

pub(crate) fn read(source: Source, rows: usize) -> Result<Grouping> {
    if source.content != Content::Text {
        return Err(malformed("a groups file is text, and this is not", FORM));
    }
    let what = format_args!("reading the groups of {rows} rows");
    memory::ensure(BYTES_PER_ROW * rows as u128, what, "use a machine with more memory")?;
    check_dimensions(rows as u128, 0)?;
    let mut text = Text::new(source)?;
    let (mut ids, mut found, mut header) = (Vec::with_capacity(rows), 0_u64, false);
    loop {
        let number = text.line();
        let Some(line) = text.peek_line()?.map(plain) else { break };
        let fields = Fields::of(&line);
        match (fields.count(), whole(fields.get(0))) {
            (0, _) => {}
            (1, Some(id)) => {
                found += 1;
                if ids.len() < rows {
                    ids.push((id, ids.len() as u32));
                }
            }
            // A first id that is taken for a header shows in the count.
            _ if found == 0 && !header && !is_number(fields.get(0)) => header = true,
            _ => {
                let cause = format!("{} is not one group id", quote(&line));
                return Err(malformed(cause, FORM).at_line(number));
            }
        }
        text.skip_line()?;
    }
    if found != rows as u64 {
        let cause = format!("the file has {found} group ids, and the matrix has {rows} rows");
        let remedy = "make the groups for this matrix with `spblock block --groups`";
        return Err(Error::new(ErrorKind::Shape, cause, remedy).at_line(text.last_line()));
    }
    // Sorting takes less memory than a hash table would, and an amount that is known beforehand.
    ids.sort_unstable();
    let mut labels = vec![0; rows];
    for group in ids.chunk_by(|a, b| a.0 == b.0) {
        group.iter().for_each(|&(_, row)| labels[row as usize] = group[0].1);
    }
    Ok(Grouping::from_labels(&labels))
}
