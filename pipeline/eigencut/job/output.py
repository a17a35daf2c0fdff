"""What a stage has made: in memory, on the workers or in the store."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from eigencut.progress import Diagnostics
from eigencut.store.columns import Column, StoredColumn

if TYPE_CHECKING:
    from eigencut.blocked.layout import NodeArray
    from eigencut.store.entry import Entry

VECTORS = "embedding.zarr"


@dataclass(kw_only=True, eq=False)
class Output:
    """Whatever is not at hand is read from its entry in the store.

    The fields of a subclass are stored as the entry's `meta`.
    """

    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # that the driver holds
    # In the blocks of a subgraph. They are stored with a row for each node of the input.
    per_node: dict[str, NodeArray] = field(default_factory=dict)
    columns: dict[str, Column] = field(default_factory=dict)  # the same, where there is no entry
    entry: Entry | None = None
    diagnostics: Diagnostics = field(default_factory=Diagnostics)

    @classmethod
    def of(cls, entry: Entry) -> Self:
        meta = entry.meta
        own = {name: meta[name] for name in cls._own_fields() if name in meta}
        return cls(**own, entry=entry, diagnostics=Diagnostics(**meta.get("remarks", {})))

    @classmethod
    def _own_fields(cls) -> list[str]:
        return [each.name for each in fields(cls)[len(fields(Output)) :]]

    @property
    def meta(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._own_fields()}

    def array(self, name: str) -> np.ndarray:
        """On the driver."""
        if name not in self.arrays:
            self.arrays[name] = self.stored.read(name)
        return self.arrays[name]

    def column(self, name: str) -> Column:
        """With a row for each node of the input."""
        return self.columns[name] if name in self.columns else StoredColumn(self.stored, name)

    @property
    def stored(self) -> Entry:
        assert self.entry is not None, "only a job with a store gets here"
        return self.entry

    @property
    def content(self) -> str:
        """Stands for this output in the keys of the stages that read it."""
        return self.stored.content_hash
