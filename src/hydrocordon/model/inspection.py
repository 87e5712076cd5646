"""The result of a model's check-up."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One doubt about a model, with the ids of the nodes or links that it concerns."""

    kind: str
    message: str
    ids: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Inspection:
    """The result of `inspect`: what a model holds, and what looks wrong in it."""

    network_name: str
    network_hash: str
    title: str
    nodes: int
    links: int
    junctions: int
    reservoirs: int
    tanks: int
    pipes: int
    pumps: int
    valves: int
    consumers: int
    sources: tuple[str, ...]
    tags: tuple[str, ...]
    flow_units: str | None
    consumed_m3: float | None  # in the first 24 h, emitters and leakage included
    hydraulic_steps: int
    notices: tuple[str, ...]
    findings: tuple[Finding, ...]
