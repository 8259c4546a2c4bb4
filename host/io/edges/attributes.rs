//! The dictionary of attributes that networkx writes after an edge: `{'weight': 2.5, 'at': 'x'}`.

use spblock_core::Result;

use crate::fields::quote;
use crate::source::malformed;

/// The text of the attribute `weight`. `dictionary` is what follows the opening brace.
pub(super) fn weight(dictionary: &str) -> Result<Option<&str>> {
    let (mut depth, mut quotes, mut escaped) = (0_usize, None, false);
    let (mut start, mut weight) = (0, None);
    for (place, character) in dictionary.char_indices() {
        match (quotes, character) {
            (Some(_), _) if escaped => escaped = false,
            (Some(_), '\\') => escaped = true,
            (Some(mark), _) => quotes = (character != mark).then_some(mark),
            (None, '\'' | '"') => quotes = Some(character),
            (None, '{' | '[' | '(') => depth += 1,
            (None, '}' | ']' | ')') if depth > 0 => depth -= 1,
            (None, ',' | '}') if depth == 0 => {
                weight = weight.or(value_if_weight(&dictionary[start..place]));
                start = place + 1;
                if character == '}' {
                    return Ok(weight);
                }
            }
            _ => {}
        }
    }
    let cause = format!("the attributes {} have no closing brace", quote(dictionary));
    Err(malformed(cause, "fetch the file again if it is cut off"))
}

fn value_if_weight(item: &str) -> Option<&str> {
    let (key, value) = item.split_once(':')?;
    if !unquoted(key.trim().trim_start_matches('u')).eq_ignore_ascii_case("weight") {
        return None;
    }
    // NumPy's numbers are written as `np.float64(2.5)`.
    let call = value.split_once('(').and_then(|(_, inside)| inside.trim_end().strip_suffix(')'));
    Some(match unquoted(call.unwrap_or(value)) {
        "True" | "np.True_" => "1",
        "False" | "np.False_" => "0",
        number => number,
    })
}

fn unquoted(text: &str) -> &str {
    text.trim().trim_matches(['\'', '"'])
}
