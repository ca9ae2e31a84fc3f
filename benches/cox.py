"""Cox's model on three sites, beside R's coxph on the pooled rows."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from jobs import WORK, best

COXPH = """
library(survival)
rows <- do.call(rbind, lapply(list.files(commandArgs(TRUE)[1], full.names = TRUE), function(path) cbind(read.csv(path), site = path)))
seconds <- system.time(fit <- coxph(Surv(time, event) ~ . - site + strata(site), rows))[["elapsed"]]
cat(seconds, format(fit$loglik[2], digits = 15))
"""


def sites(rows: int) -> Path:
    """Ten covariates, and times in whole days, so that there are ties."""
    folder, random = WORK / f"cox-{rows}", np.random.default_rng(0)
    if not folder.exists():
        folder.mkdir(parents=True)
        x = random.normal(size=(rows, 10)).round(3)
        death, exit_time = random.exponential(1000 * np.exp(-x @ np.linspace(-0.4, 0.4, 10))), random.uniform(0, 3000, rows)
        table = pd.DataFrame(x).add_prefix("x").assign(time=np.ceil(np.minimum(death, exit_time)), event=(death < exit_time).astype(int))
        for site in range(3):
            table[site::3].to_csv(folder / f"{site}.csv", index=False)
    return folder


def cox() -> None:
    small, large = (best(f"--data {sites(rows)} --formula Surv(time,event)~. --threads 1", "wall") for rows in (100_000, 1_000_000))
    output = subprocess.run(["Rscript", "-e", COXPH, sites(1_000_000)], capture_output=True, text=True, check=True).stdout
    seconds, likelihood = map(float, output.split())
    if abs(large["fit"]["log_likelihood"] / likelihood - 1) > 1e-10:
        sys.exit(f"the likelihoods differ: {large['fit']['log_likelihood']} against {likelihood}")
    print(f"cox: {seconds / large['wall']:.1f}× coxph, {large['wall']:.2f} s with reading against {seconds:.2f} s without; "
          f"ten times the rows take {large['wall'] / small['wall']:.1f}× the time")
