//! The library and the command, as their users meet them.

mod cells;
mod clinic;
mod cluster;
mod common;
mod consensus;
mod deployment;
mod engines;
mod exact;
mod experiments;
mod field;
mod fits;
mod formats;
mod formulas;
mod gossip;
mod graphs;
#[cfg(unix)]
mod hospitals;
mod hub;
mod intercept;
mod leaks;
mod libsvm;
mod memory;
#[cfg(target_os = "linux")]
mod namespaces;
#[cfg(unix)]
mod nodes;
mod peers;
mod policy;
mod real_data;
mod refusals;
mod regression;
mod reports;
#[cfg(unix)]
mod results;
mod secure;
#[cfg(unix)]
mod service;
mod stored;
#[cfg(unix)]
mod studies;
mod study;
mod tables;
mod tree;
