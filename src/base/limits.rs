//! The stated limits, and the check that a run fits in memory. `docs/data.md` lists them for users.

use super::error::{Result, ensure, input};

pub(crate) const FEATURES: usize = 100_000_000;
pub(crate) const NODES: usize = 1_000_000;
pub(crate) const EDGES: usize = 20_000_000;
pub(crate) const CATEGORIES: usize = 10_000;
pub(crate) const CLASSES: usize = 1_000;
pub(crate) const COLUMNS: usize = 100_000;
/// The terms of a formula, and the columns that they make.
pub(crate) const FORMULA_COLUMNS: usize = 2_000;
pub(crate) const LINE_BYTES: usize = 64 << 20;
/// Topology, job and sweep files.
pub(crate) const SETTINGS_BYTES: u64 = 1 << 30;
pub(crate) const ROUNDS: u64 = 1_000_000_000_000;
pub(crate) const BATCH: usize = 10_000_000;
/// Of `newton`, whose Hessian then has 16 MB.
pub(crate) const NEWTON_PARAMETERS: usize = 2_000;
/// Of `--engine spectral`, whose rounds cost the square of this.
pub(crate) const SPECTRAL_NODES: usize = 1_024;
pub(crate) const PROCESSES: usize = 512;
pub(crate) const SIMULATED_PEERS: usize = 4_096;

/// The least of the machine's memory, the container's and the process's own limits. Where none is known, 64 GB.
pub(crate) fn memory_bytes() -> f64 {
    const UNKNOWN: f64 = 64e9;
    static BYTES: std::sync::LazyLock<f64> = std::sync::LazyLock::new(|| {
        machine_bytes().into_iter().chain(process_bytes()).min().map_or(UNKNOWN, |bytes| bytes as f64)
    });
    *BYTES
}

fn machine_bytes() -> Option<u64> {
    let mut system = sysinfo::System::new().ok()?;
    system.refresh_memory_specifics(sysinfo::MemoryRefreshKind::nothing().with_ram());
    match system.total_memory() {
        0 => None,
        machine => Some(system.cgroup_limits().map_or(machine, |limits| limits.total_memory.min(machine))),
    }
}

/// As `ulimit -v` and batch systems set them.
#[cfg(unix)]
fn process_bytes() -> Option<u64> {
    use rustix::process::{Resource, getrlimit};
    [Resource::As, Resource::Data].into_iter().filter_map(|resource| getrlimit(resource).current).min()
}

#[cfg(not(unix))]
fn process_bytes() -> Option<u64> {
    None
}

/// The most that a table may unpack to. Its text, its cells and the numbers made from them are all held at once.
pub(crate) fn table_bytes() -> u64 {
    (memory_bytes() / 10.0) as u64
}

/// Refuses a file whose contents take more than `most` bytes.
pub(crate) fn check_size(bytes: u64, most: u64) -> Result<()> {
    ensure!(bytes <= most, "what it holds is above the limit of {:.1} GB", most as f64 / 1e9);
    Ok(())
}

/// [`check_size`] against [`table_bytes`].
pub(crate) fn check_table_size(bytes: u64) -> Result<()> {
    check_size(bytes, table_bytes())
        .map_err(|error| input!("{error}, a tenth of the memory that this process can have"))
}

/// Refuses `what` before it is allocated if it cannot fit.
pub(crate) fn fits_in_memory(bytes: f64, what: impl FnOnce() -> String) -> Result<()> {
    ensure!(
        bytes <= 0.9 * memory_bytes(),
        "{} would need about {:.1} GB of memory, and this process can have {:.1} GB",
        what(),
        bytes / 1e9,
        memory_bytes() / 1e9
    );
    Ok(())
}
