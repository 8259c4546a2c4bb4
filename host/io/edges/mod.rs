//! Edge lists: `row col [weight ...]`, one edge a line.

mod attributes;
mod comments;
mod header;
mod layout;
mod lines;
mod lookalikes;
mod preamble;
mod serials;
mod sizes;

use spblock_core::phrase;
use spblock_core::{Matrix, Result};

pub(crate) use self::comments::is_declared_by;
use self::layout::Layout;
use self::lines::{Parser, Weights};
use self::preamble::Preamble;
use crate::graph::{Count, Edges, Stated};
use crate::notes::Notes;
use crate::numbers::is_unix_time;
use crate::options::ReadOptions;
use crate::read_as::ReadAs;
use crate::sample::Sample;
use crate::settings::PATTERN;
use crate::source::malformed;
use crate::text::Text;

/// How sure it is that a text is an edge list, and what is known of it beforehand.
#[derive(Clone, Copy)]
pub(crate) enum Reading {
    /// It is of no other known format. What it says about itself counts, and it is refused if it
    /// could be something else.
    Careful,
    /// As `Careful`, for a table whose number of lines is known.
    Table(Count),
    /// Every line is an edge, whatever the file says or suggests.
    Plain,
    /// The first line gives sizes.
    Counted,
    /// Another reader has read what the file states.
    Stated(Stated),
}

pub(crate) fn read(
    text: &mut Text,
    sample: &Sample,
    reading: Reading,
    options: &ReadOptions,
    notes: &mut Notes,
) -> Result<Matrix> {
    notes.format = "edge list".into();
    let plain = matches!(reading, Reading::Plain);
    let careful =
        matches!(reading, Reading::Careful | Reading::Table(_)) && !is_declared_by(sample);
    let mut stated = match reading {
        Reading::Careful | Reading::Counted => comments::statements(sample, notes),
        Reading::Table(count) => Stated { count: Some(count), ..Stated::default() },
        Reading::Plain => Stated::default(),
        Reading::Stated(stated) => stated,
    };
    let mut preamble = Preamble::of(&sample.lines)?;
    let counted =
        matches!(reading, Reading::Counted) || (careful && sizes::are_first(preamble.edges));
    if let Some((first, rest)) = preamble.edges.split_first().filter(|_| counted) {
        sizes::state(first, &mut stated, notes)?;
        preamble = Preamble::of(rest)?;
    }
    if preamble.edges.is_empty() {
        return Edges::default().into_matrix(&stated, options, notes);
    }
    if careful && !counted {
        sizes::refuse_lone_counts(preamble.edges)?;
    }
    let layout = Layout::of(&preamble, sample.comments.last(), plain, options, notes)?;
    if careful && !counted {
        lookalikes::refuse(preamble.edges, sample.complete, &layout)?;
    }

    // The first edge is kept apart until it is known not to give the sizes of the rest.
    let may_be_sizes = careful && !counted && !layout.has_header;
    let counts_only = sizes::counts(&preamble.edges[0]).is_some();
    let parser = Parser {
        layout: &layout,
        pattern: options.pattern,
        may_be_sizes: may_be_sizes && counts_only,
        may_be_adjacency_list: !counted && lookalikes::may_be_adjacency_list(preamble.edges),
    };
    text.skip_to(layout.first_line + 1)?;
    let first_line = format!("{}\n", preamble.edges[0].text);
    let (mut edges, mut weights) = parser.parse(first_line.as_bytes(), layout.first_line)?;
    let mut rest = Edges::default();
    text.parse_chunks(
        |chunk, line| parser.parse(chunk, line),
        |(part, later)| {
            weights.merge(&later);
            rest.append(part)
        },
    )?;
    let confirmed =
        stated.count.is_some_and(|count| count.edges == u128::from(rest.extent.edges) + 1);
    if may_be_sizes && !confirmed {
        sizes::refuse_if_first(preamble.edges, &rest.extent, !sample.comments.is_empty())?;
    }
    edges.append(rest)?;
    if may_be_sizes {
        sizes::follow_zero_entry(&edges, &layout, &mut stated, options, notes)?;
    }
    if !options.pattern {
        edges.seen.decimal_commas()?;
        check_weights(&layout, &weights, notes)?;
    }
    if !edges.undirected.0.is_empty() {
        notes.find("edges of the type Undirected stand for their mirrors too");
    }
    let directed = !stated.undirected && edges.undirected.0.is_empty();
    let matrix = edges.into_matrix(&stated, options, notes)?;
    if directed && !plain && !options.symmetrize {
        comments::warn_if_called_undirected(sample, &matrix, notes);
    }
    Ok(matrix)
}

fn check_weights(layout: &Layout, weights: &Weights, notes: &mut Notes) -> Result<()> {
    if layout.attributes {
        notes.assume("an edge's value is its attribute `weight`, or 1 if it has none");
        notes
            .assume("edges are directed, as networkx does not say (--symmetrize adds the mirrors)");
        return Ok(());
    }
    let Some(place) = layout.weight else {
        notes.assume("there are no weights, so each edge counts 1");
        return Ok(());
    };
    let (least, most) = weights.range;
    if !layout.named_weight && is_unix_time(least) && is_unix_time(most) && most < 10.0 * least {
        let cause = format!("the weights look like Unix times ({least} to {most})");
        notes.warn(
            layout.first_line,
            cause,
            phrase!["pass ", PATTERN, " to give every edge the value 1"],
        );
    }
    let names_what_follows = layout.has_header && place + 1 < layout.fields;
    if let (Some(split), Some(whole), false) = (weights.split, weights.last, names_what_follows) {
        let cause = format!(
            "this line has more fields than line {whole}, so its weight may be split at a decimal \
             mark or between thousands"
        );
        let remedy = "give all lines the same fields, and write weights like 1234.5";
        return Err(malformed(cause, remedy).at_line(split));
    }
    if layout.fields > 3 {
        notes.assume(format!("field {} of {} is the weight", place + 1, layout.fields));
    }
    // KONECT and MovieLens have a time after the weight. Other fields are in doubt.
    let usual = usize::from(matches!(layout.separator, None | Some('\t' | ':')));
    let after_indices = layout.fields - 1 - layout.indices[0].max(layout.indices[1]);
    if after_indices > 1 + usual && !layout.named_weight {
        let cause = format!("lines have {} fields, of which only three are read", layout.fields);
        let remedy = phrase![
            "name the columns `row`, `col` and `weight` in a header, or if the file is a dense table, pass ",
            ReadAs::Dense
        ];
        notes.warn(layout.first_line, cause, remedy);
    }
    Ok(())
}
