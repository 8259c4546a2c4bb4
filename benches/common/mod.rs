//! What the benchmarks share: the matrices, the peers, fair timing and the machine's limits.

#![allow(dead_code, reason = "each benchmark uses a part")]

pub mod matrices;
pub mod peers;
pub mod roofline;
pub mod timing;

/// Whether this is `cargo test --benches` or `cargo bench -- --test`, under which each benchmark
/// runs once, on small inputs.
pub fn is_smoke_test() -> bool {
    let given = |flag: &str| std::env::args().any(|argument| argument == flag);
    !given("--bench") || given("--test")
}

/// The filter of `cargo bench -- FILTER`, as criterion reads it. Without one, all names match.
pub fn name_filter() -> regex::Regex {
    const TAKE_NO_VALUE: &str = "--bench --test --list --verbose -v --quiet --quick --noplot -n \
        --discard-baseline --exact --ignored --include-ignored --nocapture --show-output";
    let awaits_value = |word: &str| {
        word.starts_with('-')
            && !word.contains('=')
            && !TAKE_NO_VALUE.split(' ').any(|flag| flag == word)
    };
    let words: Vec<_> = std::env::args().collect();
    let filter = words.windows(2).find(|pair| !pair[1].starts_with('-') && !awaits_value(&pair[0]));
    let pattern = match filter.map(|pair| &pair[1]) {
        Some(name) if words.iter().any(|word| word == "--exact") => {
            format!("^{}$", regex::escape(name))
        }
        filter => filter.cloned().unwrap_or_default(),
    };
    regex::Regex::new(&pattern).expect("criterion has checked the filter")
}
