//! Asks for large amounts of memory in a way that can be refused. A plain allocation that fails aborts the process.

use std::path::Path;

use crate::call::error::{Error, ErrorKind, Result};

/// Less than this is taken for granted, since asking would cost a system call.
const TRIVIAL_BYTES: f64 = 1e7;

fn refusal(bytes: f64, purpose: &str) -> Error {
    let size = crate::numeric::print::rough(bytes / 1e9);
    Error::new(
        ErrorKind::Memory,
        format!("{purpose} needs about {size} GB of memory, which is past this process's limit"),
    )
}

/// For each version of Linux's control groups: the controller, its folder, the files with a group's limit and its use,
/// and the entry for cached files that can be dropped.
const GROUPS: [[&str; 5]; 2] = [
    ["", "sys/fs/cgroup", "memory.max", "memory.current", "inactive_file"],
    [
        "memory",
        "sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_inactive_file",
    ],
];

/// The bytes that a container's limit leaves. Past it an allocation succeeds, and the process is killed later.
fn left_in_container(root: &Path) -> f64 {
    let read = |path: std::path::PathBuf| std::fs::read_to_string(path).unwrap_or_default();
    let memberships = read(root.join("proc/self/cgroup"));
    let mut left = f64::INFINITY;
    for [controller, mount, limit, used, cache] in GROUPS {
        let own = memberships.lines().find_map(|line| {
            let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
            controllers.split(',').any(|name| name == controller).then_some(group)
        });
        // A limit on any group above counts too, and a container may see its own group at the top.
        for group in own.into_iter().flat_map(|own| Path::new(own).ancestors()) {
            let file = |name: &str| read(root.join(mount).join(group).join(name));
            let Ok(limit) = file(limit).trim().parse::<f64>() else { continue };
            let entry = |line: &str| line.strip_prefix(cache)?.trim().parse::<f64>().ok();
            let cached = file("memory.stat").lines().find_map(entry).unwrap_or(0.0);
            left = left.min(limit - file(used).trim().parse().unwrap_or(0.0) + cached);
        }
    }
    left
}

fn require_in_container(bytes: f64, purpose: &str) -> Result<()> {
    let fits = bytes < TRIVIAL_BYTES || bytes <= left_in_container(Path::new("/"));
    if fits { Ok(()) } else { Err(refusal(bytes, purpose)) }
}

/// Fails unless this many more bytes can be had now.
pub fn require(bytes: f64, purpose: &str) -> Result<()> {
    if bytes < TRIVIAL_BYTES {
        return Ok(());
    }
    require_in_container(bytes, purpose)?;
    let mut probe = Vec::<u8>::new();
    probe.try_reserve_exact(bytes as usize).map_err(|_| refusal(bytes, purpose))?;
    // An allocation that is never used may be optimised away.
    std::hint::black_box(&probe);
    Ok(())
}

/// Makes room for `count` more items.
#[inline]
pub fn reserve<T>(list: &mut Vec<T>, count: usize, purpose: &str) -> Result<()> {
    if list.capacity() - list.len() >= count {
        return Ok(());
    }
    // A list that grows doubles, and is then filled with no further look.
    require_in_container(count.max(list.len()) as f64 * size_of::<T>() as f64, purpose)?;
    list.try_reserve(count)
        .map_err(|_| refusal((list.len() as f64 + count as f64) * size_of::<T>() as f64, purpose))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_of_either_version_counts() {
        let root = std::env::temp_dir().join(format!("thetasum-groups-{}", std::process::id()));
        let write = |file: &str, text: &str| {
            std::fs::create_dir_all(root.join(file).parent().unwrap()).unwrap();
            std::fs::write(root.join(file), text).unwrap();
        };
        assert_eq!(left_in_container(&root), f64::INFINITY);
        write("proc/self/cgroup", "4:cpu,memory:/hidden/job\n0::/pod/job\n");
        write("sys/fs/cgroup/pod/job/memory.max", "max\n");
        write("sys/fs/cgroup/pod/memory.max", "1000\n");
        write("sys/fs/cgroup/pod/memory.current", "700\n");
        write("sys/fs/cgroup/pod/memory.stat", "anon 500\ninactive_file 150\n");
        assert_eq!(left_in_container(&root), 450.0);
        write("sys/fs/cgroup/memory/memory.limit_in_bytes", "400\n");
        write("sys/fs/cgroup/memory/memory.usage_in_bytes", "100\n");
        assert_eq!(left_in_container(&root), 300.0);
        std::fs::remove_dir_all(&root).unwrap();
    }
}
