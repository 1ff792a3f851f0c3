"""The report's section on the shape of the area effects and of the records' residuals."""

from functools import partial

import numpy as np
import pandas as pd

from bayes_sae._arrays import Seed
from bayes_sae._errors import DataError, EstimateWarning, warn
from bayes_sae.checks._records import Residuals
from bayes_sae.checks._shape import AreaEffects, shape_of_effects, shape_of_records
from bayes_sae.plots._records import draw_calibration, draw_effects, draw_fitted, draw_quantiles
from bayes_sae.reporting import _html as html
from bayes_sae.reporting._sections import Section, picture, with_p_values
from bayes_sae.results._fit import Fit


def check_residuals(fit: Fit, prob: float, random_seed: Seed) -> Section:
    """The area effects, which any model has, and then the records. Advice on either is given as a warning."""
    rng = np.random.default_rng(random_seed)
    effects = AreaEffects.of(fit, "This check", rng)
    yield html.paragraph("The area effects, beside fresh ones from the model. Only a small p-value counts against it.")
    yield _advised(shape_of_effects(effects), "The area effects")
    yield html.grid([picture(partial(draw_effects, effects, prob), "Quantiles of the area effects.")])

    try:
        found = Residuals.of(fit, "Checking the records")
    except DataError as error:
        yield html.paragraph(str(error), "aside")
        return
    if (found.data.survey.sample.count == 1).all():
        yield html.paragraph("Each area has one row, so the residuals are those of the areas, above.", "aside")
        return
    yield html.paragraph(
        f"The residuals of the {len(found.residual):,} records, beside those of surveys simulated from the model. They "
        "are on the scale on which it was fitted, and count by their weights."
    )
    yield _advised(shape_of_records(found, rng), "The records' residuals")
    if found.data.is_normal:
        first = picture(partial(draw_quantiles, found, prob, rng), "Quantiles of the records' residuals.")
    else:
        first = picture(partial(draw_calibration, found, prob, rng), "Calibration, in bins of what covariates predict.")
    yield html.grid([first, picture(partial(draw_fitted, found), "The records' residuals against fitted values.")])


def _advised(table: pd.DataFrame, what: str) -> str:
    flagged = table[table["advice"] != ""]
    if len(flagged):
        figures = ", ".join(f"{name} {value:.2f}" for name, value in flagged["observed"].items())
        advice = " ".join(flagged["advice"].unique())
        warn(f"{what} are not shaped as the model says ({figures}). {advice}", EstimateWarning)
    kinds = ["caution" if name in flagged.index else "" for name in table.index]
    return html.table(with_p_values(table.drop(columns="advice")), kinds)
