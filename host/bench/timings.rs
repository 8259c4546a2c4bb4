//! What repeated timings of one product come to.

use std::time::Duration;

/// In seconds, but for the spread.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timings {
    pub least: f64,
    pub median: f64,
    /// The interquartile range over the median. One timing has none.
    pub spread: Option<f64>,
}

impl Timings {
    /// `None` if there are no `times`.
    pub fn of(times: &[Duration]) -> Option<Self> {
        let mut sorted: Vec<_> = times.iter().map(Duration::as_secs_f64).collect();
        sorted.sort_by(f64::total_cmp);
        let least = *sorted.first()?;
        let quantile = |share: f64| {
            let place = share * (sorted.len() - 1) as f64;
            let (below, above) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
            below + (above - below) * place.fract()
        };
        let (median, range) = (quantile(0.5), quantile(0.75) - quantile(0.25));
        Some(Self {
            least,
            median,
            spread: (sorted.len() > 1 && median > 0.0).then(|| range / median),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quartiles_are_interpolated_and_an_outlier_moves_nothing() {
        let of = |seconds: &[u64]| {
            Timings::of(&Vec::from_iter(seconds.iter().copied().map(Duration::from_secs)))
        };
        let expected = Timings { least: 1.0, median: 4.0, spread: Some(0.75) };
        assert_eq!(of(&[5, 900, 1, 4, 2]), Some(expected));
        assert_eq!(of(&[6, 2]), Some(Timings { least: 2.0, median: 4.0, spread: Some(0.5) }));
        assert_eq!(of(&[3]), Some(Timings { least: 3.0, median: 3.0, spread: None }));
        assert_eq!(of(&[]), None);
    }
}
