//! Compiling a user's kernel: one Rust file, which becomes a module of kernels-rs.
//!
//! Its entry is a `pub unsafe extern "ptx-kernel" fn`, and may have const generics.

use std::path::Path;
use std::process::Command;

use super::compiler::Compiler;
use super::kernels::Compilation;
use super::{Blame, Failure, Result, cache, ptx, read};

/// Starts the comment in which rustc writes the symbol that it has given to the entry.
const SYMBOL: &str = "// entry ";
/// Has rustc note the source of each instruction, and in a comment the calls that it was inlined
/// through. Fuller debug information would make the driver compile for a debugger.
const LINES: [&str; 2] = ["-Cdebuginfo=line-directives-only", "-Zverbose-asm"];

/// The PTX of the function `entry` of `file`, under that name. Each of its const generics takes
/// the one of `constants` that has its name, whatever the case; the other constants are ignored.
pub fn compile(
    compiler: &Compiler,
    architecture: &str,
    file: &Path,
    entry: &str,
    constants: &[(&str, i64)],
) -> Result<String> {
    let compile = || {
        let arguments = generic_arguments(&read(file)?, entry, constants)?.join(", ");
        // Naming a generic function in assembly makes rustc compile it.
        let instance = format!("\"{SYMBOL}{{}}\", sym user::{entry}::<{arguments}>");
        let glue = format!("{}core::arch::global_asm!({instance});\n", module(file)?);
        let mut rustc = with_glue(compiler, compiler.rustc(architecture)?, &glue)?;
        rustc.args(LINES);
        let raw = Compilation::new(compiler, rustc).raw()?;
        finish(&with_lines_of(&file.canonicalize().map_err(Failure::on(file))?, &raw), entry)
    };
    compile().map_err(|failure| match failure.blame {
        Blame::Source => failure.in_file(file),
        _ => failure,
    })
}

/// Clippy on `file`, with warnings denied.
pub fn clippy(compiler: &Compiler, architecture: &str, file: &Path) -> Result<Command> {
    with_glue(compiler, compiler.clippy(architecture)?, &module(file)?)
}

/// Declares `file` as the module `user`, in which unused code is not excused.
fn module(file: &Path) -> Result<String> {
    let path = file.canonicalize().map_err(Failure::on(file))?;
    Ok(format!("#[path = {:?}]\n#[warn(unused)]\npub mod user;\n", path.to_string_lossy()))
}

/// Makes kernels-rs include the Rust text `glue` in place of its own entries.
fn with_glue(compiler: &Compiler, mut command: Command, glue: &str) -> Result<Command> {
    let file = cache::folder(&compiler.root).join(format!("compiled/{}.rs", cache::hash([glue])));
    if !file.is_file() {
        cache::store(&file, glue)?;
    }
    command.arg("--cfg=user_kernel").env("SPBLOCK_USER_KERNEL", file);
    Ok(command)
}

/// The values of the const generics of the function `entry` in `source`, in their order.
pub fn generic_arguments(
    source: &str,
    entry: &str,
    constants: &[(&str, i64)],
) -> Result<Vec<String>> {
    let code = ptx::without_comments(source);
    let words: Vec<_> = code.split_whitespace().collect();
    let code = words.join(" ");
    let declaration = format!("extern \"ptx-kernel\" fn {entry}");
    let mut rests = code.split(&declaration).skip(1).map(str::trim_start);
    let Some(rest) = rests.find(|rest| rest.starts_with(['<', '('])) else {
        let remedy = format!("declare `pub unsafe {declaration}`, or name another entry");
        return Err(Failure::new(Blame::Source, format!("there is no entry `{entry}`"), remedy));
    };
    let generics = rest.strip_prefix('<').and_then(|rest| rest.split('>').next());
    let generics = generics.unwrap_or_default().split(',').map(str::trim);
    let argument = |generic: &str| {
        let Some((name, kind)) = generic.strip_prefix("const ").and_then(|g| g.split_once(':'))
        else {
            let cause = format!("`{generic}` of `{entry}` is not a const generic");
            return Err(Failure::new(Blame::Source, cause, "name the type inside the entry"));
        };
        let (name, kind) = (name.trim(), kind.trim());
        match constants.iter().find(|(given, _)| given.eq_ignore_ascii_case(name)) {
            Some((_, 0)) if kind == "bool" => Ok("false".into()),
            Some((_, 1)) if kind == "bool" => Ok("true".into()),
            Some((_, value)) => Ok(value.to_string()),
            None => {
                let cause = format!("the const generic `{name}` of `{entry}` has no value");
                let remedy = format!("add `{name}` to the manifest's [parameters]");
                Err(Failure::new(Blame::Source, cause, remedy))
            }
        }
    };
    generics.filter(|generic| !generic.is_empty()).map(argument).collect()
}

/// `raw`, with each `.loc` of inlined code turned into the line of `file` that has called it. A
/// fault then names the user's line, and not one in `core` or in our intrinsics.
fn with_lines_of(file: &Path, raw: &str) -> String {
    let quoted = format!("\"{}\"", file.display());
    let declared =
        raw.lines().filter_map(|line| line.trim().strip_prefix(".file")?.strip_suffix(&quoted));
    let Some(number) = declared.map(str::trim).next() else { return raw.into() };
    let called = |line: &str| {
        let (_, calls) = line.trim_start().strip_prefix(".loc\t")?.split_once("//")?;
        // As in `a.rs:3:5 @[ b.rs:20:9 ]`. A path within the current folder is relative to that.
        let row = calls.split("@[").find_map(|call| {
            let (path, row) = call.rsplit_once(':')?.0.rsplit_once(':')?;
            file.ends_with(path.trim_start()).then_some(row)
        })?;
        Some(format!("\t.loc\t{number} {row} 0"))
    };
    raw.lines().map(|line| called(line).unwrap_or_else(|| line.into()) + "\n").collect()
}

/// Gives the entry in `raw` its plain name and makes it visible.
fn finish(raw: &str, entry: &str) -> Result<String> {
    let symbol = raw.lines().find_map(|line| line.trim().strip_prefix(SYMBOL)).unwrap_or(entry);
    let mut ptx = ptx::finish(raw)?.replace(".visible .entry ", ".entry ");
    // LLVM declares the entry ahead of its definition, with the parameters on lines of their own.
    if let Some((before, rest)) = ptx.split_once(&format!(".entry {symbol}\n")) {
        ptx = [before, rest.split_once(";\n").map_or("", |(_, after)| after)].concat();
    }
    if let Some(call) = ptx.lines().find(|line| line.starts_with(".extern .func")) {
        let callee = call.split_whitespace().last().unwrap_or(call);
        let cause = format!("the kernel calls `{callee}`, and there is no linker to supply it");
        let remedy = "remove what can panic, such as an index or a divisor that is not a constant, \
                      and copies of large arrays";
        return Err(Failure::new(Blame::Source, cause, remedy));
    }
    Ok(ptx.replace(symbol, entry).replace(".entry ", ".visible .entry "))
}
