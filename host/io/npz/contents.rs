//! Which arrays of an `.npz` file make up the matrix, and how.

use spblock_core::phrase;
use spblock_core::{Error, ErrorKind, Result};

use super::arrays::{Arrays, inconsistent};
use crate::archive::zip::Zip;
use crate::fields::{printable, quote};
use crate::notes::Notes;
use crate::options::ReadOptions;
use crate::settings::PATTERN;
use crate::source::malformed;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Storage {
    Csr,
    Csc,
    Coo,
    Bsr,
    Dia,
}

/// The names under which the two index arrays are saved. One name twice is an array of both.
const INDICES: &[([&str; 2], Storage)] = &[
    (["indptr", "indices"], Storage::Csr),
    (["crow_indices", "col_indices"], Storage::Csr),
    (["row_ptr", "col_idx"], Storage::Csr),
    (["rowptr", "col"], Storage::Csr),
    (["coords", "coords"], Storage::Coo),
    (["row", "col"], Storage::Coo),
    (["rows", "cols"], Storage::Coo),
    // TC-GNN's and FlashSparse's.
    (["src_li", "dst_li"], Storage::Coo),
    (["src", "dst"], Storage::Coo),
    (["edge_index", "edge_index"], Storage::Coo),
    (["offsets", "data"], Storage::Dia),
];
const VALUES: [&str; 8] =
    ["data", "values", "value", "val", "vals", "weight", "weights", "edge_weight"];

#[derive(Clone, Copy)]
pub(super) struct Contents {
    pub storage: Storage,
    pub indices: [&'static str; 2],
    /// Without this array, each value is 1.
    pub values: Option<&'static str>,
    /// How many values are stored.
    pub stored: u128,
    /// From the file, or else from the options.
    pub shape: Option<(usize, usize)>,
}

impl Contents {
    pub fn of(zip: Zip, options: &ReadOptions, notes: &mut Notes) -> Result<(Arrays, Self)> {
        let (prefix, indices, mut storage) = choose(&zip)?;
        let mut arrays = Arrays { zip, prefix };
        let (values, shape) = (arrays.find(&VALUES), arrays.shape()?.or(options.shape));
        let stored = match values {
            Some(name) => arrays.open(name)?.len(),
            None => arrays.open(indices[1])?.len() >> usize::from(indices[0] == indices[1]),
        };
        if arrays.has("format") {
            let format = arrays.open("format")?.text()?;
            storage = match (&*format, storage) {
                ("csr", Storage::Csr) | ("coo", Storage::Coo) | ("dia", Storage::Dia) => storage,
                ("csc", Storage::Csr) => Storage::Csc,
                ("bsr", Storage::Csr) => Storage::Bsr,
                _ => {
                    let cause = format!(
                        "spblock does not read these arrays as the format {}",
                        quote(&format)
                    );
                    return Err(Error::new(
                        ErrorKind::Unsupported,
                        cause,
                        "save the matrix's .tocsr()",
                    ));
                }
            };
            notes.format = format!("SciPy .npz ({format})");
        } else {
            let names = indices.map(|name| printable(&format!("{}{name}", arrays.prefix), 48));
            let names = if indices[0] == indices[1] { names[0].clone() } else { names.join(", ") };
            notes.format = format!("NumPy .npz ({names})");
            if storage == Storage::Csr {
                storage = guess_compressed(&mut arrays, indices[0], shape, notes)?;
            }
        }
        let contents = Self { storage, indices, values, stored, shape };
        if let Some(edges) = arrays.number("num_edges")?.filter(|&edges| edges as u128 > stored) {
            let cause = format!("`num_edges` states {edges} edges, and there are {stored}");
            return Err(malformed(cause, "save the graph again"));
        }
        if values.is_none() && !options.pattern {
            contents.refuse_unknown_values(&mut arrays)?;
            notes.assume("no values are saved, so each edge counts 1");
        }
        Ok((arrays, contents))
    }

    /// An array with a number for each entry may hold the values under a name that we do not know.
    fn refuse_unknown_values(&self, arrays: &mut Arrays) -> Result<()> {
        if arrays.has("format") {
            return Err(inconsistent("the array `data` is missing".into()));
        }
        let stems = arrays
            .zip
            .names
            .iter()
            .filter_map(|name| name.strip_prefix(&arrays.prefix)?.strip_suffix(".npy"));
        let others: Vec<_> =
            stems.filter(|stem| !self.indices.contains(stem)).take(64).map(String::from).collect();
        // A graph may have as many nodes as edges, and then so has an array about its nodes.
        let telling =
            self.stored > 2 && self.shape.is_none_or(|(rows, _)| rows as u128 != self.stored);
        for name in others.iter().filter(|_| telling) {
            if arrays.open(name).is_ok_and(|array| array.len() == self.stored) {
                let cause = format!(
                    "{} may hold the values, or something else about the entries",
                    quote(name)
                );
                return Err(malformed(
                    cause,
                    phrase!["save it as `data` if it does, or else pass ", PATTERN],
                ));
            }
        }
        Ok(())
    }
}

/// The prefix, index arrays and storage of the one matrix, or of a graph beside its features.
fn choose(zip: &Zip) -> Result<(String, [&'static str; 2], Storage)> {
    let mut found: Vec<(&str, [&'static str; 2], Storage)> = Vec::new();
    for &(indices, storage) in INDICES {
        let prefixes =
            zip.names.iter().filter_map(|name| name.strip_suffix(".npy")?.strip_suffix(indices[0]));
        // Alone, such a name says little: `node_coords` are places in space.
        let allowed = |prefix: &&str| {
            indices[0] != "coords"
                || zip.has(&format!("{prefix}format.npy"))
                || zip.has(&format!("{prefix}shape.npy"))
        };
        for prefix in prefixes
            .filter(allowed)
            .filter(|prefix| zip.has(&format!("{prefix}{}.npy", indices[1])))
            .take(8)
        {
            if found.iter().all(|(other, ..)| *other != prefix) {
                found.push((prefix, indices, storage));
            }
        }
    }
    let is_graph = |prefix: &str| prefix.is_empty() || prefix.to_lowercase().starts_with("adj");
    if found.iter().any(|(prefix, ..)| is_graph(prefix)) {
        found.retain(|(prefix, ..)| {
            is_graph(prefix) && (prefix.is_empty() || !zip.has("format.npy"))
        });
    }
    match found[..] {
        [(prefix, indices, storage)] => Ok((prefix.into(), indices, storage)),
        [] => Err(zip.is_not("a sparse matrix", "save the matrix with scipy.sparse.save_npz")),
        _ => {
            Err(zip.is_not("one sparse matrix but several", "save one, with scipy.sparse.save_npz"))
        }
    }
}

/// Bare arrays do not say whether they are CSR, CSC or BSR, though their sizes may.
fn guess_compressed(
    arrays: &mut Arrays,
    pointers: &str,
    shape: Option<(usize, usize)>,
    notes: &mut Notes,
) -> Result<Storage> {
    if arrays.has("data") && arrays.open("data")?.shape.len() == 3 {
        return Ok(Storage::Bsr);
    }
    let lines = arrays.open(pointers)?.len().saturating_sub(1);
    Ok(match shape.map(|(rows, cols)| (rows as u128 == lines, cols as u128 == lines)) {
        Some((false, true)) => Storage::Csc,
        Some((_, false)) => Storage::Csr,
        _ => {
            notes.assume("the arrays are CSR, and not CSC (--transpose reads those)");
            Storage::Csr
        }
    })
}
