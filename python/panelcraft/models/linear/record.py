"""How a linear fit is saved."""

from panelcraft.models.linear.fit import RegressionFacts
from panelcraft.models.linear.goodness import Goodness
from panelcraft.models.linear.result import LinearResult
from panelcraft.results.fit_record import ONE_EQUATION, Section, fit_record
from panelcraft.storage.records import Record

LINEAR = (*ONE_EQUATION, Section.of_part(RegressionFacts, "rss has_known_variance", deferred="goodness effects"))

RECORDS = {
    "linear_fit": fit_record(LinearResult, *LINEAR),
    "goodness": Record.plain(Goodness, "rsquared adjusted is_centred within between overall within_is_absorbed"),
}
