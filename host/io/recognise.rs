//! Which reader a text goes to. It is an edge list only if nothing in it says otherwise.

use spblock_core::phrase;
use spblock_core::{Error, ErrorKind, Matrix, Result};

use crate::edges::Reading;
use crate::notes::Notes;
use crate::options::ReadOptions;
use crate::read_as::ReadAs;
use crate::sample::Sample;
use crate::settings::READ_AS;
use crate::source::malformed;
use crate::text::Text;
use crate::{adjacency, dimacs, edge_index, edges, libsvm, market, metis, octave, pajek, petsc};
use crate::{smtx, table};

/// Graph formats that we do not read: how their first line starts, in lower case, and their name.
const FOREIGN: &[(&[&str], &str)] = &[
    (&["<?xml", "<graphml", "<gexf"], "XML, such as GraphML or GEXF"),
    (&["graph [", "creator \""], "GML"),
    (&["digraph ", "strict digraph ", "strict graph ", "graph {"], "Graphviz's DOT"),
    (&["{", "[{"], "JSON"),
    (&["dl n", "dl,n", "dl, n"], "UCINET's DL"),
    (&["leda.graph"], "a LEDA graph"),
    (&["adjacencygraph", "weightedadjacencygraph"], "a Ligra adjacency graph"),
];

pub(crate) fn read(mut text: Text, options: &ReadOptions, notes: &mut Notes) -> Result<Matrix> {
    let matrix = match options.read_as {
        None => read_recognised(&mut text, options, notes)?,
        Some(reading) => read_forced(reading, &mut text, options, notes)?,
    };
    // People often type a file without its last line end, but programs do not write one so.
    if text.ended_abruptly() && text.line() > 1000 {
        let cause = "the last line has no line end, so its last number may be cut off";
        notes.warn(text.last_line(), cause, "check that the file is complete");
    } else if text.ended_abruptly() {
        notes.assume("the last line is complete, though it has no line end");
    }
    Ok(matrix)
}

fn read_recognised(text: &mut Text, options: &ReadOptions, notes: &mut Notes) -> Result<Matrix> {
    if market::is_next(text)? {
        return market::read_sparse(text, options, notes);
    }
    if smtx::is_next(text) {
        return smtx::read(text, options, notes);
    }
    refuse_harwell_boeing(text.ahead())?;
    let sample = Sample::of(text)?;
    if octave::is_shown_by(&sample) {
        return octave::read(text, &sample, options, notes);
    }
    refuse_foreign(&sample)?;
    let reading = if dimacs::is_next(text) {
        ReadAs::Dimacs
    } else if pajek::is_shown_by(&sample) {
        ReadAs::Pajek
    } else if petsc::is_shown_by(&sample) {
        ReadAs::Petsc
    } else if libsvm::is_shown_by(&sample) {
        ReadAs::Libsvm
    } else if table::has_matching_labels(&sample)? {
        ReadAs::Dense
    } else if !edges::is_declared_by(&sample) && metis::is_next(text) {
        ReadAs::Metis
    } else {
        adjacency::refuse_if_declared(&sample)?;
        return edges::read(text, &sample, Reading::Careful, options, notes);
    };
    read_sampled(reading, text, &sample, options, notes)
}

fn read_forced(
    reading: ReadAs,
    text: &mut Text,
    options: &ReadOptions,
    notes: &mut Notes,
) -> Result<Matrix> {
    if let Some(line) = market::find_banner(text).filter(|_| reading != ReadAs::MatrixMarket) {
        let cause = phrase!["the Matrix Market banner is ignored under ", reading];
        notes.warn(line, cause, phrase!["leave out ", READ_AS, " to follow it"]);
    }
    let sample = match reading {
        // A banner would pass for a comment, and `.smtx` has lines of any length.
        ReadAs::MatrixMarket | ReadAs::Smtx => Sample::default(),
        _ => Sample::of(text)?,
    };
    read_sampled(reading, text, &sample, options, notes)
}

fn read_sampled(
    reading: ReadAs,
    text: &mut Text,
    sample: &Sample,
    options: &ReadOptions,
    notes: &mut Notes,
) -> Result<Matrix> {
    match reading {
        ReadAs::Edges if !edge_index::is_shown_by(sample) => {
            edges::read(text, sample, Reading::Plain, options, notes)
        }
        ReadAs::Edges | ReadAs::EdgeIndex => edge_index::read_text(text, sample, options, notes),
        ReadAs::Counted => edges::read(text, sample, Reading::Counted, options, notes),
        ReadAs::Adjacency => adjacency::read(text, options, notes),
        ReadAs::Dense => table::read_sparse(text, sample, options, notes),
        ReadAs::MatrixMarket if market::is_next(text)? => market::read_sparse(text, options, notes),
        ReadAs::MatrixMarket => {
            let remedy = phrase![
                "start the file with `%%MatrixMarket matrix coordinate real general` (or `symmetric`), or pass ",
                ReadAs::Counted
            ];
            Err(malformed("there is no Matrix Market banner", remedy).at_line(1))
        }
        ReadAs::Smtx => smtx::read(text, options, notes),
        ReadAs::Metis => metis::read(text, options, notes),
        ReadAs::Dimacs => dimacs::read(text, options, notes),
        ReadAs::Pajek => pajek::read(text, options, notes),
        ReadAs::Petsc => petsc::read(text, options, notes),
        ReadAs::Libsvm => libsvm::read(text, sample, options, notes),
    }
}

fn refuse_foreign(sample: &Sample) -> Result<()> {
    let start = sample.first().chars().take(32).collect::<String>().to_lowercase();
    match FOREIGN.iter().find(|(marks, _)| marks.iter().any(|mark| start.starts_with(mark))) {
        None => Ok(()),
        Some((_, name)) => {
            let cause = format!("the file is {name}, which spblock does not read");
            let remedy = "export the graph as an edge list or as Matrix Market";
            Err(Error::new(ErrorKind::Unsupported, cause, remedy).at_line(sample.lines[0].number))
        }
    }
}

/// Harwell-Boeing and Rutherford-Boeing files have a type such as `RUA` and sizes on line 3, and
/// Fortran formats on line 4.
fn refuse_harwell_boeing(start: &[u8]) -> Result<()> {
    let mut lines = start.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii).skip(2);
    if let (Some([value, shape, storage, b' ', ..]), Some([b'(', ..])) =
        (lines.next(), lines.next())
        && b"RCPIQ".contains(&value.to_ascii_uppercase())
        && b"SUHZR".contains(&shape.to_ascii_uppercase())
        && b"AE".contains(&storage.to_ascii_uppercase())
    {
        let cause =
            "this is a Harwell-Boeing or Rutherford-Boeing file, which spblock does not read";
        let remedy =
            "download the Matrix Market form, or convert it with SciPy's hb_read and mmwrite";
        return Err(Error::new(ErrorKind::Unsupported, cause, remedy).at_line(3));
    }
    Ok(())
}
