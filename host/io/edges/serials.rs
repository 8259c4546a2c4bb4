//! Columns that only number the lines of an edge list, as pandas and R write them.

use spblock_core::phrase;
use spblock_core::{Error, Result};

use super::header::Header;
use crate::fields::Fields;
use crate::numbers::{count, counts_lines, is_number};
use crate::read_as::ReadAs;
use crate::sample::all_differ;
use crate::source::malformed;

fn column<'a>(rows: &'a [Fields], place: usize) -> impl Iterator<Item = &'a str> + Clone {
    rows.iter().map(move |row| row.get(place))
}

fn holds_ids(rows: &[Fields], places: [usize; 2]) -> bool {
    places.iter().all(|&place| column(rows, place).all(|cell| count(cell).is_some()))
}

/// Whether a header that is one name short lacks the first, as R's does. `None` if that is in
/// doubt: it may lack the weight's, or be a title.
pub(super) fn lacks_first_name(header: &Header, rows: &[Fields], quoted: bool) -> Option<bool> {
    let named = header.indices().is_some();
    let shifted = header.indices().unwrap_or([0, 1]).map(|place| place + 1);
    if quoted || !is_number(rows[0].get(0)) {
        return Some(all_differ(column(rows, 0)));
    }
    if !holds_ids(rows, shifted) || !all_differ(column(rows, 0)) {
        return Some(false);
    }
    // The sources of a path count its lines too.
    let is_step = |row: &&Fields| count(row.get(0)).map(|id| id + 1) == count(row.get(1));
    let is_path = rows.len() > 2 && rows.iter().filter(is_step).count() + 1 >= rows.len();
    let is_header = named || header.separated || header.has_default_names();
    match (counts_lines(column(rows, 0)) && !is_path, is_header) {
        (true, true) => Some(true),
        (false, false) => Some(false),
        _ if rows.len() < 3 => Some(false),
        _ => None,
    }
}

pub(super) fn short_header() -> Error {
    let cause = "this line has a name fewer than the edges have fields, so their first may be the \
                 row or, as R writes it, only the number of the line";
    malformed(
        cause,
        phrase!["name every column, or pass ", ReadAs::Edges, " to take it as the row"],
    )
}

/// How many of the first columns only number the lines.
pub(super) fn serial_columns(header: &Header, rows: &[Fields], plain: bool) -> Result<usize> {
    let weight = header.weight(&[]).unwrap_or(usize::MAX);
    let is_serial = |&place: &usize| {
        let ids = [place + 1, place + 2];
        let possible = header.may_be_serial(place) && all_differ(column(rows, place));
        header.is_unnamed(place) || (possible && !ids.contains(&weight) && holds_ids(rows, ids))
    };
    let serials = (0..header.len().saturating_sub(2)).take(8).take_while(is_serial).count();
    match (0..serials).find(|&place| header.is_id(place) && !counts_lines(column(rows, place))) {
        None => Ok(serials),
        Some(place) if plain => Ok(place),
        Some(place) => {
            let cause = format!("{} may be the row, or only number the edges", header.name(place));
            let remedy = phrase![
                "name the columns `row`, `col` and `weight`, or pass ",
                ReadAs::Edges,
                " if it is the row"
            ];
            Err(malformed(cause, remedy))
        }
    }
}
