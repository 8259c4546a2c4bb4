//! Which member of an archive is the matrix. Only here do names count.

use std::io::Read;
use std::path::Path;

use spblock_core::{Error, ErrorKind, Matrix, Result};

use crate::fields::{printable, quote};
use crate::folder::{Promise, promise};
use crate::notes::Notes;
use crate::options::ReadOptions;
use crate::source::Source;

/// An archive of more possible matrices than this is a collection.
const MOST_CANDIDATES: usize = 1 << 12;

/// A member whose name says that it may be a matrix.
pub(super) struct Candidate {
    /// Safe to print.
    name: String,
    /// The last part of the name, without extensions.
    stem: String,
    promise: Promise,
}

impl Candidate {
    fn new(name: &str) -> Option<Self> {
        let file = name.rsplit(['/', '\\']).next().filter(|file| !file.is_empty())?;
        let promise = match file.split_once('.') {
            // KONECT's edges are in `out.NAME`, beside `meta.NAME` and `ent.NAME.ATTRIBUTE`.
            Some(("out", _)) => Promise::Matrix,
            Some(("meta" | "ent" | "rel", _)) => return None,
            _ => promise(Path::new(file)).filter(|&promise| promise != Promise::Archive)?,
        };
        let plain = file.strip_suffix(".gz").or(file.strip_suffix(".bz2")).unwrap_or(file);
        let stem = plain.rsplit_once('.').map_or(plain, |(stem, _)| stem);
        Some(Self { name: printable(name, 200), stem: printable(stem, 200), promise })
    }

    /// SuiteSparse puts right-hand sides and the like in `NAME_b.mtx`, beside `NAME.mtx`.
    fn outranks(&self, other: &Self) -> bool {
        let is_companion = other.stem.strip_prefix(&self.stem).is_some_and(|s| s.starts_with('_'));
        self.promise > other.promise || (self.promise == other.promise && is_companion)
    }

    /// Whether a later member might outrank this one.
    pub fn may_be_outranked(&self) -> bool {
        let in_own_folder = self.name.contains(&format!("{0}/{0}.", self.stem));
        self.promise != Promise::Matrix || (self.stem.contains('_') && !in_own_folder)
    }

    /// Reads the member, whose errors and warnings name it as a file inside `archive`.
    pub fn read(
        &self,
        content: impl Read,
        archive: &Path,
        options: &ReadOptions,
    ) -> Result<(Matrix, Notes)> {
        let (path, mut notes) = (archive.join(self.name.trim_start_matches('/')), Notes::default());
        let matrix = Source::new(Box::new(content))
            .and_then(|source| options.read_source(source, None, &mut notes))
            .map_err(|error| error.in_file(&path))?;
        notes.warnings = notes.warnings.into_iter().map(|doubt| doubt.in_file(&path)).collect();
        notes.found.insert(0, format!("the matrix is the archive's {}", quote(&self.name)));
        Ok((matrix, notes))
    }
}

/// The members that have been met so far.
#[derive(Default)]
pub(super) struct Members {
    /// The first few names, for messages.
    names: Vec<String>,
    leader: Option<Candidate>,
    others: Vec<Candidate>,
}

impl Members {
    /// Notes a member, and returns it if it is the likeliest matrix so far.
    pub fn meet(&mut self, name: &str) -> Result<Option<&Candidate>> {
        if self.names.len() < 6 {
            self.names.push(quote(name));
        }
        let Some(candidate) = Candidate::new(name) else { return Ok(None) };
        if self.others.len() == MOST_CANDIDATES {
            return Err(several(&self.others[0], &self.others[1]));
        }
        if self.leader.as_ref().is_some_and(|leader| !candidate.outranks(leader)) {
            self.others.push(candidate);
            return Ok(None);
        }
        self.others.extend(self.leader.replace(candidate));
        Ok(self.leader.as_ref())
    }

    /// The matrix, once all members have been met. `unpack` is the command that opens the archive.
    pub fn choose(self, kind: &str, unpack: &str) -> Result<Candidate> {
        let Some(leader) = self.leader else {
            let names = self.names.join(", ");
            let cause =
                format!("the file is a {kind} archive of [{names}], with no matrix by name");
            let remedy = format!("unpack it with `{unpack}` and name the matrix inside");
            return Err(Error::new(ErrorKind::Unsupported, cause, remedy));
        };
        match self.others.iter().find(|other| !leader.outranks(other)) {
            Some(rival) => Err(several(&leader, rival)),
            None => Ok(leader),
        }
    }
}

fn several(one: &Candidate, other: &Candidate) -> Error {
    let (one, other) = (quote(&one.name), quote(&other.name));
    let cause = format!("the archive holds several matrices, such as {one} and {other}");
    let remedy = "pipe one in: `tar -xOf FILE MEMBER | spblock info -`, or `unzip -p FILE MEMBER`";
    Error::new(ErrorKind::Unsupported, cause, remedy)
}
