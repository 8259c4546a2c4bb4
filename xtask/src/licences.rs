//! `cargo xtask licences`: every dependency must be usable under a permissive licence.

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use spdx::{Expression, LicenseItem, LicenseReq, ParseMode};

use crate::shell::{self, cargo};

/// None of them asks more of a program that uses spblock than a notice.
const ALLOWED: [&str; 8] = [
    "MIT",
    "Apache-2.0",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "ISC",
    "Unicode-3.0",
    "Zlib",
    "bzip2-1.0.6",
];

/// Checks all packages of the workspace's lock file, for every feature and system.
pub fn check() -> Result<()> {
    let metadata = shell::output(&mut cargo("metadata --all-features --format-version 1"))?;
    let metadata: Value = serde_json::from_str(&metadata)?;
    let packages = metadata["packages"].as_array().context("cargo lists no packages")?;
    let refused = packages.iter().filter_map(|package| {
        let text = |key: &str| package[key].as_str().unwrap_or("none");
        let (name, version, licence) = (text("name"), text("version"), text("license"));
        (!is_allowed(licence)).then(|| format!("{name} {version} ({licence})"))
    });
    let refused = Vec::from_iter(refused).join(", ");
    ensure!(
        refused.is_empty(),
        "no allowed licence covers {refused}; keep to an earlier version, or use another crate"
    );
    eprintln!("all {} packages have an allowed licence", packages.len());
    Ok(())
}

fn is_allowed(expression: &str) -> bool {
    let allows = |term: &LicenseReq| match term.license {
        LicenseItem::Spdx { id, .. } => ALLOWED.contains(&id.name),
        _ => false,
    };
    Expression::parse_mode(expression, ParseMode::LAX).is_ok_and(|terms| terms.evaluate(allows))
}

#[cfg(test)]
mod tests {
    use super::is_allowed;

    #[test]
    fn one_permissive_choice_suffices_and_copyleft_does_not() {
        for licence in ["MIT/Apache-2.0", "MIT OR LGPL-2.1-or-later", "MIT AND Unicode-3.0"] {
            assert!(is_allowed(licence), "{licence}");
        }
        for licence in ["AGPL-3.0-only", "MIT AND GPL-3.0-only", "none"] {
            assert!(!is_allowed(licence), "{licence}");
        }
    }
}
