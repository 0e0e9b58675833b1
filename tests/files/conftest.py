import pytest

import exactsar as es


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes under a name, and give the path."""

    def save(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def columbus():
    return es.datasets.columbus()


@pytest.fixture
def data(columbus):
    return columbus[0]


@pytest.fixture
def W(columbus):
    return columbus[1]


@pytest.fixture
def edges_of(saved):
    """Save the links of some weights as a CSV edge list, in a scrambled order."""

    def save(W, name=str):
        links = W.to_sparse().tocoo()
        pairs = sorted(zip(links.row, links.col, strict=True), key=lambda p: (p[0] * 7 + p[1]) % 11)
        rows = "".join(f"{name(W.ids[i])},{name(W.ids[j])}\n" for i, j in pairs)
        return saved("edges.csv", "source,target\n" + rows)

    return save
