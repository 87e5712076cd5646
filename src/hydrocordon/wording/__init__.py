"""Results in plain sentences, for people who have not read the manual.

The terminal, the page and the notebook all say these. Nothing is worked out here but what the result already holds.
The code's terms are replaced: a source is an entry point, and its cordon is the area that is sealed off.
"""

from hydrocordon.model.design import Design
from hydrocordon.model.question import Budget, PaperCase, SensorsAlone, question_of
from hydrocordon.model.study import Study
from hydrocordon.wording.budget import BudgetVerdict
from hydrocordon.wording.containment import ContainmentVerdict
from hydrocordon.wording.paper import PaperVerdict
from hydrocordon.wording.sensors import SensorsVerdict
from hydrocordon.wording.verdict import Verdict


def verdict_of(design: Design, study: Study | None = None) -> Verdict:
    """The sentences for a design's question. With its study, they count people and not only consumers."""
    question = question_of(design.settings)
    if isinstance(question, PaperCase):
        return PaperVerdict(design, study, question)
    if isinstance(question, SensorsAlone):
        return SensorsVerdict(design, study, question)
    if isinstance(question, Budget):
        return BudgetVerdict(design, study)
    return ContainmentVerdict(design, study)
