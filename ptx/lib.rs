//! The kernels of kernels-rs, compiled. build.rs decides what is embedded.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

/// The PTX for sm_70 and sm_75. Empty in a live build.
pub static SM_70: &str = include_str!(concat!(env!("OUT_DIR"), "/sm_70.ptx"));
/// The PTX for sm_80 and later. Empty in a live build.
pub static SM_80: &str = include_str!(concat!(env!("OUT_DIR"), "/sm_80.ptx"));
/// Each entry's registers and shared memory, as ptxas reports them. Empty in a live build.
pub static RESOURCES: &str = include_str!(concat!(env!("OUT_DIR"), "/resources.tsv"));

/// The checkout that `SPBLOCK_CHECKOUT` names.
static NAMED: LazyLock<Option<PathBuf>> =
    LazyLock::new(|| std::path::absolute(std::env::var_os("SPBLOCK_CHECKOUT")?).ok());

/// If kernels are to be taken from [`root`], the hash that the sources which the host shares with
/// them had in this build.
pub fn live() -> Option<&'static str> {
    let is_live = option_env!("SPBLOCK_IS_LIVE").is_some() || NAMED.is_some();
    option_env!("SPBLOCK_SHARED_HASH").filter(|_| is_live)
}

/// The top of the checkout that is named, or else of any that this crate was built in.
pub fn root() -> &'static Path {
    let own = Path::new(env!("CARGO_MANIFEST_DIR"));
    NAMED.as_deref().or(own.parent()).unwrap_or(own)
}
