import pytest

import panelcraft as pc


@pytest.fixture
def read(tmp_path):
    """`pc.read` of a file with this text or these bytes."""

    def read(content, *ids, **options):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return pc.read(tmp_path / "data", *ids, **options)

    return read
