"""What the service keeps on disk: the journal, the outbox and the checkpoint."""

from streamproc.store.database import Store, StoreError

__all__ = ["Store", "StoreError"]
