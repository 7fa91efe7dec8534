"""What a command would compute, and what that would cost."""

from dataclasses import dataclass, field

from tgpe.common import notebook_html
from tgpe.common.wording import aligned
from tgpe.ensembles.clusters.base import Cluster


@dataclass(frozen=True, repr=False)
class DryRun:
    """`memory` is that of the largest run, in bytes as `disk` is. An unknown cost is None."""

    runs: int
    existing: int
    to_compute: int
    core_hours: float | None
    memory: float
    disk: float | None
    job_script: str
    _rows: dict[str, str] = field(compare=False)

    @classmethod
    def of(cls, cluster: Cluster) -> "DryRun":
        plan, costs = cluster.plan, cluster.plan.costs.values()
        counts = plan.total, plan.existing, len(plan.missing)
        rows = dict(zip(("runs", "already exist", "to compute"), map(str, counts), strict=True))
        rows |= {"lack a parent": str(plan.blocked)} if plan.blocked else {}
        rows |= plan.estimate()
        if plan.missing:
            rows["memory"] += f" for the largest run, on {cluster.description}"
        rows |= plan.figures()
        hours = None if any(cost.evaluations is None for cost in costs) else plan.core_hours()
        disk = None if any(cost.disk is None for cost in costs) else plan.disk
        return cls(*counts, hours, plan.memory, disk, cluster.preview().rstrip(), rows)

    def __repr__(self) -> str:
        return "\n\n".join(
            filter(None, ["\n".join(aligned([*self._rows.items()])), self.job_script])
        )

    def _repr_html_(self) -> str:
        return notebook_html.table([self._rows]) + notebook_html.preformatted(self.job_script)
