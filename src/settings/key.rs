//! The settings by name, for saying which of them a method takes.

macro_rules! keys {
    ($($variant:ident: $field:ident,)*) => {
        /// One field of the settings. It is displayed as its flag.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Key { $($variant,)* }

        impl std::fmt::Display for Key {
            fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                let field = match self { $(Self::$variant => stringify!($field),)* };
                write!(f, "--{}", if *self == Self::Where { "where".to_owned() } else { field.replace('_', "-") })
            }
        }
    };
}

/// Calls a macro with each key and its field.
macro_rules! for_each_key {
    ($callback:ident) => {
        $callback! {
            Algorithm: algorithm,
            Batch: batch,
            Step: step,
            Average: average,
            Rounds: rounds,
            Epochs: epochs,
            Tolerance: tolerance,
            Compress: compress,
            Seed: seed,
            Formula: formula,
            Loss: loss,
            L2: l2,
            L1: l1,
            PenalizeIntercept: penalize_intercept,
            OneVsRest: one_vs_rest,
            Split: split,
            Where: condition,
            Scale: scale,
            Intercept: intercept,
            Features: features,
            IndexBase: index_base,
            Label: label,
            Offset: offset,
            Exposure: exposure,
            RowWeights: row_weights,
            ProbabilityWeights: probability_weights,
            Positive: positive,
            Columns: columns,
            Ignore: ignore,
            Categorical: categorical,
            Verbatim: verbatim,
            Levels: levels,
            Missing: missing,
            NotMissing: not_missing,
            DropIncomplete: drop_incomplete,
            KeepIds: keep_ids,
            Robust: robust,
            Cluster: cluster,
            Reference: reference,
            Secure: secure,
            MinCount: min_count,
            MaxLevels: max_levels,
            Weights: weights,
            Schedule: schedule,
            Gossip: gossip,
            GossipStep: gossip_step,
            Lazy: lazy,
            LazyThreshold: lazy_threshold,
            LinkFailure: link_failure,
            Engine: engine,
            LagWindow: lag_window,
            LagThreshold: lag_threshold,
            Guard: guard,
            Downlink: downlink,
            CensorThreshold: censor_threshold,
            SecThreshold: sec_threshold,
            SecBeta: sec_beta,
            SecPerCoordinate: sec_per_coordinate,
            SecNoCorrection: sec_no_correction,
            Participation: participation,
            CerForm: cer_form,
            CerPieces: cer_pieces,
            CerAdmm: cer_admm,
            CerNorm: cer_norm,
        }
    };
}
pub(super) use for_each_key;

for_each_key!(keys);
