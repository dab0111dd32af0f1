//! How much memory is left.

use std::fs::read_to_string;

/// The number after `label` in a file such as `/proc/meminfo`.
fn figure(path: &str, label: &str) -> Option<u64> {
    let text = read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// In bytes, from a file that counts kibibytes.
pub fn kibibytes(path: &str, label: &str) -> Option<u64> {
    figure(path, label).map(|kibibytes| kibibytes << 10)
}

/// What the processes of this host, or of this container, may still use between them.
pub fn free_on_host() -> Option<u64> {
    let host =
        kibibytes("/proc/meminfo", "MemAvailable:")? + kibibytes("/proc/meminfo", "SwapFree:").unwrap_or(0);
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    Some(free_in_groups(&groups, "/sys/fs/cgroup").map_or(host, |free| free.min(host)))
}

/// The least that any memory cgroup of the process has left, in either version. `groups` is `/proc/self/cgroup`.
fn free_in_groups(groups: &str, root: &str) -> Option<u64> {
    let free = groups.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (mount, limit, used) = match controllers {
            "" => ("", "memory.max", "anon "),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("/memory", "memory.limit_in_bytes", "total_rss ")
            }
            _ => return None,
        };
        let left = std::path::Path::new(group).ancestors().filter_map(|group| {
            let file = |name: &str| format!("{root}{mount}{}/{name}", group.display());
            Some(figure(&file(limit), "")?.saturating_sub(figure(&file("memory.stat"), used)?))
        });
        left.min()
    });
    free.min()
}

/// What `ulimit` still allows this process.
pub fn free_in_process() -> Option<u64> {
    let limits = [("Max address space", "VmSize:"), ("Max data size", "VmData:")].into_iter();
    let left = |(limit, used)| {
        Some(figure("/proc/self/limits", limit)?.saturating_sub(kibibytes("/proc/self/status", used)?))
    };
    limits.filter_map(left).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_cgroup_of_either_version_counts() {
        let root = tempfile::tempdir().unwrap();
        let files = [
            ("job/memory.max", "900"),
            ("job/memory.stat", "anon 100"),
            ("job/step/memory.max", "max"),
            ("memory/slurm/memory.limit_in_bytes", "500"),
            ("memory/slurm/memory.stat", "rss 1\ntotal_rss 200"),
        ];
        for (name, text) in files {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap())
                .and_then(|()| std::fs::write(path, text))
                .unwrap();
        }
        let free = |groups| free_in_groups(groups, root.path().to_str().unwrap());
        assert_eq!(free("0::/job/step"), Some(800));
        assert_eq!(free("7:cpu,cpuacct:/job\n4:memory:/slurm/task\n0::/"), Some(300));
        assert_eq!(free("4:memory:/other"), None);
    }
}
