"""One source never gets several votes unnoticed."""

import pytest

from bvc.deploy.tables import TableError, read_table
from tests.deploy.tables.samples import lines, write

SHAPE = {"instance_column": "target_end_date", "coordinate_column": "output_type_id"}
ROUNDS = {"ann": [15], "bob": [15], "cy": [15], "mal": [1, 8, 15]}
LAYOUTS = [
    "{team}/{date}-{team}.csv",
    "{team}/{date}.csv",
    "{team}/{date}/out.csv",
    "{date}/{team}.csv",
    "{date}-{team}.csv",
    "model-output/{team}/round{day}.csv",
]


def hub(layout, target=lambda day: "2031-02-22"):
    header = ("origin_date", "target_end_date", "horizon", "output_type_id", "value")
    return {
        layout.format(team=team, date=f"2031-02-{day:02}", day=day): lines(
            header, (f"2031-02-{day:02}", target(day), 3 - day // 7, 0.5, 900 if team == "mal" else 10)
        )
        for team, days in ROUNDS.items()
        for day in days
    }


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_team_with_three_files_is_one_node(read, layout):
    rounds = "'2031-02-15', '2031-02-08', '2031-02-01'"
    with pytest.raises(TableError, match=f"'mal' already .*{rounds}.* give --where origin_date=2031-02-15$"):
        read(hub(layout), **SHAPE)
    table = read(hub(layout), **SHAPE, where={"origin_date": "2031-02-15"})
    assert table.nodes == tuple(ROUNDS) and not table.warnings


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_team_s_files_may_hold_different_instances(read, layout):
    table = read(hub(layout, target=lambda day: f"day {day}"), **SHAPE)
    assert {name: list(inputs) for name, inputs in table.instances.items()} == {
        "day 15": list(ROUNDS),
        "day 1": ["mal"],
        "day 8": ["mal"],
    }
    assert not table.warnings


def test_files_given_one_by_one_go_by_their_directories_too(tmp_path):
    with pytest.raises(TableError, match="'mal' already"):
        read_table(sorted(write(tmp_path, hub(LAYOUTS[0])).glob("*/*.csv")), **SHAPE)


@pytest.mark.parametrize(
    "names",
    [
        ["ann/out.csv", "bob/out.csv", "mal/out.csv", "mal/again.csv"],
        ["ann/ann.csv", "mal/mal.csv", "mal/other.csv"],
        ["ann.csv", "mal.csv", "mal.txt"],
    ],
)
def test_without_rounds_the_files_are_named(read, names):
    files = dict.fromkeys(names, "x\n1.5\n")
    with pytest.raises(TableError, match=f"{names[-1].split('/')[-1]}.*--nodes-in-files"):
        read(files)
    assert len(read(files, nodes_in_files=True).nodes) == len(names)


@pytest.mark.parametrize(
    "names",
    [
        ["north/a.csv", "north/b.csv", "south/c.csv"],
        ["ann.csv", "bob.csv", "mal-1.csv", "mal-2.csv"],
        ["ann.csv", "mal.csv", "mal_v2.csv"],
        ["ann.csv", "mal.csv", "mal_final.csv"],
        ["ann.csv", "mal.csv", "mal2.csv"],
        ["ann.csv", "mal.csv", "mal(1).csv"],
        ["ann.csv", "mal.csv", "Copy of mal.csv"],
        ["ann-jan.csv", "mal-jan.csv", "mal-feb.csv"],
        ["log-2031-02-01.csv", "log-2031-02-02.csv"],
    ],
)
def test_files_that_may_be_from_one_source_draw_a_warning(read, names):
    files = dict.fromkeys(names, "x\n1.5\n")
    table = read(files)
    assert len(table.nodes) == len(names) and "--nodes-in-files" in table.warnings[0]
    settled = read(files, nodes_in_files=True)
    assert settled == table and not settled.warnings


@pytest.mark.parametrize("others", [["ann"], ["ann", "bob"]])
def test_a_source_that_names_several_nodes_draws_a_warning(read, others):
    files = {f"{team}/out.csv": f"model_id,x\n{team},1.5\n" for team in others}
    table = read(files | {"mal/out.csv": "model_id,x\nm1,900\nm2,900\n"})
    assert "'mal' has several votes, as the nodes 'm1', 'm2'" in table.warnings[0]


@pytest.mark.parametrize("twin", ["Mal", "mal.", "mal (1)", "mal copy"])
def test_nodes_that_look_alike_draw_a_warning(read, twin):
    assert "spelled differently" in read(f"node,x\nann,1\nmal,9\n{twin},9\n").warnings[0]
