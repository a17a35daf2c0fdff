"""Writing the result into the output folder: its tables, embedding, report and summary."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from eigencut.config.model import GraphConfig
from eigencut.job.job import Job
from eigencut.job.output import VECTORS, Output
from eigencut.job.provenance import provenance
from eigencut.job.stage import Stage
from eigencut.store.results import foreign_names, publish

if TYPE_CHECKING:
    from eigencut.results.result import Result

# Earlier releases did not write these, so a job that works may have files of such names beside it.
DISPENSABLE = ("clusters.csv", "links.csv", "nodes.parquet")


@dataclass(kw_only=True, eq=False)
class Published(Output):
    summary: dict[str, Any]


@dataclass(frozen=True)
class Export(Stage[Published]):
    job: Job
    config: GraphConfig
    build: "Callable[[], Result]"
    embedding: Output | None  # whose stored vectors are to be published

    kind, record = "export", Published

    def compute(self, key: str) -> Published:
        from eigencut.results.files import json_bytes, table_files
        from eigencut.results.result import page_of

        job, config, result = self.job, self.config, self.build()
        files = list(table_files(result, config.escape_formulas, job.shelf, job.run_calls))
        for name in sorted(foreign_names(config.output).intersection(DISPENSABLE)):
            files = [file for file in files if file[0].partition("/")[0] != name]
            result.summary["warnings"].append(
                f"The result's {name} was not written, as the output folder has one that no run "
                "wrote. Move that file, or set output to another folder."
            )
        result.summary.update(provenance(job, self.kind))
        files += [
            ("report.html", [page_of(result).encode()]),
            ("summary.json", json_bytes(result.summary)),
        ]
        publish(
            config.output,
            [*(self.embedding.stored.files(VECTORS) if self.embedding else ()), *files],
        )
        return Published(summary=result.summary)
