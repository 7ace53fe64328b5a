from types import SimpleNamespace

import numpy as np
import pytest

from streamproc.samples import Batch
from streamproc.site import Site
from streamproc.sources.files import open_file


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read a path, text or bytes for a site of these assets, checking what holds for every file."""
    folder = tmp_path_factory.mktemp("files")

    def read(source, asset=None, start=None, name="data.csv", **assets):
        path = source
        if isinstance(source, str | bytes):
            path = folder / name
            path.write_bytes(source.encode() if isinstance(source, str) else source)
        site = Site.model_validate({"site": "s", "assets": assets or {"T": {"kind": "turbine"}}})
        file = open_file(path, site, asset, start)
        chunks = list(file.chunks())
        reached, by_asset = -np.inf, {}
        for batches, _ in chunks:
            assert len({batch.asset for batch in batches}) == len(batches)
            assert all(b.time[0] >= reached and (np.diff(b.time) >= 0).all() for b in batches)
            reached = max(batch.time[-1] for batch in batches)
            for batch in batches:
                by_asset.setdefault(batch.asset, []).append(batch)
        assert file.first_time == (min(batch.time[0] for batch in chunks[0][0]) if chunks else None)
        joined = {name: Batch.join(batches) for name, batches in by_asset.items()}
        first = joined[min(joined)] if joined else Batch("", np.empty(0), {})
        notes = "; ".join(f"{count} {note}" for note, count in file.notes.items())
        return SimpleNamespace(time=first.time, **first.columns, assets=joined, notes=notes, chunks=chunks)

    return read
