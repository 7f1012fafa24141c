"""The record of a fit, put together from a section for each of its parts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from panelcraft.inference.estimate import Covariance
from panelcraft.parts import WITHOUT_DATA, Deferred, Unavailable
from panelcraft.results.coefficients import Coefficients
from panelcraft.results.fit import Fit
from panelcraft.results.result import Result, parts_of
from panelcraft.results.sample_facts import SampleFacts
from panelcraft.storage.records import Fields, Record


@dataclass(frozen=True)
class Section:
    fields: str  # by their names in the file, with spaces between
    write: Callable[[Fit], Fields]
    read: Callable[[Fit, Fields], Fit]  # adds to what the earlier sections have read

    @classmethod
    def of_part(cls, kind: type, attributes: str, deferred: str = "") -> "Section":
        record = Record.plain(kind, attributes, deferred=deferred)
        return cls(
            " ".join(record.fields),
            lambda fit: record.write(fit.part(kind)),
            lambda fit, fields: fit.with_parts(record.read(fields)),
        )


def fit_record(cls: type[Result], *sections: Section) -> Record:
    def write(result: Result) -> Fields:
        fit = parts_of(result)
        fields = {
            "nobs": fit.sample.nobs,
            "df_resid": fit.sample.df_resid,
            "dropped": fit.sample.dropped,
            "title": fit.title,
            "names": fit.coefficients.names,
            "params": fit.coefficients.values,
            "facts": fit.facts,
            "notes": fit.notes,
        }
        for section in sections:
            fields |= section.write(fit)
        return fields

    def read(fields: Fields) -> Result:
        fit = Fit(
            title=fields["title"],
            coefficients=Coefficients(fields["names"], fields["params"], Covariance.unknown(len(fields["names"]))),
            sample=SampleFacts(fields["nobs"], fields["df_resid"], fields["dropped"], {}, Deferred.known([])),
            design=None,
            predictor=WITHOUT_DATA,
            rows=WITHOUT_DATA,
            facts=fields["facts"],
            notes=fields["notes"],
        )
        for section in sections:
            fit = section.read(fit, fields)
        return cls(fit)

    names = " ".join(["nobs df_resid dropped title names params facts notes", *(own.fields for own in sections)])
    return Record(cls, tuple(names.split()), write, read)


def _write_kept(fit: Fit) -> Fields:
    return {
        "saved_rows": fit.saved_rows,
        "sample_facts": fit.sample.lines.get(),
        "effect_kinds": fit.sample.effects,
        "advice": fit.advice,
        "slopes_fact": fit.slopes_test,
    }


def _read_kept(fit: Fit, fields: Fields) -> Fit:
    return replace(
        fit,
        sample=replace(fit.sample, effects=fields["effect_kinds"], lines=Deferred.known(fields["sample_facts"])),
        saved_rows=fields["saved_rows"],
        kept_advice=fields["advice"],
        kept_slopes_test=fields["slopes_fact"],
    )


def _write_equation(fit: Fit) -> Fields:
    predictor = fit.predictor
    return {"design": fit.design, "predictor": predictor if isinstance(predictor, Unavailable) else predictor.get()}


def _read_equation(fit: Fit, fields: Fields) -> Fit:
    predictor = fields["predictor"]
    if not isinstance(predictor, Unavailable):
        predictor = Deferred.known(predictor)
    return replace(fit, design=fields["design"], predictor=predictor)


COVARIANCE = Section(
    "covariance",
    lambda fit: {"covariance": fit.coefficients.covariance},
    lambda fit, fields: fit.with_covariance(fields["covariance"]),
)
KEPT = Section("saved_rows sample_facts effect_kinds advice slopes_fact", _write_kept, _read_kept)
EQUATION = Section("design predictor", _write_equation, _read_equation)
ONE_EQUATION = (COVARIANCE, KEPT, EQUATION)


def as_stored(answer: object) -> object:
    """Among a family's own tests, a reason is stored as plain text."""
    return answer.reason if isinstance(answer, Unavailable) else answer


def as_answer(stored: Any) -> Any:
    return Unavailable(stored) if isinstance(stored, str) else stored
