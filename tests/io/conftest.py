import pytest


@pytest.fixture
def saved(tmp_path):
    def save(name, content, encoding="utf-8"):
        (tmp_path / name).write_bytes(content.encode(encoding) if type(content) is str else content)
        return tmp_path / name

    return save
