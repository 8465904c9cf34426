import codecs

import pytest

from bvc.deploy.scenario.file import SHIPPED, read_scenario

from .stories import FOUR_NODES, written


def mishaps(*lines):
    return FOUR_NODES + "".join(f"[[mishap]]\nat_seconds = {at}\n{line}\n" for at, line in enumerate(lines))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "cluster is missing"),
        ("[cluster\n", "not valid TOML"),
        ("version = 2\n" + FOUR_NODES, "has version 2"),
        ("[cluster]\nnodes = 4\nfaults = 1\n", "[cluster]: dim is missing"),
        ("[cluster]\nnodes = 4\nfaults = 1\ndim = 2\n", "needs at least 5 nodes"),
        ("[cluster]\nnodes = '4'\nfaults = 1\ndim = 1\n", "nodes must be a whole number"),
        (FOUR_NODES + "algoritm = 'exact'", "did you mean algorithm?"),
        (FOUR_NODES + "algorithm = ['exact']", "algorithm must be one of"),
        (FOUR_NODES + "[[mishaps]]\nat_seconds = 1", "did you mean mishap?"),
        (FOUR_NODES + "[mishap]\nat_seconds = 1", "write [[mishap]]"),
        (FOUR_NODES + "[liars]\nnode4 = 'silent'", "no node 'node4'"),
        (FOUR_NODES + "[liars]\nnode3 = 'sneaky'", "unknown behaviour 'sneaky'"),
        (FOUR_NODES + "[liars]\nnode3 = 'silent'\n3 = 'slow'", "names node3 twice"),
        (FOUR_NODES + "[liars]\n" + "".join(f"{n} = 'slow'\n" for n in range(4)), "no honest node"),
        (FOUR_NODES + "[load]\ninstances = 0", "[load]: instances should be greater"),
        (FOUR_NODES + "[load]\nevery_seconds = nan", "[load]: every_seconds should be a finite"),
        (FOUR_NODES + "[check]\nfailures = 'allowed'", "for exact and simple-sync"),
        (FOUR_NODES + "[check]\ntimeout_seconds = 0", "timeout_seconds should be greater"),
        (FOUR_NODES + "[settings]\nfsink = false", "did you mean fsync?"),
        (FOUR_NODES + "[settings]\napi_listen = '127.0.0.1:1'", "cannot set api_listen"),
        (FOUR_NODES + "[settings]\nretention_seconds = 1", "cannot set retention_seconds"),
        (FOUR_NODES + "[settings]\nbyzantine = 'slow'", "in [liars]"),
        (FOUR_NODES + "[[mishap]]\nkill = 0", "mishap 1: at_seconds is missing"),
        (FOUR_NODES + "[[mishap]]\nat_seconds = -1\nkill = 0", "at_seconds should be greater"),
        (mishaps("kill = 0", "corrupt_disk = 1"), "mishap 2: no back end can inject 'corrupt_disk'"),
        (mishaps("restrat = 1"), "did you mean restart?"),
        (mishaps(""), "give exactly one of"),
        (mishaps("kill = 0\npause = 1"), "give exactly one of"),
        (mishaps("kill = 4"), "no node 4"),
        (mishaps("kill = true"), "no node True"),
        (mishaps("kill = []"), "empty"),
        (mishaps("kill = [0, 'node0']"), "node0 is named twice"),
        (mishaps("kill = 0", "pause = 'all'"), "mishap 2: cannot pause node0, which is down"),
        (mishaps("resume = 0"), "cannot resume node0, which is running"),
        (mishaps("heal = true"), "no partition or delay to heal"),
        (mishaps("partition = [[0]]", "heal = false"), "write heal = true"),
        (mishaps("partition = [0, 1]"), "a list of groups"),
        (mishaps("partition = [[0, 1], [1, 2]]"), "node1 is named twice"),
        (mishaps("partition = [[0, 1, 2, 3]]"), "at least two groups"),
        (mishaps("delay = 1"), "delay should be a table"),
        (mishaps("delay = { seconds = 1, between = 0, and = 0 }"), "no link to itself"),
        (mishaps("delay = { seconds = 1, loss = 0.1 }"), "unknown setting 'delay.loss'"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(tmp_path, bvc, text, cause):
    path = written(tmp_path, text)
    code, out, err = bvc("scenario", path, "--on", "compose")
    assert (code, out) == (2, "")
    assert err.startswith(f"error: {path}") and cause in err and err.count("\n") == 1


def test_bad_paths_are_refused(tmp_path, bvc):
    path = written(tmp_path, FOUR_NODES)
    for arguments, cause in [
        (["partiton"], "bvc ships only broken-delta, colluders"),
        ([tmp_path], "Is a directory"),
        ([path, "--report", path], "would overwrite the scenario"),
        ([path, "--report", tmp_path / "no" / "out.html"], "no directory"),
        ([path, "--logs", path], "cannot make the directory"),
    ]:
        code, _, err = bvc("scenario", *arguments)
        assert code == 2 and cause in err
    assert path.read_text() == FOUR_NODES


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    ],
)
def test_any_editor_may_save_the_file(tmp_path, save):
    original, copy = SHIPPED / "broken-delta.toml", tmp_path / "broken-delta.toml"
    copy.write_bytes(save(original.read_text(encoding="utf-8")))
    assert read_scenario(copy) == read_scenario(original)


def test_a_partition_replaces_the_last_and_outranks_a_delay(tmp_path):
    lines = (
        "delay = { seconds = 2, between = 0 }",
        "partition = [[0, 1]]",
        "partition = [[3]]",
        "heal = true",
    )
    story = read_scenario(written(tmp_path, mishaps(*lines)))
    assert [dict(mishap.links.conditions) for mishap in story.mishaps] == [
        {(0, 1): 2, (0, 2): 2, (0, 3): 2},
        {(0, 1): 2, (0, 2): None, (0, 3): None, (1, 2): None, (1, 3): None},
        {(0, 1): 2, (0, 2): 2, (0, 3): None, (1, 3): None, (2, 3): None},
        {},
    ]


def test_check_tells_the_story_in_order_of_time(tmp_path, bvc):
    text = (
        f"{FOUR_NODES}[[mishap]]\nat_seconds = 2\nresume = 1\n[[mishap]]\nat_seconds = 1\npause = 'node1'\n"
    )
    code, out, _ = bvc("scenario", written(tmp_path, text), "--check")
    assert code == 0 and out.endswith("   1.00 s  pause node1\n   2.00 s  resume node1\n")


@pytest.mark.parametrize("more", ["validity = 'simplex'", "lower = 5\nupper = 6", "upper = -3"])
def test_the_load_suits_the_cluster_and_follows_its_seed(tmp_path, more):
    def inputs(seed):
        text = f"[cluster]\nnodes = 5\nfaults = 1\ndim = 2\n{more}\n[load]\nseed = {seed}\n"
        return read_scenario(written(tmp_path, text)).instances

    assert inputs(1) == inputs(1) != inputs(2)
