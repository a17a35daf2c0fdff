import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from eigencut.results.report.scene import VIEW, pack_components


def components(sizes, dimension):
    """Shuffled nodes of components that each have orthonormal columns, as far as they fit."""
    rng = np.random.default_rng(0)
    component = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    positions = np.zeros((len(component), dimension))
    for c, size in enumerate(sizes):
        columns = min(dimension, size - 1)
        positions[component == c, :columns] = np.linalg.qr(rng.normal(size=(size, columns)))[0]
    return positions, component


def test_a_connected_graph_is_unchanged():
    positions, component = components([30], 3)
    assert np.array_equal(pack_components(positions.copy(), component), positions)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("sizes", [[400, 100, 90, 25, 7, 3, 2, 2, 1, 1], [9] * 20, [1] * 5, [2, 1]])
def test_components_keep_their_shape_and_do_not_overlap_in_the_picture(sizes, dimension):
    positions, component = components(sizes, dimension)
    packed = pack_components(positions, component)
    assert np.allclose(packed[component == 0], positions[component == 0])
    seen = packed @ VIEW.T if dimension == 3 else packed
    parts = [seen[component == c] for c in range(len(sizes))]
    for c, part in enumerate(parts):
        if len(part) > 1:
            ratios = pdist(part) / pdist(positions[component == c])
            assert np.allclose(ratios, ratios[0])
            area, largest = (np.ptp(p, axis=0).max() ** 2 for p in (part, parts[0]))
            assert area / largest == pytest.approx(sizes[c] / sizes[0])
        for other in parts[:c]:
            assert ((part.min(0) > other.max(0)) | (part.max(0) < other.min(0)))[:2].any()


def test_very_many_isolated_nodes_fill_about_a_square():
    packed = pack_components(np.zeros((100_000, 2)), np.arange(100_000))
    width, height = np.ptp(packed, axis=0)
    assert 0.7 < width / height < 1.4
    assert not KDTree(packed).query_pairs(width / 1000)
