//! The indices of CSR arrays, of whichever integer type the caller has.

/// Row offsets or column indices of either width, as their bits.
#[derive(Clone, Copy, Debug)]
pub struct Indices<'a> {
    pub(super) bits: Bits<'a>,
    signed: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Bits<'a> {
    Narrow(&'a [u32]),
    Wide(&'a [u64]),
}

/// Evaluates `$body` with `$slice` as the `&[u32]` or `&[u64]` that `$indices` holds.
macro_rules! with_slice {
    ($indices:expr, $slice:ident => $body:expr) => {
        match $indices.bits {
            Bits::Narrow($slice) => $body,
            #[allow(
                clippy::useless_conversion,
                clippy::unnecessary_cast,
                reason = "the body is for both widths"
            )]
            Bits::Wide($slice) => $body,
        }
    };
}
pub(super) use with_slice;

impl<'a> Indices<'a> {
    /// `I` is an integer of 32 or 64 bits.
    #[inline]
    pub fn new<I: bytemuck::Pod>(indices: &'a [I], signed: bool) -> Self {
        let bits = match size_of::<I>() {
            4 => Bits::Narrow(bytemuck::cast_slice(indices)),
            _ => Bits::Wide(bytemuck::cast_slice(indices)),
        };
        Self { bits, signed }
    }

    pub(super) fn len(self) -> usize {
        with_slice!(self, slice => slice.len())
    }

    /// The number that the caller meant.
    pub(super) fn value(self, place: usize) -> i128 {
        match (self.bits, self.signed) {
            (Bits::Narrow(slice), true) => slice[place].cast_signed().into(),
            (Bits::Wide(slice), true) => slice[place].cast_signed().into(),
            _ => with_slice!(self, slice => slice[place].into()),
        }
    }

    /// The bits of an index, which are its value unless it is negative.
    #[inline]
    pub(super) fn get(self, place: usize) -> usize {
        with_slice!(self, slice => slice[place] as usize)
    }
}
