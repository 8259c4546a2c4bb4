//! The help and the completions.

use crate::Desk;

const COMMANDS: [&str; 12] = [
    "info",
    "generate",
    "block",
    "multiply",
    "curve",
    "bench",
    "tune",
    "reproduce",
    "completions",
    "download",
    "compare",
    "doctor",
];

#[test]
fn each_command_has_an_example_of_itself() {
    let desk = Desk::new();
    for command in COMMANDS {
        let help = desk.text(&format!("{command} --help"));
        let (_, examples) = help.split_once("Example").expect(command);
        assert!(examples.contains(&format!("spblock {command} ")), "{help}");
    }
}

#[test]
fn completions_know_the_commands_and_the_values() {
    let desk = Desk::new();
    for shell in ["bash", "zsh", "fish"] {
        let script = desk.text(&format!("completions {shell}"));
        assert!(
            COMMANDS.iter().chain(&["bf16", "windows"]).all(|word| script.contains(word)),
            "{shell}"
        );
    }
}
