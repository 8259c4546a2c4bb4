//! What a plan and a `Vbr` accept from a caller, whatever the back end.

mod operator;
mod sddmm;

#[path = "../common/mod.rs"]
mod common;

use ndarray::{Array2, array};
use proptest::prelude::*;
use spblock::blocking::{ColumnPartition, Grouping};
use spblock::{Device, ErrorKind, Format, Matrix, Plan, PlanOptions, Precision, Vbr};
use sprs::{CsMat, CsMatI, TriMatI};

const FORMATS: [Format; 4] = [Format::Auto, Format::Csr, Format::Vbr, Format::Tiles];

fn on_cpu() -> PlanOptions {
    PlanOptions::default().device(Device::Cpu)
}

/// Small whole values, so that products are exact.
fn matrices() -> impl Strategy<Value = Matrix> {
    let entries = prop::collection::vec((0..40_usize, 0..40_usize, 1..9), 0..200);
    (1..40_usize, 1..40_usize, entries).prop_map(|(rows, cols, entries)| {
        let mut triplets = TriMatI::new((rows, cols));
        for (row, column, value) in entries {
            triplets.add_triplet(row % rows, column % cols, f64::from(value));
        }
        triplets.to_csr()
    })
}

proptest! {
    #![proptest_config(common::seeded(48))]

    #[test]
    fn csc_matrices_and_row_slices_multiply_as_what_they_show(a in matrices(), cut in 0..40_usize) {
        let b = Array2::from_shape_fn((a.cols(), 3), |(row, column)| (row * 3 + column) as f64);
        let (product, cut) = (a.to_dense().dot(&b), cut % a.rows());
        for format in FORMATS {
            let options = on_cpu().format(format);
            let by_columns = Plan::new(&a.to_csc(), &options).unwrap();
            prop_assert_eq!(by_columns.multiply(b.view()).unwrap(), &product);
            let slice = Plan::new(&a.slice_outer(cut..), &options).unwrap();
            prop_assert_eq!(slice.multiply(b.view()).unwrap(), product.slice(ndarray::s![cut.., ..]));
        }
    }

    #[test]
    fn vbr_gives_back_its_matrix(a in matrices(), width in 1..50_usize, groups in 1..40_usize) {
        let grouping = Grouping::from_ids((0..a.rows()).map(|row| row * row % groups)).unwrap();
        let uneven = (0..).map(|step| step * step).take_while(|&cut| cut < a.cols()).chain([a.cols()]);
        for columns in [ColumnPartition::uniform(width), ColumnPartition::from_boundaries(uneven)] {
            let vbr = Vbr::<f64>::from_csr(&a, grouping.clone(), columns).unwrap();
            prop_assert_eq!(&vbr.to_csr(), &a);
            let dense = a.to_dense();
            for block in vbr.blocks() {
                prop_assert!(block.values.iter().any(|&value| value != 0.0));
                for ((line, column), &value) in block.values.indexed_iter() {
                    prop_assert_eq!(value, dense[[block.rows[line] as usize, block.columns.start + column]]);
                }
            }
        }
    }
}

#[test]
fn new_values_may_fill_or_empty_a_stored_place() {
    let with = |values: [f32; 3]| CsMat::new((2, 2), vec![0, 2, 3], vec![0, 1, 1], values.into());
    let b = array![[1.0_f32], [10.0]];
    for format in FORMATS {
        let mut plan = Plan::new(&with([1.0, 0.0, 3.0]), &on_cpu().format(format)).unwrap();
        plan.update_values(&with([4.0, 5.0, 0.0]).to_csc()).unwrap();
        assert_eq!(plan.multiply(b.view()).unwrap(), array![[54.0], [0.0]]);

        let moved = CsMat::new((2, 2), vec![0, 2, 3], vec![0, 1, 0], vec![1.0; 3]);
        assert_eq!(plan.update_values(&moved).unwrap_err().kind(), ErrorKind::Shape);
        assert_eq!(plan.multiply(b.view()).unwrap(), array![[54.0], [0.0]]);
    }
}

#[test]
fn a_tiny_value_is_refused_only_if_its_row_has_no_other() {
    let row = |values: [f64; 2]| CsMat::new((1, 2), vec![0, 2], vec![0, 1], values.into());
    assert!(Plan::<f32>::new(&row([1.0, 1e-60]), &on_cpu()).is_ok());
    assert_eq!(
        Plan::<f32>::new(&row([1e-50, 1e-60]), &on_cpu()).unwrap_err().kind(),
        ErrorKind::Range
    );
}

#[test]
fn what_does_not_fit_is_an_error() {
    let a = CsMatI::<f32, u16>::eye(3);
    let kind = |options| Plan::<f32>::new(&a, &options).unwrap_err().kind();
    assert_eq!(kind(on_cpu().precision(Precision::F64)), ErrorKind::InvalidOption);
    assert_eq!(kind(on_cpu().grouping(Grouping::from_ids([0, 0]).unwrap())), ErrorKind::Shape);

    let plan = Plan::<f32>::new(&a, &on_cpu()).unwrap();
    let message = plan.multiply(Array2::zeros((2, 3)).view()).unwrap_err().to_string();
    assert_eq!(message, "A is 3 x 3 and B is 2 x 3; give a B of 3 rows (is it transposed?)");
    let (b, mut c) = (Array2::zeros((3, 2)), Array2::zeros((3, 1)));
    assert_eq!(
        plan.multiply_into(1.0, b.view(), 0.0, c.view_mut()).unwrap_err().kind(),
        ErrorKind::Shape
    );
}
