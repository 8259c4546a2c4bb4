//! What a user's kernel can be given of A: sizes and arrays, by name.

use spblock_core::{Precision, Result};
use spblock_io::RawArray;

use super::call::Call;
use super::layout::Packed;
use super::scope::Scope;
use crate::operands::rounded;

/// The addresses that every kernel can be given.
pub(super) const ALWAYS: [&str; 3] = ["b", "c", "null"];

pub(super) struct Operands {
    /// The sizes, and the parameters of the sweep.
    pub(super) scope: Scope,
    pub(super) arrays: Vec<(String, RawArray)>,
}

impl Operands {
    /// Those of a layout, with the arrays that are `wanted`, and its values in `precision`.
    pub(super) fn new(
        Packed { sizes, indices, values, .. }: Packed,
        parameters: &Scope,
        precision: Precision,
        wanted: impl Fn(&str) -> bool,
    ) -> Result<Self> {
        let code = match precision {
            Precision::F16 => "f2",
            // NumPy has no such type, so a script gets the bits.
            Precision::Bf16 => "u2",
            _ => "f4",
        };
        let mut arrays = Vec::new();
        for (name, indices) in indices.into_iter().filter(|(name, _)| wanted(name)) {
            let bytes = indices.into_iter().flat_map(u32::to_le_bytes).collect();
            arrays.push((name.into(), RawArray::vector("u4", bytes)));
        }
        for (name, values) in values.into_iter().filter(|(name, _)| wanted(name)) {
            arrays.push((name.into(), RawArray::vector(code, rounded(&values, precision, name)?)));
        }
        let sizes = sizes.into_iter().map(|(name, size)| (name, size.into()));
        Ok(Self { scope: sizes.chain(parameters.iter()).collect(), arrays })
    }

    /// Fails on the first name in `calls` that `prepare` has not left, or not as what it must be.
    pub(super) fn check_names(&self, calls: &[Call]) -> Result<()> {
        let arrays: Vec<_> =
            self.arrays.iter().map(|(name, _)| name.as_str()).chain(ALWAYS).collect();
        for (place, must_be_number) in calls.iter().flat_map(Call::names) {
            let (name, is_array) = (place.value, arrays.contains(&place.value));
            if is_array && must_be_number {
                let remedy =
                    "save a size as an array of no dimensions, as `np.save(file, 16)` does";
                return Err(place.fault(format!("`{name}` is an array, in an expression"), remedy));
            } else if !is_array && self.scope.get(name).is_none() {
                let known: Vec<_> = self.scope.iter().map(|(name, _)| name).chain(arrays).collect();
                let remedy =
                    format!("save it in the working folder, or use one of {}", known.join(", "));
                return Err(place.fault(format!("`prepare` has left no {name}.npy"), remedy));
            }
        }
        Ok(())
    }
}
