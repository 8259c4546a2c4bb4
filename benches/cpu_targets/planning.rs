//! What a plan costs, and whether it pays for itself.

use std::process::Command;

use serde_json::Value;
use spblock::PlanOptions;

use crate::common::is_smoke_test;
use crate::common::matrices::Sample;
use crate::common::peers::Contestant;
use crate::common::timing::{on_all_processors, race_by_median};
use crate::measure;
use crate::table::{self, Row};

const N: usize = 128;
const PRODUCTS: [u64; 4] = [1, 10, 100, 1000];

pub fn table(samples: &[Sample]) {
    let title = format!(
        "N = {N}: the plan for one product and the default one, in their own products; the fastest \
         peer's set-up and P products over ours with no plan, and over our plan for P and P products"
    );
    table::print(&title, samples, |sample| {
        let options = || PlanOptions::default().n(N);
        let plans =
            PRODUCTS.map(|products| options().products(products)).into_iter().chain([options()]);
        let plan = |options| Contestant::planned("auto", sample, options).expect("auto fits");
        let mut all: Vec<_> = plans.map(plan).chain([Contestant::unplanned(sample)]).collect();
        let (default, unplanned, peers) = (PRODUCTS.len(), PRODUCTS.len() + 1, all.len());
        all.extend(Contestant::peers(sample, N));

        let products = measure(sample, N, &all);
        let set_ups = race_by_median(all.len(), 3, |index| all[index].time_set_up());
        let lead = |ours: usize, count: u64| {
            let total = |index: usize| set_ups[index] + count as f64 * products[index];
            (peers..all.len()).map(|peer| total(peer) / total(ours)).reduce(f64::min)
        };
        let costs = [("plan 1", 0), ("default", default)];
        let mut figures =
            Vec::from(costs.map(|(name, at)| (name.into(), set_ups[at] / products[at])));
        figures.extend(lead(unplanned, 1).map(|lead| ("no plan".into(), lead)));
        for (index, count) in PRODUCTS.into_iter().enumerate() {
            figures.extend(lead(index, count).map(|lead| (format!("P = {count}"), lead)));
        }
        Row { figures, remark: String::new() }
    });
}

/// As a user of the command meets it: in a new process, from a file, with its page faults.
pub fn in_the_command(samples: &[Sample]) {
    let Some(spblock) = option_env!("CARGO_BIN_EXE_spblock").filter(|_| cfg!(feature = "cli"))
    else {
        return;
    };
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("a.mtx");
    let title =
        format!("N = {N}: the command's plan for 1 and for 1000 products, in its own products");
    table::print(&title, samples, |sample| {
        spblock::io::write_matrix(&file, &sample.matrix).unwrap();
        let in_products = |products: &str| {
            let mut multiply = Command::new(spblock);
            multiply.arg("multiply").arg(&file).args(["--json", "--device=cpu", "--repeat=5"]);
            multiply.arg(format!("--n={N}")).args(["--products", products]);
            let report: Value =
                serde_json::from_slice(&on_all_processors(&mut multiply).stdout).unwrap();
            let seconds = |part: &str| report["seconds"][part].as_f64().unwrap();
            seconds("plan") / seconds("multiply")
        };
        let median = |products: &str| {
            let mut runs = Vec::from_iter(
                (0..if is_smoke_test() { 1 } else { 3 }).map(|_| in_products(products)),
            );
            runs.sort_by(f64::total_cmp);
            (products.into(), runs[runs.len() / 2])
        };
        Row { figures: ["1", "1000"].map(median).into(), remark: String::new() }
    });
}
