"""What each new device is worth and where else it could go, as further columns of a table of devices."""

from collections.abc import Sequence

from hydrocordon.model.design import Design, Purchase
from hydrocordon.report.sheet import Cell, Sheet
from hydrocordon.wording.verdict import Verdict

EXPLANATION = (
    "Adds is how much the risk rises without that device. Other sites would do nearly as well for the money, each "
    "with the risk if that one device goes there instead."
)
_ESTIMATED = " (estimated)"


def purchases_of(design: Design, kind: str, devices: Sequence[Cell]) -> list[Purchase | None]:
    """The purchase of each of these sensors or valves. An existing device has none."""
    by_id: dict[Cell, Purchase] = {purchase.id: purchase for purchase in design.purchases if purchase.kind == kind}
    return [by_id.get(device) for device in devices]


def with_worth(sheet: Sheet, purchases: Sequence[Purchase | None], verdict: Verdict) -> Sheet:
    """The table for a file, with one of `purchases` for each row."""
    unit = verdict.risk_unit
    columns = (f"adds_{unit}", "other_sites", f"other_sites_risk_{unit}", "estimated")
    rows = [(*row, *_figures(purchase, verdict)) for row, purchase in zip(sheet.rows, purchases, strict=True)]
    return Sheet(sheet.title, (*sheet.columns, *columns), rows)


def with_worth_in_words(sheet: Sheet, purchases: Sequence[Purchase | None], verdict: Verdict) -> Sheet:
    """The same for a reader."""
    sheet = sheet.adding("adds", [_adds(purchase, verdict) if purchase else None for purchase in purchases])
    return sheet.adding(
        "other_sites", [_other_sites(purchase, verdict) if purchase else None for purchase in purchases]
    )


def _figures(purchase: Purchase | None, verdict: Verdict) -> tuple[Cell, ...]:
    if purchase is None:
        return None, None, None, None
    sites = tuple(site.id for site in purchase.other_sites)
    risks = tuple(str(verdict.risk_figure(site.risk)) for site in purchase.other_sites)
    return verdict.risk_figure(purchase.adds), sites, risks, "yes" if purchase.estimated else "no"


def _adds(purchase: Purchase, verdict: Verdict) -> str:
    text = verdict.risk_amount(purchase.adds)
    return text + _ESTIMATED if purchase.estimated else text


def _other_sites(purchase: Purchase, verdict: Verdict) -> str:
    label = verdict.names.node if purchase.kind == "sensor" else verdict.names.link
    text = "; ".join(f"{label(site.id)}: {verdict.risk_amount(site.risk)}" for site in purchase.other_sites)
    if not text:
        return "none found"
    return text + _ESTIMATED if purchase.estimated else text
