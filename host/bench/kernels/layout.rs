//! A in the plain arrays that users' kernels take. docs/own-kernels.md draws each layout.

use spblock_core::blocking::{Blocking, Grouping, MAX_HEIGHT};
use spblock_core::format::tiles::{Window, windows};
use spblock_core::format::vbr::{SMALLER_BLOCKS, VbrLayout};
use spblock_core::names::named;
use spblock_core::{Error, ErrorKind, PlanOptions, Result, memory};

use crate::operands::{Scaled, check_indices};

/// The rows in a window, unless the blocking says otherwise.
const WINDOW_HEIGHT: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Layout {
    Csr,
    Vbr,
    Windows,
}
named!(Layout, "layout", { Csr => "csr", Vbr => "vbr", Windows => "windows" });

/// A layout's own sizes and arrays, under the names that a manifest gives them.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Packed {
    pub(super) sizes: Vec<(&'static str, usize)>,
    pub(super) indices: Vec<(&'static str, Vec<u32>)>,
    /// Not yet rounded to the kernel's precision.
    pub(super) values: Vec<(&'static str, Vec<f32>)>,
    /// The outcome of the blocking, for people.
    pub(super) detail: String,
}

impl Layout {
    /// The names of the numbers that a kernel can be given.
    pub(super) fn sizes<'a>(self) -> impl Iterator<Item = &'a str> {
        let own: &[_] = match self {
            Self::Csr => &[],
            Self::Vbr => &["groups", "blocks", "height", "width"],
            Self::Windows => &["groups", "vectors", "height"],
        };
        ["rows", "cols", "nnz", "n"].into_iter().chain(own.iter().copied())
    }

    /// The names of the addresses that a kernel can be given.
    pub(super) fn arrays<'a>(self) -> impl Iterator<Item = &'a str> {
        let own: &[_] = match self {
            Self::Csr => &[],
            Self::Vbr => &["row_offsets", "row_order", "value_offsets"],
            Self::Windows => &["row_offsets", "row_order", "masks", "nonzero_offsets", "nonzeros"],
        };
        ["offsets", "columns", "values"]
            .into_iter()
            .chain(own.iter().copied())
            .chain(["b", "c", "null"])
    }

    /// The greatest `height` of a blocking.
    pub(super) fn tallest(self) -> u32 {
        if self == Self::Windows { MAX_HEIGHT as u32 } else { u32::MAX }
    }

    pub(super) fn pack(self, a: &Scaled, blocking: Blocking) -> Result<Packed> {
        check_indices(a.sparsity().nnz() as u128, "A")?;
        match self {
            Self::Csr => csr(a),
            Self::Vbr => vbr(a, blocking),
            Self::Windows => packed_windows(a, blocking),
        }
    }
}

fn csr(a: &Scaled) -> Result<Packed> {
    let sparsity = a.sparsity();
    let offsets = sparsity.offsets().iter().map(|&offset| offset as u32).collect();
    let mut values = room(sparsity.nnz() as u128, "CSR")?;
    values.extend((0..sparsity.rows()).flat_map(|row| a.entries(row).map(|(_, value)| value)));
    Ok(Packed {
        indices: vec![("offsets", offsets), ("columns", sparsity.columns().into())],
        values: vec![("values", values)],
        detail: "csr".into(),
        ..Packed::default()
    })
}

fn vbr(a: &Scaled, blocking: Blocking) -> Result<Packed> {
    let (sparsity, partition) = (a.sparsity(), blocking.partition());
    let width = partition.width().expect("a manifest and the command give only widths");
    let mut grouping = blocking.group_sparsity(sparsity)?;
    if let Some(height) = blocking.height {
        let mut labels = vec![0; sparsity.rows()];
        for rows in windows(&grouping, height) {
            rows.iter().for_each(|&row| labels[row as usize] = rows[0]);
        }
        grouping = Grouping::from_labels(&labels);
    }
    let layout = VbrLayout::new(sparsity, grouping, partition)?;
    let groups = || layout.grouping().groups().enumerate();
    let areas = groups().map(|(group, rows)| (rows.len() * layout.blocks(group).len()) as u128);
    let mut values = room(areas.sum::<u128>() * width as u128, "VBR")?;

    let (mut offsets, mut value_offsets, mut columns) = (vec![0], vec![0], Vec::new());
    for (group, rows) in groups() {
        let mut lines: Vec<_> =
            rows.iter().map(|&row| a.entries(row as usize).peekable()).collect();
        for span in layout.blocks(group) {
            columns.push(span.start as u32);
            for line in &mut lines {
                let start = values.len();
                values.resize(start + width, 0.0);
                while let Some((column, value)) = line.next_if(|entry| entry.0 < span.end) {
                    values[start + column - span.start] = value;
                }
            }
        }
        offsets.push(columns.len() as u32);
        value_offsets.push(values.len() as u32);
    }
    let height = groups().map(|(_, rows)| rows.len()).max().unwrap_or(0);
    let mut packed = grouped(layout.grouping().groups(), layout.to_string());
    packed.sizes.extend([("blocks", columns.len()), ("height", height), ("width", width)]);
    packed.indices.extend([
        ("offsets", offsets),
        ("columns", columns),
        ("value_offsets", value_offsets),
    ]);
    packed.values.push(("values", values));
    Ok(packed)
}

fn packed_windows(a: &Scaled, blocking: Blocking) -> Result<Packed> {
    let height = blocking.height.unwrap_or(WINDOW_HEIGHT);
    if height > MAX_HEIGHT {
        let remedy = format!("give a height of at most {MAX_HEIGHT}");
        return Err(Error::new(ErrorKind::InvalidOption, "the windows are too tall", remedy));
    }
    let options = PlanOptions::default().blocking(blocking);
    let grouping = options.tiles_grouping(a.sparsity(), height)?;

    let (mut offsets, mut nonzero_offsets) = (vec![0], vec![0]);
    let (mut columns, mut masks) = (Vec::new(), Vec::<u32>::new());
    let (mut window, mut nonzeros) = (Window::default(), room(a.sparsity().nnz() as u128, "A")?);
    for rows in windows(&grouping, height) {
        window.fill(&a.unscaled, rows);
        let owners = window.masks.iter().flat_map(|&mask| lines(mask));
        let values = owners.zip(&window.values);
        nonzeros.extend(values.map(|(line, &value)| a.scale(rows[line] as usize, value)));
        columns.extend(&window.columns);
        masks.extend(&window.masks);
        offsets.push(columns.len() as u32);
        nonzero_offsets.push(nonzeros.len() as u32);
    }
    let mut values = room(masks.len() as u128 * height as u128, "the windows")?;
    values.resize(masks.len() * height, 0.0);
    let places = masks
        .iter()
        .enumerate()
        .flat_map(|(vector, &mask)| lines(mask).map(move |line| vector * height + line));
    places.zip(&nonzeros).for_each(|(place, &value)| values[place] = value);

    let reuse = nonzeros.len() as f64 / columns.len().max(1) as f64;
    let detail = format!("{} windows of {height}, reuse {reuse:.2}", offsets.len() - 1);
    let mut packed = grouped(windows(&grouping, height), detail);
    packed.sizes.extend([("vectors", columns.len()), ("height", height)]);
    packed.indices.extend([
        ("offsets", offsets),
        ("columns", columns),
        ("masks", masks),
        ("nonzero_offsets", nonzero_offsets),
    ]);
    packed.values.extend([("values", values), ("nonzeros", nonzeros)]);
    Ok(packed)
}

/// The set bits of a vector's mask, which are rows of its window.
fn lines(mask: u32) -> impl Iterator<Item = usize> {
    (0..MAX_HEIGHT).filter(move |line| mask >> line & 1 == 1)
}

/// The size and the arrays that say which rows of A each group has.
fn grouped<'a>(groups: impl Iterator<Item = &'a [u32]>, detail: String) -> Packed {
    let (mut offsets, mut order) = (vec![0], Vec::new());
    for rows in groups {
        order.extend(rows);
        offsets.push(order.len() as u32);
    }
    let sizes = vec![("groups", offsets.len() - 1)];
    let indices = vec![("row_offsets", offsets), ("row_order", order)];
    Packed { sizes, indices, values: Vec::new(), detail }
}

/// An empty list that can take `count` values, each of which has a 32-bit index.
fn room(count: u128, what: &str) -> Result<Vec<f32>> {
    check_indices(count, what)?;
    memory::ensure(count * size_of::<f32>() as u128, what, SMALLER_BLOCKS)?;
    Ok(Vec::with_capacity(count as usize))
}

#[cfg(test)]
mod tests {
    use super::*;
    use spblock_core::Precision;
    use spblock_core::matrix::Csr;

    /// The manual's drawings were worked out by hand, for this matrix.
    #[test]
    fn each_layout_is_as_the_manual_draws_it() {
        let manual = include_str!("../../../docs/own-kernels.md");
        let (offsets, columns) = (vec![0, 2, 3, 6, 6], vec![0, 4, 2, 0, 1, 4]);
        let a = sprs::CsMat::new((4, 5), offsets, columns, vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
        let a = Scaled::new(Csr::of(&a).unwrap(), Precision::F32);
        for layout in [Layout::Csr, Layout::Vbr, Layout::Windows] {
            let section = manual.split_once(&format!("### `{layout}`")).unwrap().1;
            let drawing = section.split("```").nth(1).unwrap();
            let drawn = |name: &str| -> Vec<f32> {
                let line = drawing.lines().find(|line| line.split(' ').next() == Some(name));
                let words = line.expect(name).split([' ', '|']);
                words.filter_map(|word| word.parse().ok()).collect()
            };
            let packed = layout.pack(&a, Blocking::default().width(2).height(2)).unwrap();
            let sizes = packed.sizes.iter().map(|&(name, size)| (name, vec![size as f32]));
            let indices = packed.indices.iter().map(|(name, indices)| {
                (*name, indices.iter().map(|&index| index as f32).collect())
            });
            let mut names = vec!["rows", "cols", "nnz", "n", "b", "c", "null"];
            for (name, numbers) in sizes.chain(indices).chain(packed.values.clone()) {
                assert_eq!(numbers, drawn(name), "{name} of {layout}");
                names.push(name);
            }
            let mut offered: Vec<_> = layout.sizes().chain(layout.arrays()).collect();
            names.sort_unstable();
            offered.sort_unstable();
            assert_eq!(names, offered);
        }
    }
}
