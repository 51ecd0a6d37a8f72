"""The correction loop in Chromium, as a person goes through it: from a server, and in a file."""

import shutil

import pandas as pd
import pytest
from dashboards import serving

import rfscell
from rfscell.report import open_store, write_html
from rfscell.report.crops import crops
from rfscell.report.questions import MOST_FRAMES, questions


def chosen_links(result):
    return set(result.review.query("kind == 'link'")[["source", "target"]].itertuples(index=False, name=None))


def obeys(result, corrections):
    links, cells = chosen_links(result), result.detections.set_index("detection")["cells"]
    return all(
        cells[source] == 0 if action == "false" else ((source, target) in links) == (action == "pin")
        for source, target, action in corrections
    )


def downloaded(board):
    return set(pd.read_csv(board.download("↓ Corrections"), dtype={"action": str}).itertuples(False, None))


def open_review(board):
    board.open("Review", "Questions")
    board.sees("as tracked")
    return board.page.keyboard.press


def heading(question):
    return f"(A) after frame {question.detections[0]['frame']}?"


def sure_link(result):
    """Two successive detections of the last cell that is sure in the middle of its life, and that cell."""
    tracks = result.tracks.sort_values(["id", "frame"])
    sure = tracks["detected"] & (tracks["link_probability"] > 0.95)
    inner = sure & sure.groupby(tracks["id"]).shift(fill_value=False) & (tracks["frame"] > 2)
    place = inner.to_numpy().nonzero()[0][0]
    return tracks.iloc[place - 1], tracks.iloc[place]


def nearest_other(result, row):
    others = result.detections[
        (result.detections["frame"] == row["frame"]) & (result.detections["id"] != row["id"])
    ]
    return others.loc[((others["x"] - row["x"]) ** 2 + (others["y"] - row["y"]) ** 2).idxmin()]


def find(board, row):
    board.page.get_by_placeholder("Find cell by id").fill(str(row["id"]))
    board.page.keyboard.press("Enter")
    board.sees(f"Cell {row['id']} of family")
    board.go_to(row["frame"])
    board.page.locator(".tools").get_by_text(f"Cell {row['id']}, frame {row['frame']}").wait_for()


def test_each_event_is_asked_about_once_and_the_first_answer_is_the_tracks(store, clumped):
    for opened in map(open_store, (store, clumped)):
        asked, result = questions(opened), opened.result
        subjects, links = [question.detections[0]["detection"] for question in asked], chosen_links(result)
        assert subjects == [source for source in result.questions["source"] if source in subjects]
        assert len(set(subjects)) == len(subjects) > 10
        use = result.questions.set_index("source")["expected_errors"]
        assert use[subjects].sum() > 0.9 * use.sum()  # A lone detection leaves nothing to choose.
        for subject, (reported, *others) in zip(subjects, (one.options for one in asked), strict=True):
            assert obeys(result, reported.corrections)
            pinned = {row[:2] for row in reported.corrections if (row[0], row[2]) == (subject, "pin")}
            assert pinned == {link for link in links if link[0] == subject}
            assert len({frozenset(option.corrections) for option in others}) == len(others) > 0
            assert not any(obeys(result, option.corrections) for option in others)


def test_an_answers_percentage_is_its_share_of_the_sampled_forests(store, result):
    def links_in(forest):
        seen = forest.sort_values("frame").groupby("id")["detection"]
        before = forest["parent"].map(seen.last()).where(seen.cumcount() == 0, seen.shift())
        return set(zip(before, forest["detection"], strict=True))

    forests = list(map(links_in, result.samples()))
    for option in (
        option for question in questions(open_store(store), 10) for option in question.options[1:]
    ):
        if option.corrections[0][2] != "false":
            share = sum(
                all((row[:2] in links) == (row[2] == "pin") for row in option.corrections)
                for links in forests
            )
            assert option.probability == pytest.approx(share / len(forests))


def test_a_file_keeps_the_answers_until_they_are_downloaded(store, simulated, visit, tmp_path):
    write_html(opened := open_store(store), path := tmp_path / "report.html", 50)
    first, second, third = questions(opened)[:3]
    press = open_review(board := visit(path.as_uri()))
    board.page.get_by_role("button", name=first.options[1].text).first.click()
    board.sees(f"✓ {first.options[1].text}")
    press("s")
    board.sees(heading(third))
    press("ArrowUp")
    board.sees(heading(second))
    press("1")
    board.sees("2 answers")
    press("z")
    board.sees("1 answer,")
    board.page.get_by_role("button", name=second.options[-1].text).wait_for()
    assert downloaded(board) == set(first.options[1].corrections)
    rerun = rfscell.track(simulated[1], model=simulated[0], corrections=board.download("↓ Corrections"))
    assert obeys(rerun, first.options[1].corrections)
    board.open("Movie", "Movie")
    press("1")  # Keys answer only while the question is in sight.
    open_review(board)
    board.sees("1 answer,")


def test_the_server_solves_again_and_saves_each_answer(culture, visit, tmp_path):
    path = shutil.copytree(culture / "cells.zarr", tmp_path / "cells.zarr")
    original, question = rfscell.open_result(culture / "cells.zarr"), questions(open_store(path))[0]

    def saved(count):
        board.sees(f"{count} answer{'s' * (count != 1)} saved in cells.zarr")
        return rfscell.open_result(path)

    with serving("rfscell", "report", path, "--port", 0) as url:
        press = open_review(board := visit(url))
        board.sees(f"Before: frame {question.detections[0]['frame']}")
        board.until(lambda: board.page.locator(".crops image").count() > 1)
        press("2")
        board.sees(f"✓ {question.options[1].text}")
        now = saved(1)
        assert obeys(now, question.options[1].corrections)
        others = (chosen_links(now) ^ chosen_links(original)) - {
            row[:2] for row in question.options[1].corrections
        }
        listed = board.page.locator(".outcome a").all_inner_texts()
        assert sum(line.startswith(("Linked:", "Cut:")) for line in listed) == len(others)
        board.sees(f"{len(listed)} other change" if listed else "Nothing else changed")
        press("z")
        pd.testing.assert_frame_equal(saved(0).tracks, original.tracks)
        board.sees("Linked: cell")
        board.sees(heading(question))
        press("f")  # which is an answer too, as A is the chosen cell
        saved(1)
        board.page.get_by_text("✓ A is a false detection").click()
        board.sees(heading(question))
        assert board.page.get_by_role("button", name="as tracked").count() == 0
        press("z")
        saved(0)
        board.page.get_by_role("button", name="as tracked").wait_for()

        before, after = sure_link(original)
        link = before["detection"], after["detection"]
        find(board, after)
        board.page.get_by_role("button", name="Cut before").click()
        now = saved(1)
        assert link not in chosen_links(now)
        ids = now.detections.set_index("detection")["id"]
        assert ids[link[0]] == before["id"] != ids[link[1]]
        board.sees(f"Cell {ids[link[1]]} of family")
        board.page.get_by_role("button", name="Link to").click()
        press("ArrowLeft")
        board.until(lambda: board.shown_frame() == before["frame"])
        board.click("movie plot", before["x"], before["y"])
        assert link in chosen_links(saved(2))
        sister = nearest_other(original, after)
        press("d")
        press("ArrowRight")
        board.until(lambda: board.shown_frame() == after["frame"])
        board.click("movie plot", sister["x"], sister["y"])
        assert {link, (link[0], sister["detection"])} <= chosen_links(saved(3))
        board.sees("✓ Mother of")
        board.page.get_by_role("button", name="Undo").click()
        saved(2)
        board.go_to(before["frame"])
        board.click("movie plot", before["x"], before["y"])
        press("f")
        board.sees("✓ It is a false detection")
        now = saved(3)
        assert not any(link[0] in ends for ends in chosen_links(now))
        board.until(lambda: link[0] in board.table("false layer")["detection"].tolist())
        press("t")
        now = saved(4)
        assert now.detections.set_index("detection")["cells"][link[0]] == 2
        assert downloaded(board) == set(map(tuple, now.tree.attrs["options"]["corrections"]))

        board.open("Population", "Cell count")
        assert board.page.locator(".tiles b").nth(2).inner_text() == str(len(now.lineage))
        board.page.reload()
        open_review(board)
        board.sees("✓ It holds two cells")
        board.page.close()


def test_crops_follow_a_cell_through_its_clumps_and_misses(clumped):
    store = open_store(clumped)
    tracks, asked = store.result.tracks.set_index(["id", "frame"]), questions(store)
    holders = set()
    for question, view in zip(asked, crops(store, asked), strict=True):
        assert {found["frame"] for found in question.detections} <= set(view["frames"])
        assert len(view["frames"]) <= MOST_FRAMES
        if question.kind != "Link":
            continue
        before, after = question.tracked
        for frame, crop in view["frames"].items():
            between = before["frame"] < frame < after["frame"]
            wanted = tracks.loc[[(before["id"], frame)] * between, ["x", "y", "shared_detection"]]
            assert [list(cell.values()) for cell in crop["passing"]] == wanted.to_numpy().tolist()
            holders |= set(wanted["shared_detection"])
    assert min(holders) == -1 < max(holders)
