"""Writing the result into the output folder: its tables, embedding, report and summary."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from eigencut.config.model import GraphConfig
from eigencut.config.types import unless_auto
from eigencut.job.job import Job, provenance
from eigencut.job.output import VECTORS, Output
from eigencut.job.stage import Stage
from eigencut.redaction import without_secrets
from eigencut.results.earlier import DatedRun
from eigencut.stages.describe import in_background
from eigencut.store.results import foreign_names, publish
from eigencut.workers.limits import usable_cores

if TYPE_CHECKING:
    from eigencut.results.result import Contents

# Earlier releases did not write these, so a job that works may have files of such names beside it.
DISPENSABLE = ("clusters.csv", "links.csv", "nodes.parquet", "lineage.csv")


@dataclass(kw_only=True, eq=False)
class Published(Output):
    summary: dict[str, Any]


@dataclass(frozen=True)
class Export(Stage[Published]):
    job: Job
    config: GraphConfig
    build: "Callable[[], Contents]"
    embedding: Output | None  # whose stored vectors are to be published
    dated: DatedRun | None = None

    kind, record = "export", Published

    def compute(self, key: str) -> Published:
        from eigencut.results.result import json_bytes, table_files

        job, config, result = self.job, self.config, self.build()
        compute = config.compute
        cores = unless_auto(compute.workers) or usable_cores()
        # The report is Python's work, while Arrow or the workers encode the tables.
        with in_background(result.draft_page, cores > 1 or compute.scheduler != "threads") as draft:
            files = list(table_files(result, config.escape_formulas, job.spill, job.run_calls))
            page = draft()
        result.summary["date"] = config.date
        output = self.dated.choose_folder(result.summary) if self.dated else config.output
        if self.dated and result.changes:
            self.dated.flows[result.changes.earlier.place] = result.changes.flows()
        made = {path.partition("/")[0] for path, _ in files}
        taken = foreign_names(output).intersection(DISPENSABLE, made)
        files = [(path, blocks) for path, blocks in files if path.partition("/")[0] not in taken]
        result.summary["tables"] = [name for name in DISPENSABLE if name in made - taken]
        result.summary["warnings"] += [
            f"The result's {name} was not written, as the output folder has one that no run "
            "wrote. Move that file, or set output to another folder."
            for name in sorted(taken)
        ]
        result.summary.update(provenance(job, self.kind))
        result.summary["config"]["output"] = without_secrets(output)
        files += [
            ("report.html", [page().encode()]),
            ("summary.json", json_bytes(result.summary)),
        ]
        vectors = self.embedding.stored.files(VECTORS) if self.embedding else ()
        publish(output, [*vectors, *files])
        return Published(summary=result.summary)
