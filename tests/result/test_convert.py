import networkx as nx
from hypothesis import given, settings
from small_results import forests, result_of, tracks_table, true_links

from rfscell.result import edges_of


@settings(derandomize=True, deadline=None, max_examples=30)
@given(forests())
def test_edges_join_each_row_to_the_one_before_it_in_any_row_order(forest):
    tracks = tracks_table(forest).sample(frac=1, random_state=0, ignore_index=True)
    cells = list(zip(tracks["frame"], tracks["id"], strict=True))
    assert {(cells[a], cells[b]) for a, b in zip(*edges_of(tracks), strict=True)} == true_links(tracks)


def test_links_along_a_gap_carry_the_probability_of_the_whole_gap():
    tracks = tracks_table()
    graph = result_of(tracks).to_networkx()
    assert nx.is_branching(graph)
    into = {
        (graph.nodes[row]["frame"], graph.nodes[row]["id"]): probability
        for _, row, probability in graph.edges(data="link_probability")
    }
    reported = tracks.set_index(["frame", "id"])["link_probability"]
    assert into[8, 2] == into[9, 2] == into[10, 2] == reported[10, 2]
    assert into[10, 3] == reported[11, 3]
    assert into[9, 1] == min(reported[11, 3], reported[10, 4])


def test_napari_gets_its_own_axis_order():
    data, graph, features = result_of(tracks_table(axes="xyz")).to_napari()
    assert data[:2].tolist() == [[1, 5, 2, 9, 14.25], [1, 6, 2, 9, 16.25]]
    assert graph == {3: [1], 4: [1]}
    assert features["link_probability"][1] == tracks_table()["link_probability"][1]
