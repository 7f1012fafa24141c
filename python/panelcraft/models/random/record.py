"""How error-component fits are saved."""

from typing import cast

import numpy as np

from panelcraft.models.linear.fit import RegressionFacts
from panelcraft.models.linear.record import LINEAR
from panelcraft.models.random.result import (
    EntityMeans,
    ErrorComponents,
    HausmanTaylorResult,
    MundlakResult,
    RandomEffectsResult,
    TermRoles,
)
from panelcraft.parts import available
from panelcraft.results.fit import Fit
from panelcraft.results.fit_record import Section, fit_record
from panelcraft.results.prediction import Predictor
from panelcraft.storage.records import Fields


def _write_means(fit: Fit) -> Fields:
    """Format 1 has the means without their rows, and a second copy of the predictor's design."""
    predictor = cast(Predictor, available(fit.predictor).get())
    return {"means": np.empty((0, fit.part(EntityMeans).count)), "written": predictor.design}


_RANDOM = (
    *LINEAR,
    Section.of_part(ErrorComponents, "variances theta loglik"),
    Section("predicted", lambda fit: {"predicted": fit.part(RegressionFacts).effects.get()}, lambda fit, _: fit),
)
_MEANS = Section(
    "means written", _write_means, lambda fit, fields: fit.with_parts(EntityMeans(fields["means"].shape[1]))
)

RECORDS = {
    "random_effects_fit": fit_record(RandomEffectsResult, *_RANDOM),
    "mundlak_fit": fit_record(MundlakResult, *_RANDOM, _MEANS),
    "hausman_taylor_fit": fit_record(HausmanTaylorResult, *_RANDOM, Section.of_part(TermRoles, "split")),
}
