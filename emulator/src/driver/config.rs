//! The environment variables that describe the device.

use std::path::PathBuf;

use crate::arch::Arch;
use crate::caches::Start;
use crate::error::{Result, Status};
use crate::machine::{Allowed, Launch, Order};

pub struct Config {
    pub arch: Arch,
    pub memory: usize,
    pub threads: usize,
    pub watchdog: u64,
    pub order: Order,
    pub allowed: Allowed,
    /// Whether a kernel's fault fails every later call, as it does on a device.
    pub sticky: bool,
    pub counters: Option<PathBuf>,
    /// What L2 holds before each product in that file.
    pub start: Start,
}

impl Config {
    pub fn from_environment() -> Result<Self> {
        let zero_or_one = |text: &str| text.parse::<u8>().ok().filter(|&count| count <= 1);
        if setting("DEVICES", "1", "0 or 1", zero_or_one)? == 0 {
            return Err(Status::NO_DEVICE.because("SPBLOCK_EMULATOR_DEVICES is 0"));
        }
        let cores = std::thread::available_parallelism().map_or(1, usize::from).to_string();
        let watchdog = Launch::default().watchdog.to_string();
        let architectures =
            Arch::ALL.map(|arch| format!("{} (sm_{})", arch.name, arch.capability)).join(" or ");
        Ok(Self {
            arch: setting("ARCH", "sm_80", &architectures, Arch::named)?,
            memory: setting("MEMORY", "40G", "a number of bytes, such as 1000000 or 64M", bytes)?,
            threads: setting("THREADS", &cores, "a number", |text| text.parse().ok())?,
            watchdog: setting("WATCHDOG", &watchdog, "a number", |text| text.parse().ok())?,
            order: setting("ORDER", "any", "any, forward, reverse or a seed", Order::named)?,
            allowed: setting("ALLOW", "", "a list out of races,exits", allowed)?,
            sticky: setting("STICKY", "0", "0 or 1", zero_or_one)? == 1,
            counters: std::env::var_os("SPBLOCK_EMULATOR_COUNTERS").map(PathBuf::from),
            start: setting("CACHE", "warm", "warm or cold", start)?,
        })
    }
}

/// Reads `SPBLOCK_EMULATOR_<name>`. `wanted` says what `read` understands.
pub fn setting<T>(
    name: &str,
    default: &str,
    wanted: &str,
    read: fn(&str) -> Option<T>,
) -> Result<T> {
    let name = format!("SPBLOCK_EMULATOR_{name}");
    let value = std::env::var_os(&name).unwrap_or_else(|| default.into());
    let refused =
        || Status::INVALID_VALUE.because(format!("{name} is {value:?}, but must be {wanted}"));
    value.to_str().and_then(read).ok_or_else(refused)
}

fn bytes(text: &str) -> Option<usize> {
    let suffixed = [('K', 10), ('M', 20), ('G', 30)]
        .into_iter()
        .find_map(|(suffix, shift)| Some((text.strip_suffix(suffix)?, shift)));
    let (number, shift) = suffixed.unwrap_or((text, 0));
    number.parse::<usize>().ok()?.checked_mul(1 << shift)
}

fn start(text: &str) -> Option<Start> {
    match text {
        "warm" => Some(Start::Warm),
        "cold" => Some(Start::Cold),
        _ => None,
    }
}

fn allowed(text: &str) -> Option<Allowed> {
    text.split_terminator(',').try_fold(Allowed::default(), |allowed, name| match name {
        "races" => Some(Allowed { races: true, ..allowed }),
        "exits" => Some(Allowed { exits: true, ..allowed }),
        _ => None,
    })
}
