"""A zarr store on disk that only one run can write chunks to."""

import asyncio
import os
from pathlib import Path
from uuid import uuid4

from zarr.core.buffer import Buffer
from zarr.storage import LocalStore

from ...base.disk import SpoiledRunError, patiently, remove

_DRAFTS = ".tvstokes-drafts-"


class ClaimedStore(LocalStore):
    """Writes each chunk in a folder that is this run's alone, and then moves it into place.

    The next run deletes that folder, so a task that outlives its run has nothing to move.
    """

    drafts: Path

    @classmethod
    def claim(cls, root: Path) -> "ClaimedStore":
        """Take an unfinished store over from any earlier run."""
        for earlier in root.glob(f"{_DRAFTS}*"):
            patiently(remove, earlier)
        store = cls(root)
        store.drafts = root / f"{_DRAFTS}{uuid4().hex[:8]}"
        store.drafts.mkdir(parents=True)
        return store

    def release(self) -> None:
        """Take no more chunks."""
        patiently(remove, self.drafts)

    def _put(self, key: str, data: bytes) -> None:
        draft, path = self.drafts / uuid4().hex[:16], self.root / key
        try:
            draft.write_bytes(data)
            path.parent.mkdir(parents=True, exist_ok=True)
            patiently(os.replace, draft, path)
        except FileNotFoundError:
            if self.drafts.exists():
                raise
            raise SpoiledRunError.lost(self.root) from None

    async def set(self, key: str, value: Buffer) -> None:
        """Store a chunk."""
        await asyncio.to_thread(self._put, key, value.to_bytes())
