//! The summary for people.

use super::Summary;
use crate::base::text::{listed, quoted};
use std::fmt;

/// Three significant digits, in scientific form where that is shorter.
pub(crate) fn figure(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size if (1e-2..1e2).contains(&size) => format!("{value:.*}", (2 - size.log10().floor() as i32) as usize),
        size if (1e2..1e6).contains(&size) => format!("{value:.0}"),
        _ => format!("{value:.2e}"),
    }
}

pub(crate) fn bytes(count: f64) -> String {
    let unit = (count.max(1.0).log10() as usize / 3).min(4);
    if unit == 0 {
        format!("{count:.0} B")
    } else {
        format!("{} {}B", figure(count / 1e3f64.powi(unit as i32)), ["", "k", "M", "G", "T"][unit])
    }
}

impl Summary {
    /// Each line's heading and text.
    pub(super) fn lines(&self) -> Vec<(&'static str, String)> {
        let settings = self.settings.table().unwrap_or_default();
        let shown = |(key, value): (&String, &toml::Value)| {
            format!("{key}={}", value.as_str().map_or_else(|| value.to_string(), str::to_owned))
        };
        let mut objective = format!("{:.9}", self.objective);
        if let (Some(optimum), Some(gap)) = (self.optimum, self.gap) {
            objective += &format!(" (optimum {optimum:.9}, gap {gap:.2e}");
            let percent = 100.0 * gap / optimum.abs();
            // Anything less would show as 0, or as −0.
            let is_visible = optimum.abs() > 1e-9 && percent >= 0.0005;
            objective += &if is_visible { format!(" = {percent:.3}%)") } else { ")".into() };
        }
        let mut lines = vec![
            (
                "run",
                format!("{} on {} nodes: {} rows, {} features", self.algorithm, self.nodes, self.rows, self.features),
            ),
            (
                "settings",
                settings.iter().filter(|(key, _)| *key != "algorithm").map(shown).collect::<Vec<_>>().join(" "),
            ),
            ("rounds", format!("{} (stopped by {})", self.rounds, self.stop_reason)),
            ("objective", objective),
        ];
        if !self.class_rows.is_empty() {
            let classes =
                self.class_rows.iter().map(|count| format!("{} has {} rows", quoted(&count.class), count.rows));
            lines.push(("classes", listed(classes, 20)));
        }
        lines.extend(self.positive_class.iter().map(|class| ("positive", format!("the class {}", quoted(class)))));
        lines.extend(self.fit.iter().map(|fit| {
            let aic = fit.aic.map(|aic| format!(", AIC {aic:.2}")).unwrap_or_default();
            let pearson = fit
                .pearson_dispersion
                .map(|ratio| format!(" (Pearson's {ratio:.2} on {:.0} degrees of freedom)", fit.residual_df));
            let errors = if fit.robust { "; robust standard errors (HC0)" } else { "" };
            if let Some(events) = fit.events {
                let likelihoods = fit.log_likelihood.zip(fit.null_log_likelihood);
                let likelihood = likelihoods
                    .map(|(own, null)| format!(", log-likelihood {own:.3} (null {null:.3})"))
                    .unwrap_or_default();
                return (
                    "fit",
                    format!(
                        "{events} events, Efron's ties{likelihood} with {} parameters{aic}{errors}",
                        fit.parameters
                    ),
                );
            }
            let theta = fit.theta.map(|theta| format!(", θ {theta:.4}")).unwrap_or_default();
            (
                "fit",
                format!(
                    "deviance {:.3} (null {:.3}) with {} parameters{aic}{theta}, dispersion {}{}{errors}",
                    fit.deviance,
                    fit.null_deviance,
                    fit.parameters,
                    figure(fit.dispersion),
                    pearson.unwrap_or_default()
                ),
            )
        }));
        if let Some(fit) = &self.fit {
            let class = fit.reference_class.iter().map(|class| format!("the class {}", quoted(class)));
            let references: Vec<String> = class.chain(fit.reference_levels.iter().map(|level| quoted(level))).collect();
            lines.extend((!references.is_empty()).then(|| ("reference", listed(&references, 60))));
        }
        if self.disagreement > 0.0 {
            let worst = self.worst_node_objective.map(|worst| format!(", worst objective {worst:.9}"));
            lines.push(("nodes", format!("disagreement {}{}", figure(self.disagreement), worst.unwrap_or_default())));
        }
        let silent =
            if self.vectors < self.messages { format!(" ({} with a vector)", self.vectors) } else { String::new() };
        let wire = self.wire_bytes.map(|wire| format!("; {} on the wire", bytes(wire as f64))).unwrap_or_default();
        let payload = bytes(self.payload_bytes as f64);
        let around = bytes((self.setup_bytes + self.closing_bytes) as f64);
        lines.push((
            "traffic",
            format!("{} messages{silent}, {payload}; {around} in set-up and closing{wire}", self.messages),
        ));
        if let Some(hub) = &self.hub {
            let up = bytes(hub.uplink_bytes as f64);
            let down = bytes(hub.downlink_bytes as f64);
            lines.push((
                "hub",
                format!("{} uploads, {up} up, {down} down, {} gradients", hub.uploads, hub.gradient_evaluations),
            ));
            let [uploads, up, both] =
                [hub.uploads_saved, hub.uplink_saved, hub.both_ways_saved].map(|share| 100.0 * share);
            let bytes =
                (up > 0.0).then(|| format!("; against 32-bit vectors, {up:.2}% of bytes up and {both:.2}% both ways"));
            lines.push((
                "saved",
                format!("{uploads:.1}% of uploads against sending every round{}", bytes.unwrap_or_default()),
            ));
            lines.extend(hub.heterogeneity.iter().map(|lag| {
                ("theory", format!("h(γ₁) = {:.2}; Proposition 5 allows {:.0} uploads", lag.score[0], lag.upload_bound))
            }));
        }
        lines.extend(
            (self.settings.l1 > Some(0.0)).then(|| ("weights", format!("{} are not zero", self.nonzero_weights))),
        );
        lines.extend(self.theory.iter().filter(|_| self.settings.gossip.is_some()).map(|theory| {
            (
                "gossip",
                format!(
                    "E[PᵀP] has the second eigenvalue {:.6}; with all edges, λ₂ is {:.6}",
                    theory.expected_lambda2, theory.lambda2
                ),
            )
        }));
        lines.extend((self.imputed > 0).then(|| ("missing", format!("{} cells were filled in", self.imputed))));
        lines.extend(self.test.iter().map(|test| ("test", test.to_string())));
        lines.extend(self.alone.iter().map(|alone| ("alone", format!("{alone} (a node with only its shard)"))));
        let estimate =
            self.estimated_seconds.map(|seconds| format!("; about {} s on the links given", figure(seconds)));
        lines.push((
            "time",
            format!(
                "{:.2} s reading, {:.2} s in set-up, {:.2} s training{}{}",
                self.load_seconds,
                self.setup_seconds,
                self.train_seconds,
                self.measure_seconds.map(|seconds| format!(", {seconds:.2} s measuring")).unwrap_or_default(),
                estimate.unwrap_or_default()
            ),
        ));
        let notes = self.notes.iter().chain(self.test.iter().flat_map(|test| &test.notes));
        lines.extend(notes.map(|note| ("note", note.clone())));
        lines.extend(self.warnings.iter().map(|warning| ("warning", warning.clone())));
        lines
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.lines().iter().try_for_each(|(heading, text)| writeln!(f, "{heading:<10} {text}"))
    }
}
