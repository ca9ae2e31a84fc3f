use crate::base::error::{Result, ensure};
use crate::data::Scale;
use crate::settings::Settings;

/// The limits of a job under `--secure`.
#[derive(Clone, Copy)]
pub(crate) struct Secure {
    pub(crate) min_count: u64,
    pub(crate) max_levels: usize,
}

impl Secure {
    /// None for a job that does not mask. Refuses what masked sums cannot do.
    pub(super) fn read(settings: &Settings) -> Result<Option<Self>> {
        if settings.secure != Some(true) {
            ensure!(
                settings.min_count.is_none() && settings.max_levels.is_none(),
                "--min-count and --max-levels do nothing without --secure"
            );
            return Ok(None);
        }
        ensure!(
            settings.scale != Some(Scale::MaxAbs),
            "--scale max-abs needs each site's greatest values, which --secure cannot mask; use --scale standard"
        );
        ensure!(
            settings.keep_ids != Some(true),
            "--keep-ids, which a job file of format 1 implies, sends ids to all sites, and cannot go with --secure"
        );
        Ok(Some(Self { min_count: settings.min_count.unwrap_or(3), max_levels: settings.max_levels.unwrap_or(40) }))
    }
}
