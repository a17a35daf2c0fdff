import io
import re
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from PIL import Image

from eigencut.results.report.drawing import render_drawing
from eigencut.results.report.scene import VIEW, Colouring, Window, project, shade

SVG = "{http://www.w3.org/2000/svg}"
NO_EDGES = (np.empty(0, int), np.empty(0, int), np.empty(0))


def ring(n, negative=0):
    nodes = np.arange(n)
    angles = 2 * np.pi * nodes / n
    edges = (nodes, np.roll(nodes, 1), np.where(nodes < negative, -1.0, 1.0))
    return np.column_stack([np.cos(angles), np.sin(angles)]), edges


def texts(svg):
    return [element.text for element in ElementTree.fromstring(svg).iter(f"{SVG}text")]


def red_pixels(png):
    pixels = np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), dtype=int)
    return np.count_nonzero(pixels[..., 0] - pixels[..., 2] > 30)


@pytest.mark.parametrize("n", [200, 4400])
def test_both_directions_share_one_scale(n):
    positions, edges = ring(n)
    png, _ = render_drawing(positions * [1, 0.5], edges, n, None, "")
    below_caption = np.asarray(Image.open(io.BytesIO(png)).convert("L"))[140:]
    height, width = np.ptp(np.argwhere(below_caption < 250), axis=0)
    assert width / height == pytest.approx(2, rel=0.03)


def test_negative_edges_are_red_dashed_and_explained():
    png, svg = render_drawing(*ring(7, negative=3), 7, None, "")
    assert red_pixels(png) > 1000
    dashed = re.findall(rb'style="[^"]*dasharray[^"]*stroke: (#\w+)', svg)
    assert dashed == [b"#d43d2a"] * 4
    assert "negative edge" in texts(svg)
    png, svg = render_drawing(*ring(7), 7, None, "")
    assert not red_pixels(png)
    assert "negative edge" not in texts(svg)


@pytest.mark.filterwarnings("error")
def test_names_stay_text_whatever_the_users_settings():
    names = [r"$\nope{$", "<b>&", "東京", "a\x00\udce9", 2**53 + 1]
    with matplotlib.rc_context({"text.usetex": True}):
        _, svg = render_drawing(*ring(5), 5, names, "$x^$")
        assert matplotlib.rcParams["text.usetex"]
    assert {*names[:3], "a\ufffd\ufffd", str(names[4]), "$x^$"} <= set(texts(svg))


def test_nodes_on_one_spot_share_a_label():
    positions = np.array([[0.0, 0], [1, 1], [1, 1]])
    assert "b, c" in texts(render_drawing(positions, NO_EDGES, 0, "abc", "")[1])


def test_a_large_graph_is_a_small_raster_that_declares_its_sample():
    rng = np.random.default_rng(0)
    edges = (*rng.integers(0, 50_000, (2, 100_000)), rng.normal(size=100_000))
    _, svg = render_drawing(rng.normal(size=(50_000, 3)), edges, 900_000, range(50_000), "")
    assert len(svg) < 3_000_000
    assert len(list(ElementTree.fromstring(svg).iter(f"{SVG}image"))) == 1
    assert "50,000 nodes and a sample of 100,000 of 900,000 edges." in " ".join(texts(svg))


def test_outliers_get_a_second_panel_for_the_rest():
    positions, edges = ring(200)
    assert "enlarged" not in " ".join(texts(render_drawing(positions, edges, 200, None, "")[1]))
    positions[0] = [999, 0]
    caption = " ".join(texts(render_drawing(positions, edges, 200, None, "")[1]))
    assert "enlarged 500 times, holds 99.5% of the nodes" in caption


def test_shading_draws_the_visible_part_of_each_edge_with_its_sign():
    positions = np.array([[-50, 0.255], [50, 0.255], [-50, 0.755], [50, 0.755], [9, 9], [9, -9]])
    edges = (np.array([0, 2, 4]), np.array([1, 3, 5]), np.array([1, -1, 1]))
    image = shade(project(positions, edges), Window(np.zeros(2), 1), 100).astype(int)
    assert np.flatnonzero((image < 255).any(axis=(1, 2))).tolist() == [25, 75]
    redness = image[..., 0] - image[..., 2]
    assert (redness[25] < 0).all()
    assert 0.5 < (redness[75] > 0).mean() < 0.8


def test_further_nodes_are_paler():
    seen = np.array([[0.25, 0.25, -1], [0.75, 0.75, 1]])
    image = shade(project(seen @ VIEW, NO_EDGES), Window(np.zeros(2), 1), 100)
    assert 255 > image[25, 25].mean() > image[75, 75].mean() + 50


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(1, 2), (3, 3), (5000, 3)])
def test_a_graph_without_edges_or_extent_is_drawn_the_same_every_time(shape):
    arguments = (np.zeros(shape), NO_EDGES, 0, range(shape[0]), "")
    assert render_drawing(*arguments) == render_drawing(*arguments)


def test_a_shaded_drawing_has_the_colours_of_its_labels():
    positions, edges = ring(5000)
    scene = project(positions, edges, Colouring((positions[:, 0] > 0).astype(int), ["a", "b"]))
    image = shade(scene, Window.around(scene.points), 200).astype(int)
    warmth = image[..., 0] - image[..., 2]
    assert warmth[:, :95].max() == 0
    assert warmth[:, :95].min() < -90 and warmth[:, 105:].max() > 150
