"""The public functions. Each checks its arguments, and calls the stages in turn."""

from hydrocordon.model.design import Design
from hydrocordon.wording import verdict_of

# The data lies below its sentences, so it learns here how a notebook shows it.
Design._repr_html_ = lambda design: verdict_of(design).as_html()  # type: ignore[attr-defined]
