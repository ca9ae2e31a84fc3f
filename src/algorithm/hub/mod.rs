//! Methods in which workers answer a hub.

mod frame;

pub(super) mod censored;
pub(super) mod cer;
pub(super) mod gd;
pub(super) mod heterogeneity;
pub(super) mod iag;
pub(super) mod lag;
pub(super) mod sec;
