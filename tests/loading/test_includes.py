import os

import pytest


def test_sections_merge_and_the_including_file_wins(loaded, write):
    write("height,radius\n0,0.02\n0.1,0.04\n", "cell/cup.csv")
    write(
        """
        robot: {model: fr3, tick_rate: 50}
        container: {shape: profile, file: cup.csv, fill_height: 5 cm}
        blackboard: {a: 1, b: 2}
        tree: {Log: from the cell}
        """,
        "cell/bar.yaml",
    )
    tree = loaded("""
        include: cell/bar.yaml
        robot: {tick_rate: 20}
        blackboard: {b: 3}
        tree: {Subtree: bar}
    """)
    assert (tree.settings.model, tree.settings.tick_rate) == ("fr3", 20)
    assert tree.container.shape.radii == (0.02, 0.04)
    assert tree.blackboard == {"a": 1, "b": 3}
    assert tree.origins[tree.root].location.file.name == "bar.yaml"


def test_a_file_may_be_reached_twice(loaded, write):
    write("subtrees: {done: {tree: Success}}", "base.yaml")
    write("include: ../base.yaml", "a/a.yaml")
    assert loaded("include: [a/a.yaml, base.yaml]\ntree: {Subtree: done}").root.name == "Success"


def test_included_files_may_not_disagree(refusal, write):
    write("robot: {model: fr3}", "a.yaml")
    write("robot: {model: panda}", "b.yaml")
    message = refusal("include: [a.yaml, b.yaml]\ntree: Success")
    assert message == "tree.yaml:1:19: robot model is given by both a.yaml:1:9 and b.yaml:1:9"


def test_cycles_are_seen_through_links(refusal, write, tmp_path):
    write("include: link.yaml", "a.yaml")
    (tmp_path / "link.yaml").symlink_to("tree.yaml")
    assert (
        refusal("include: a.yaml") == "a.yaml:1:10: include cycle: tree.yaml -> a.yaml -> link.yaml"
    )


def test_limits_span_all_files(refusal, write):
    for number in range(70):
        write(f"include: {number + 1}.yaml", f"{number}.yaml")
    assert "too many includes: the limit is 64" in refusal("include: 0.yaml")
    comment = "#" * 1_100_000
    write(comment, "big.yaml")
    assert "2,000,000 characters over all included" in refusal(f"include: big.yaml\n{comment}")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("comon.yaml", "tree.yaml:1:10: unknown file 'comon.yaml'; did you mean 'common.yaml'?"),
        ("pipe", "tree.yaml:1:10: unknown file 'pipe'; there is no file pipe"),
        ("common.yaml", "common.yaml:1:10: the file has format version 7"),
    ],
)
def test_faults(refusal, write, tmp_path, name, message):
    write("version: 7", "common.yaml")
    os.mkfifo(tmp_path / "pipe")
    assert refusal(f"include: {name}").startswith(message)
