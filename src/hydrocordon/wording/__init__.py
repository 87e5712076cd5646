"""A design in plain sentences. The terminal, the page and the notebook all say these."""

from hydrocordon.model.design import Design
from hydrocordon.model.question import Budget, PaperCase, SensorsAlone, question_of
from hydrocordon.wording.budget import BudgetVerdict
from hydrocordon.wording.containment import ContainmentVerdict
from hydrocordon.wording.paper import PaperVerdict
from hydrocordon.wording.sensors import SensorsVerdict
from hydrocordon.wording.sentences import Verdict


def verdict_of(design: Design) -> Verdict:
    question = question_of(design.settings)
    if isinstance(question, PaperCase):
        return PaperVerdict(design, question)
    if isinstance(question, SensorsAlone):
        return SensorsVerdict(design, question)
    return BudgetVerdict(design) if isinstance(question, Budget) else ContainmentVerdict(design)
