//! The kernels of kernels-rs, compiled. build.rs decides what is embedded.

use std::path::Path;

/// The PTX for sm_70 and sm_75. Empty in a live build.
pub static SM_70: &str = include_str!(concat!(env!("OUT_DIR"), "/sm_70.ptx"));
/// The PTX for sm_80 and later. Empty in a live build.
pub static SM_80: &str = include_str!(concat!(env!("OUT_DIR"), "/sm_80.ptx"));
/// Each entry's registers and shared memory, as ptxas reports them. Empty in a live build.
pub static RESOURCES: &str = include_str!(concat!(env!("OUT_DIR"), "/resources.tsv"));

/// In a live build, the hash of the sources that the host shares with the kernels.
pub const LIVE: Option<&str> = option_env!("SPBLOCK_LIVE_HASH");

/// The top of the checkout that this crate was built in, if it was built in one.
pub fn root() -> &'static Path {
    let own = Path::new(env!("CARGO_MANIFEST_DIR"));
    own.parent().unwrap_or(own)
}
