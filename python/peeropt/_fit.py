"""A regression from a formula, as statisticians read it."""

import json
from typing import Any

import numpy as np

from ._frames import Doubles
from ._progress import Progress, reporting
from ._results import Run, frame_of
from ._settings import StrPath, job_of
from ._training import finished, labelled_rows

WIDTH = 78
FIGURES = ("estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high")


def shown(figure: float | None, decimals: int) -> str:
    if figure is None:
        return "nan"
    return f"{figure:.{decimals}f}" if figure == 0 or 1e-3 <= abs(figure) < 1e4 else f"{figure:.3g}"


def term_of(row: dict[str, Any]) -> str:
    return str(row["term"]) if row["class"] is None else f"{row['class']}: {row['term']}"


def indexed(records: list[dict[str, Any]]) -> Any:
    frame = frame_of(records)
    return frame if isinstance(frame, dict) or not records else frame.set_index("term")


class Fit:
    """What `fit` returns. Its frames are pandas', indexed by term, or without pandas dicts of arrays."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self._rows: list[dict[str, Any]] = json.loads(run._native.coefficients())
        self._figures: dict[str, Any] = run.summary.get("fit") or {}

    @property
    def table(self) -> Any:
        """Each term's estimate, std_error, statistic, p_value, conf_low and conf_high."""
        return indexed([{"term": term_of(row)} | {figure: row[figure] for figure in FIGURES} for row in self._rows])

    @property
    def covariance(self) -> Any:
        """Of the estimates. A penalized fit has none."""
        found = self.run._native.covariance()
        if found is None:
            return None
        terms, rows = found
        try:
            import pandas
        except ImportError:
            return dict(zip(terms, np.array(rows), strict=True))
        return pandas.DataFrame(rows, index=terms, columns=terms)

    @property
    def wald_tests(self) -> Any:
        """The joint test of each term that has several columns."""
        return indexed(self._figures.get("wald_tests", []))

    def predict(self, frame: Any) -> Doubles:
        """Each raw row's mean or probability, or under Cox's model its log hazard ratio.

        With three or more classes, a row has the probability of each.
        """
        model = self.run.model
        if not len(model.classes):
            return np.asarray(model.predict(frame), np.float64)
        probabilities = model.predict_proba(frame)
        return probabilities[:, 1] if len(model.classes) == 2 else probabilities

    def summary(self) -> str:
        """The text that printing it shows."""
        names = [term_of(row) for row in self._rows]
        name_width = max(WIDTH - 65, *map(len, names))
        width = name_width + 65
        lines = ["Regression Results".center(width).rstrip(), "=" * width, f"Formula: {self.run.summary['settings']['formula']}"]
        lines += [*self._facts(width), "=" * width]
        has_t = self.run.summary["settings"]["loss"] in ("squared", "quasi-poisson") and not self._figures.get("robust")
        statistic = "t" if has_t else "z"
        header = ["std err", statistic, f"P>|{statistic}|", "[0.025", "0.975]"]
        lines += [" " * name_width + "coef".rjust(10) + "".join(name.rjust(11) for name in header), "-" * width]
        for name, row in zip(names, self._rows, strict=True):
            cells = [shown(row[figure], 3) for figure in FIGURES[1:]]
            cells[2] = "nan" if row["p_value"] is None else f"{row['p_value']:.3f}"
            lines.append(name.ljust(name_width) + shown(row["estimate"], 4).rjust(10) + "".join(cell.rjust(11) for cell in cells))
        lines.append("=" * width)
        for test in self._figures.get("wald_tests", []):
            lines.append(f"Wald test of {test['term']}: chi2({test['df']}) = {test['chi_square']:.3f}, p = {test['p_value']:.3f}")
        remarks = self.run.summary["warnings"] + self.run.summary["notes"]
        lines += ["", "Notes:", *(f"[{number}] {remark}" for number, remark in enumerate(remarks, 1))] if remarks else []
        return "\n".join(lines)

    def _facts(self, width: int) -> list[str]:
        summary, figures = self.run.summary, self._figures
        facts = {
            "Model": summary["settings"]["loss"],
            "No. Observations": summary["rows"],
            "No. Sites": summary["nodes"],
            "No. Events": figures.get("events"),
            "Df Residuals": figures.get("residual_df"),
            "Log-Likelihood": figures.get("log_likelihood"),
            "Deviance": figures.get("deviance"),
            "AIC": figures.get("aic"),
            "Scale": figures.get("dispersion"),
            "Theta": figures.get("theta"),
            "Covariance Type": ("cluster" if "cluster" in summary["settings"] else "HC0") if figures.get("robust") else "nonrobust",
        }
        if "events" in figures:
            facts |= dict.fromkeys(["Df Residuals", "Deviance", "Scale"])
        cells = []
        for name, value in facts.items():
            if value is not None:
                text = f"{value:.7g}" if isinstance(value, float) else str(value)
                cells.append(f"{name}:" + text.rjust(width // 2 - len(name) - 2))
        return ["  ".join(cells[first : first + 2]) for first in range(0, len(cells), 2)]

    def __repr__(self) -> str:
        return self.summary()


def fit(formula: str, frames: Any, *, topology: Any = None, out: StrPath | None = None, progress: Progress = None, **settings: Any) -> Fit:
    """Fits an R formula, with all sites in this process.

    `frames` is a frame or a path, or a list or a dict with one for each site. A dict's keys are what `site` stands for.
    The settings are `simulate`'s, such as `family="poisson"`, `where="age >= 18"` and `cluster="patient"`.
    """
    settings["formula"] = formula
    with reporting(progress) as report:
        rows = labelled_rows(frames, None, settings)
        return Fit(finished(job_of(topology, settings, "simulate").simulate(rows, None, report), out))
