//! How much memory the system, the process's limits and its control groups leave.
//!
//! Everything is read from files below a root, which tests replace with a folder of their own.

use std::fs;
use std::path::{Path, PathBuf};

/// What glibc maps for a thread: a heap of its own and a stack, hardly any of it resident.
const MAPPED_PER_THREAD: u128 = 66 << 20;

/// The files in which one version of control groups accounts for memory.
struct Version {
    limits: &'static [&'static str],
    usage: &'static str,
    /// The keys in `memory.stat` of what the kernel frees before it kills.
    reclaimable: &'static [&'static str],
}

const VERSION_1: Version = Version {
    limits: &["memory.limit_in_bytes"],
    usage: "memory.usage_in_bytes",
    reclaimable: &["total_active_file", "total_inactive_file"],
};

/// Past `memory.high` a process is not killed, but without swap it all but stops.
const VERSION_2: Version = Version {
    limits: &["memory.max", "memory.high"],
    usage: "memory.current",
    reclaimable: &["active_file", "inactive_file", "slab_reclaimable"],
};

/// The least that any limit leaves, in bytes, to a process that may yet start `threads` threads.
pub(super) fn free(root: &Path, threads: usize) -> Option<u128> {
    [system(root), process(root, threads), control_groups(root)].into_iter().flatten().min()
}

fn read(folder: &Path, name: &str) -> String {
    String::from_utf8_lossy(&fs::read(folder.join(name)).unwrap_or_default()).into_owned()
}

/// The number after `key` at the start of a line. `None` for `max` and `unlimited` too.
fn number(text: &str, key: &str) -> Option<u128> {
    let rest = text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix([' ', '\t']))?;
    rest.split_whitespace().next()?.parse().ok()
}

fn system(root: &Path) -> Option<u128> {
    let info = read(root, "proc/meminfo");
    let mut kibibytes = number(&info, "MemAvailable:")?;
    // Under strict accounting an allocation fails when promises run out, not when memory does.
    if read(root, "proc/sys/vm/overcommit_memory").trim() == "2" {
        let (limit, promised) = (number(&info, "CommitLimit:")?, number(&info, "Committed_AS:")?);
        kibibytes = kibibytes.min(limit.saturating_sub(promised));
    }
    Some(kibibytes << 10)
}

/// The `ulimit -v`, if there is one.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub(super) fn address_limit(root: &Path) -> Option<u128> {
    number(&read(root, "proc/self/limits"), "Max address space")
}

/// What `ulimit -v` and `ulimit -d` leave.
fn process(root: &Path, threads: usize) -> Option<u128> {
    let limits = read(root, "proc/self/limits");
    let left = |limit: &str, used: &str| {
        let limit = number(&limits, limit)?;
        let used = number(&read(root, "proc/self/status"), used).unwrap_or(0) << 10;
        Some(limit.saturating_sub(used))
    };
    let addresses = left("Max address space", "VmSize:")
        .map(|left| left - (threads as u128 * MAPPED_PER_THREAD).min(left / 2));
    addresses.into_iter().chain(left("Max data size", "VmData:")).min()
}

/// What the process's own group and each group above it leave.
fn control_groups(root: &Path) -> Option<u128> {
    let (memberships, mounts) = (read(root, "proc/self/cgroup"), read(root, "proc/self/mountinfo"));
    let hierarchies = mounts.lines().filter_map(|mount| hierarchy(root, mount, &memberships));
    let tightest = hierarchies.filter_map(|(version, top, own)| {
        own.ancestors().filter_map(|group| version.left_in(&top.join(group))).min()
    });
    tightest.min()
}

/// For a mount that accounts for memory: its version, its folder, and our group's path in that.
fn hierarchy(
    root: &Path,
    mount: &str,
    memberships: &str,
) -> Option<(&'static Version, PathBuf, PathBuf)> {
    let has_memory = |list: &str| list.split(',').any(|name| name == "memory");
    let (place, kind) = mount.split_once(" - ")?;
    let (version, unified) = match kind.split(' ').collect::<Vec<_>>()[..] {
        ["cgroup2", ..] => (&VERSION_2, true),
        ["cgroup", _, options] if has_memory(options) => (&VERSION_1, false),
        _ => return None,
    };
    let group = memberships.lines().find_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        (if unified { controllers.is_empty() } else { has_memory(controllers) }).then_some(group)
    })?;
    let mut paths = place.split(' ').skip(3).map(|path| path.replace("\\040", " "));
    let (mounted_group, folder) = (paths.next()?, paths.next()?);
    // A container often has only its own group mounted, whatever path the host knows it by.
    let own = Path::new(group).strip_prefix(mounted_group).unwrap_or(Path::new(""));
    Some((version, root.join(folder.trim_start_matches('/')), own.to_owned()))
}

impl Version {
    fn left_in(&self, group: &Path) -> Option<u128> {
        let value = |name: &str| read(group, name).trim().parse::<u128>().ok();
        let limit = self.limits.iter().filter_map(|name| value(name)).min()?;
        let stat = read(group, "memory.stat");
        // Version 1 also tells the limit of groups above the mount.
        let limit = limit.min(number(&stat, "hierarchical_memory_limit").unwrap_or(limit));
        let reclaimable = self.reclaimable.iter().filter_map(|key| number(&stat, key)).sum();
        Some(limit.saturating_sub(value(self.usage).unwrap_or(0).saturating_sub(reclaimable)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MEMINFO: (&str, &str) = ("proc/meminfo", "MemTotal: 2000 kB\nMemAvailable:  1000 kB\n");
    const UNIFIED: (&str, &str) = (
        "proc/self/mountinfo",
        "1 0 8:1 / / rw - ext4 /dev/sda rw\n2 1 0:2 / /cg rw shared:4 - cgroup2 cgroup2 rw\n",
    );

    fn free_with(files: &[(&str, &str)]) -> Option<u128> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        free(root.path(), 2)
    }

    #[test]
    fn the_system_gives_what_is_available_or_what_it_may_still_promise() {
        assert_eq!(free_with(&[]), None);
        assert_eq!(free_with(&[MEMINFO]), Some(1000 << 10));
        let info = ("proc/meminfo", "MemAvailable: 9 kB\nCommitLimit: 7 kB\nCommitted_AS: 4 kB\n");
        assert_eq!(free_with(&[info, ("proc/sys/vm/overcommit_memory", "0\n")]), Some(9 << 10));
        assert_eq!(free_with(&[info, ("proc/sys/vm/overcommit_memory", "2\n")]), Some(3 << 10));
    }

    #[test]
    fn ulimits_leave_what_is_not_yet_mapped() {
        let status = ("proc/self/status", "VmSize:\t 1048576 kB\nVmData:\t 100 kB\n");
        let with = |limits| free_with(&[status, ("proc/self/limits", limits)]);
        assert_eq!(with("Max data size  unlimited  unlimited  bytes\n"), None);
        assert_eq!(with("Max data size  204800  unlimited  bytes\n"), Some(100 << 10));
        assert_eq!(with("Max address space  2147483648  unlimited  bytes\n"), Some(892 << 20));
        assert_eq!(with("Max address space  4096  4096  bytes\n"), Some(0));
    }

    #[test]
    fn the_tightest_of_nested_groups_binds_and_cache_counts_as_free() {
        let mut files = vec![
            MEMINFO,
            UNIFIED,
            ("proc/self/cgroup", "0::/job/step/task\n"),
            ("cg/other/memory.max", "1\n"),
            ("cg/job/step/task/memory.max", "max\n"),
        ];
        assert_eq!(free_with(&files), Some(1000 << 10));
        files.extend([
            ("cg/job/step/memory.max", "5000\n"),
            ("cg/job/step/memory.current", "900\n"),
        ]);
        assert_eq!(free_with(&files), Some(4100));
        files.extend([("cg/job/memory.max", "9000\n"), ("cg/job/memory.current", "8000\n")]);
        assert_eq!(free_with(&files), Some(1000));
        files.push((
            "cg/job/memory.stat",
            "file 900\nshmem 400\ninactive_file 200\nactive_file 300\n",
        ));
        assert_eq!(free_with(&files), Some(1500));
        files.push(("cg/job/step/task/memory.high", "700\n"));
        assert_eq!(free_with(&files), Some(700));
    }

    #[test]
    fn a_container_sees_its_own_version_1_group_at_the_top() {
        let mounts = "3 1 0:3 /box/7 /cg/cpu rw - cgroup cgroup rw,cpu\n\
                      4 1 0:4 /box/7 /cg/memory rw - cgroup cgroup rw,memory\n";
        let mut files = vec![
            MEMINFO,
            ("proc/self/mountinfo", mounts),
            ("proc/self/cgroup", "5:cpu:/elsewhere\n4:memory:/box/7/inner\n0::/\n"),
            ("cg/memory/inner/memory.limit_in_bytes", "9223372036854771712\n"),
            ("cg/memory/memory.limit_in_bytes", "6000\n"),
            ("cg/memory/memory.usage_in_bytes", "5000\n"),
            ("cg/memory/memory.stat", "inactive_file 1\ntotal_inactive_file 2000\n"),
        ];
        assert_eq!(free_with(&files), Some(3000));
        files.push(("cg/memory/inner/memory.stat", "hierarchical_memory_limit 2500\n"));
        assert_eq!(free_with(&files), Some(2500));
    }
}
