//! Our products beside the peers', on each matrix.

use spblock::Format;
use spblock::blocking::{Algorithm, Blocking};

use crate::common::is_smoke_test;
use crate::common::matrices::Sample;
use crate::common::peers::Contestant;
use crate::common::roofline::Roofline;
use crate::table::{self, Row};
use crate::{has_flag, measure};

pub fn roofline() -> Roofline {
    let roofline = Roofline::measure();
    let [second, last, memory] = roofline.bandwidths.map(|bandwidth| bandwidth / 1e9);
    println!(
        "at most {:.0} GFLOP/s; reads {second:.0} GB/s from the second-level cache, {last:.0} from \
         the last level, {memory:.0} from memory",
        roofline.flops / 1e9,
    );
    roofline
}

pub fn table(samples: &[Sample], n: usize, roofline: &Roofline) {
    let title = format!(
        "N = {n}: useful GFLOP/s; auto over csr, MKL and the fastest peer; no-plan over that peer; \
         auto in percent of the caches' limit"
    );
    table::print(&title, samples, |sample| {
        let contestants = contestants(sample, n);
        let rate = |seconds: f64| sample.flops(n) / seconds / 1e9;
        let rates: Vec<f64> = measure(sample, n, &contestants).into_iter().map(rate).collect();
        let all = || contestants.iter().zip(rates.iter().copied());
        let fastest = |among: &dyn Fn(&Contestant) -> bool| {
            all().filter(|(one, _)| among(one)).map(|(_, rate)| rate).reduce(f64::max)
        };
        let named = |start: &str| fastest(&|one| one.name.starts_with(start));
        let peer = fastest(&|one| !one.is_ours);
        let limit =
            (!has_flag("--mkl")).then(|| rate(roofline.seconds(&sample.matrix, n, reuse(sample))));
        let ratios = [
            ("/csr", Some(rates[0]), named("csr")),
            ("/mkl", Some(rates[0]), named("mkl")),
            ("/peer", Some(rates[0]), peer),
            ("none/peer", named("no-plan"), peer),
            ("% limit", Some(100.0 * rates[0]), limit),
        ];
        let ratios = ratios
            .into_iter()
            .filter_map(|(name, above, below)| Some((name.into(), above? / below?)));
        let choice = contestants[0].choice.as_ref().expect("the first is auto");
        Row {
            figures: all().map(|(one, rate)| (one.name.clone(), rate)).chain(ratios).collect(),
            remark: format!("{}: {}", choice.format, choice.blocking),
        }
    });
}

fn contestants(sample: &Sample, n: usize) -> Vec<Contestant<'_>> {
    let a = &sample.matrix;
    let mut all = vec![Contestant::ours(sample, Format::Auto, n).expect("auto fits")];
    if has_flag("--mkl") {
        all.extend([Some(n), None].into_iter().filter_map(|n| Contestant::mkl(sample, n)));
        return all;
    }
    all.extend(Contestant::ours(sample, Format::Csr, n));
    all.push(Contestant::unplanned(sample));
    if has_flag("--all") || is_smoke_test() && n < 100 {
        all.extend(
            [Format::Tiles, Format::Vbr]
                .into_iter()
                .filter_map(|format| Contestant::ours(sample, format, n)),
        );
        all.push(Contestant::sprs(a));
    }
    all.extend(Contestant::peers(sample, n));
    all
}

/// The best reuse known for three rows in registers.
fn reuse(sample: &Sample) -> f64 {
    let (a, blocking) =
        (&sample.matrix, Blocking::default().algorithm(Algorithm::Windows).height(3));
    blocking.figures(a, &blocking.group(a).unwrap()).unwrap().reuse
}
