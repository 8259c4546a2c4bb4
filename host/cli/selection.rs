//! `bench --only` and `tune --tile`: picking rows by their names.

use spblock::Result;
use wildmatch::WildMatch;

use crate::args::usage;

/// Those of `names` that any of `patterns` picks, or all if there is no pattern. A pattern picks
/// the names that it matches whole, with `*` and `?` as in a shell, or else those that contain it.
///
/// Fails if one picks nothing. `flag` is the option that has given it.
pub fn select(flag: &str, patterns: &[String], names: &[String]) -> Result<Vec<String>> {
    let mut distinct = Vec::new();
    for name in names {
        if !distinct.contains(name) {
            distinct.push(name.clone());
        }
    }
    if patterns.is_empty() {
        return Ok(distinct);
    }
    let mut picked = Vec::new();
    for pattern in patterns {
        let mut forms =
            [pattern.clone(), format!("*{pattern}*")].map(|form| WildMatch::new(&form)).into_iter();
        let Some(form) = forms.find(|form| names.iter().any(|name| form.matches(name))) else {
            let cause = format!("{flag} {pattern} matches nothing that can run here");
            return Err(usage(cause, format!("use one of {}", distinct.join(", "))));
        };
        picked.push(form);
    }
    distinct.retain(|name| picked.iter().any(|form| form.matches(name)));
    Ok(distinct)
}
