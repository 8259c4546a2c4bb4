//! Criterion benchmarks of the CPU back end and its peers. Throughput is in useful FLOP/s.
//!
//! `cpu_targets` prints the same contestants as one table of ratios.

mod common;

use common::matrices::{dense, samples};
use common::peers::{Contestant, verify};
use criterion::{BenchmarkId, SamplingMode, Throughput};
use spblock::{Format, Plan, PlanOptions};

const FORMATS: [Format; 4] = [Format::Auto, Format::Csr, Format::Tiles, Format::Vbr];

fn main() {
    // SAFETY: nothing has started a thread.
    unsafe { common::timing::take_processors() };
    let mut criterion = common::timing::criterion();
    for sample in samples() {
        let mut group = criterion.benchmark_group(format!("cpu/{}", sample.name));
        group.sampling_mode(SamplingMode::Flat);
        let a = &sample.matrix;
        group.bench_function("plan", |bencher| {
            let options = PlanOptions::default().device(spblock::Device::Cpu);
            bencher.iter(|| Plan::<f32>::new(a, &options).unwrap());
        });
        for n in [16, 128, 1024] {
            group.throughput(Throughput::Elements(sample.flops(n) as u64));
            let (b, mut c) = (dense(a.cols(), n), dense(a.rows(), n));
            let ours = FORMATS.iter().filter_map(|&format| Contestant::ours(&sample, format, n));
            let others = [Contestant::unplanned(&sample), Contestant::sprs(a)];
            for contestant in ours.chain(others).chain(Contestant::peers(&sample, n)) {
                let mut verified = false;
                group.bench_function(BenchmarkId::new(&contestant.name, n), |bencher| {
                    if !std::mem::replace(&mut verified, true) {
                        verify(std::slice::from_ref(&contestant), a, &b, &mut c);
                    }
                    bencher.iter_custom(|count| {
                        let times = (0..count).map(|_| contestant.time(b.view(), c.view_mut()));
                        std::time::Duration::from_secs_f64(times.sum())
                    });
                });
            }
        }
        group.finish();
    }
    criterion.final_summary();
}
