//! docs/tuning.md, followed line by line in a copy of the kernels' sources.

use std::path::Path;
use std::{fs, mem};

use crate::desk::Desk;
use crate::support::run;

/// The lines of each block of code in `language`.
fn blocks<'a>(page: &'a str, language: &str) -> impl Iterator<Item = std::str::Lines<'a>> {
    let blocks = page.split("```").skip(1).step_by(2);
    blocks.filter_map(move |block| Some(block.strip_prefix(language)?.strip_prefix('\n')?.lines()))
}

/// Applies a diff whose first line is `--- FILE`.
fn edit(checkout: &Desk, mut diff: std::str::Lines) {
    let file = checkout.path(diff.next().unwrap().strip_prefix("--- ").unwrap());
    let without = |mark| {
        let lines = diff.clone().filter(|line| !line.starts_with(mark));
        String::from_iter(lines.map(|line| format!("{}\n", &line[1..])))
    };
    let text = fs::read_to_string(&file).unwrap();
    assert!(text.contains(&without('+')), "the page's edit does not fit {}", file.display());
    fs::write(file, text.replacen(&without('+'), &without('-'), 1)).unwrap();
}

/// The words of a line, without its figures and their units: those move with the kernels.
fn words(line: &str) -> Vec<&str> {
    let mut follows_figure = false;
    let is_kept = |word: &&str| {
        let is_figure = word.starts_with(|first: char| first.is_ascii_digit());
        let is_unit =
            mem::replace(&mut follows_figure, is_figure) && ["B", "KiB", "MiB"].contains(word);
        !is_figure && !is_unit
    };
    line.split_whitespace().filter(is_kept).collect()
}

#[test]
fn the_page_on_tuning_can_be_followed() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let gpu = spblock_cuda::driver::Gpu::open().unwrap();
    if gpu.is_emulated() && gpu.capability != 80 {
        // It has run as the A100, whose output the page shows.
        return;
    } else if let Err(failure) = spblock_toolchain::compiler::Compiler::find(root) {
        return crate::skip_without_tools(&failure.to_string()).unwrap_or_default();
    }
    let checkout = Desk::checkout();
    let page = fs::read_to_string(root.join("docs/tuning.md")).unwrap();
    blocks(&page, "diff").for_each(|diff| edit(&checkout, diff));

    let (mut output, mut commands) = (String::new(), 0);
    for line in blocks(&page, "console").flatten() {
        if let Some(command) = line.strip_prefix("$ ") {
            let (task, arguments) = command.split_once(" -- ").unwrap();
            assert!(
                ["cargo xtask gpu", "cargo xtask emulate --arch a100"].contains(&task),
                "{task}"
            );
            let mut command = checkout.command(arguments, &[]);
            command.env("SPBLOCK_CHECKOUT", checkout.path(""));
            (output, commands) = (run(&mut command, 0).0, commands + 1);
        } else if gpu.is_emulated() {
            // The page may cut a line short.
            let shown = words(line.trim_end_matches("..."));
            let is_there = output.lines().any(|printed| words(printed).starts_with(&shown));
            assert!(is_there, "the page shows\n{line}\nand the command prints\n{output}");
        }
    }
    assert!(commands >= 3 && output.contains("tuned, as saved in"), "{output}");
}
