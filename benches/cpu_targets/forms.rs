//! `auto` beside each form that it could have taken.

use spblock::Format;
use spblock::blocking::Blocking;

use crate::common::matrices::Sample;
use crate::common::peers::Contestant;
use crate::measure;
use crate::table::{self, Row};

/// Sparser blocks lose by far, and take long to do so.
const LEAST_DENSITY: f64 = 0.2;

pub fn table(samples: &[Sample], n: usize) {
    let title =
        format!("N = {n}: useful GFLOP/s, and the time of auto over that of the fastest form");
    table::print(&title, samples, |sample| {
        let (a, blocking) = (&sample.matrix, Blocking::default());
        let density = blocking.figures(a, &blocking.group(a).unwrap()).unwrap().density;
        let formats = [Format::Auto, Format::Csr, Format::Tiles].into_iter();
        let formats = formats.chain((density >= LEAST_DENSITY).then_some(Format::Vbr));
        let mut all: Vec<_> =
            formats.filter_map(|format| Contestant::ours(sample, format, n)).collect();
        all.insert(1, Contestant::unplanned(sample));

        let times = measure(sample, n, &all);
        let rate = |name: &str| {
            let place = all.iter().position(|one| one.name == name)?;
            Some(sample.flops(n) / times[place] / 1e9)
        };
        let names = ["auto", "no-plan", "csr", "tiles", "vbr"];
        let mut figures =
            Vec::from(names.map(|name| (name.into(), rate(name).unwrap_or(f64::NAN))));
        figures
            .push(("/best".into(), times[0] / times[1..].iter().copied().fold(f64::MAX, f64::min)));
        let choice = all[0].choice.as_ref().expect("the first is auto");
        Row { figures, remark: format!("{}: {}", choice.format, choice.blocking) }
    });
}
