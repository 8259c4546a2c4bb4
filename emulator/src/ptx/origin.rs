//! The line of source that a line of PTX comes from, by its `.loc` and `.file` directives.

/// `file.cu:12`, if the compiler noted where the PTX on `line` comes from (`-lineinfo`, `-G`).
/// For inlined code, the line of the kernel that it was called from follows.
pub fn origin(text: &str, line: usize) -> Option<String> {
    let before = Vec::from_iter(text.lines().take(line).map(str::trim_start));
    let within = before.into_iter().rev();
    let within = within.take_while(|line| !line.contains(".entry") && !line.contains(".func"));
    let mut notes = within.filter_map(Note::read);
    let innermost = notes.next()?;
    let mut outermost = innermost.caller;
    // The note of a call comes before those of the code that takes its place.
    while let Some(call) = notes.find(|note| Some(note.place) == outermost) {
        let Some(caller) = call.caller else { break };
        outermost = Some(caller);
    }
    let name = |[file, line, _]: Place| {
        let mut files = text.lines().filter_map(|line| line.trim_start().strip_prefix(".file"));
        let entry = files.find(|rest| rest.split_whitespace().next() == Some(file))?;
        Some(format!("{}:{line}", entry.split('"').nth(1)?))
    };
    let own = name(innermost.place)?;
    Some(match outermost.and_then(name) {
        Some(call) => format!("{own}, inlined at {call}"),
        None => own,
    })
}

/// The number of a file, a line and a column.
type Place<'a> = [&'a str; 3];

/// `.loc 2 10 3`, perhaps with `, function_name label, inlined_at 1 20 5`.
struct Note<'a> {
    place: Place<'a>,
    caller: Option<Place<'a>>,
}

impl<'a> Note<'a> {
    fn read(line: &'a str) -> Option<Self> {
        let place = |text: &'a str| {
            let mut words = text.split([' ', '\t', ',']).filter(|word| !word.is_empty());
            Some([words.next()?, words.next()?, words.next()?])
        };
        let rest = line.strip_prefix(".loc").filter(|rest| rest.starts_with([' ', '\t']))?;
        let caller = rest.split_once("inlined_at").and_then(|(_, caller)| place(caller));
        Some(Self { place: place(rest)?, caller })
    }
}
