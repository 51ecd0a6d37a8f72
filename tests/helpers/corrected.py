"""What must hold of any corrected result, read from its public tables."""

import numpy as np
import pandas as pd
from walkers import links_of


def table(*rows):
    return pd.DataFrame(rows, columns=["source", "target", "action"])


def assert_consistent(result):
    """The tables describe one forest, each sample is a forest, and all of them obey the verdicts."""
    tracks, detections, lineage = result.tracks, result.detections, result.lineage.set_index("id")
    assert pd.MultiIndex.from_frame(tracks[["frame", "id"]]).is_monotonic_increasing
    assert not tracks.duplicated(["frame", "id"]).any()
    frames = result.statistics["frame"].to_numpy()
    spans = tracks.assign(place=np.searchsorted(frames, tracks["frame"])).groupby("id")["place"]
    assert (spans.max() - spans.min() + 1 == spans.size()).all()
    assert list(lineage.index) == list(spans.groups)
    assert (frames[spans.min()] == lineage["first_frame"]).all()
    assert (frames[spans.max()] == lineage["last_frame"]).all()
    daughters = lineage[lineage["parent"] > 0]
    mothers = lineage.loc[daughters["parent"]]
    assert (daughters["parent"].value_counts() == 2).all()
    assert set(mothers.index) == set(lineage.index[lineage["divides"]])
    assert (spans.max()[mothers.index].to_numpy() + 1 == spans.min()[daughters.index]).all()
    assert (mothers["family"].to_numpy() == daughters["family"]).all()
    assert (mothers["generation"].to_numpy() + 1 == daughters["generation"]).all()
    for name in tracks.columns.intersection(["parent", "family", "generation"]):
        assert (tracks["id"].map(lineage[name]) == tracks[name]).all()
    assert np.isfinite(tracks[["x", "y", "velocity_x", "mitotic_probability"]]).all(axis=None)

    seen, found = tracks[tracks["detected"]].set_index("detection"), detections.set_index("detection")
    assert (found["id"] == seen["id"].reindex(found.index, fill_value=0)).all()
    held = pd.concat([tracks["detection"], tracks["shared_detection"]]).value_counts()
    assert (found["cells"] == held.reindex(found.index, fill_value=0)).all()
    assert set(found["piece_of"]) <= {0, *lineage.index}
    counts = tracks["frame"].value_counts().reindex(frames, fill_value=0)
    assert (result.statistics["cardinality_estimate"].to_numpy() == counts).all()
    np.testing.assert_allclose(result.statistics["cardinality_distribution"].sum("count"), 1, atol=1e-4)

    links, review = result.links.set_index(["source", "target"]), result.review
    listed = review[review["kind"] == "link"].set_index(["source", "target"])
    reported = set(listed.index)
    assert listed.index.is_unique
    assert links.index.is_unique
    assert reported >= links_of(tracks)
    assert set(links.index[links["chosen"]]) == reported & set(links.index)
    assert (links["probability"].groupby("target").sum() < 1 + 1e-3).all()
    assert review["probability"].is_monotonic_increasing
    for_targets = seen.loc[listed.index.get_level_values("target")]
    np.testing.assert_allclose(listed["probability"], for_targets["link_probability"], atol=1e-6)
    assert (listed["id"].to_numpy() == for_targets["id"]).all()

    samples, row = result.tree["samples"]["predecessor"].to_numpy(), found.index.get_loc
    sample, target = np.nonzero(samples >= 0)
    source, frame = samples[sample, target], detections["frame"].to_numpy()
    assert (frame[source] < frame[target]).all()
    assert (samples[sample, source] >= -1).all()
    assert np.bincount(sample * len(frame) + source).max(initial=0) <= 2
    for source, target, action in result.tree.attrs["options"]["corrections"]:
        if target < 0:
            assert found["cells"][source] == (2 if action == "two" else 0)
            assert (samples[:, row(source)] < -1).all()
        elif action == "forbid" or found["cells"][source] == found["cells"][target] == 1:
            assert ((source, target) in reported) == (action == "pin")
            assert abs(np.mean(samples[:, row(target)] == row(source)) - (action == "pin")) < 0.05
