import pytest

from srptw import InputError
from studies.api.sweep import rehearse
from studies.definitions.files import PRESETS, read_study
from tests.lab import sweep_text


def planned(lab, text):
    return rehearse(lab.write(text), lab.workspace, keep_failed=False)[0]


def test_lists_are_axes_and_name_the_configurations(lab):
    algorithms = """
        { name = "ga", params = { population_size = [20, 50], timing = "grid", sharing = [true, false] } },
        { name = "dpso", label = "swarm" },
        { name = "fcfs" }"""
    recipes = '"paper:small/2", { workers = 2, customers = [5, 6], days = 1, seed = 3 }'
    sweep = planned(lab, sweep_text(algorithms, recipes, seeds=[4, 9, 11]))
    assert [v.instance.name for v in sweep.instances] == ["paper:small/2", "w2-c5-d1-s3", "w2-c6-d1-s3"]
    labels = [each.label for each in sweep.configurations]
    assert labels[0] == "ga population_size=20 sharing=true"
    assert labels[4:] == ["swarm", "fcfs"]
    assert sweep.size == 3 * (5 * 3 + 1)


def test_a_parameter_without_effect_multiplies_nothing(lab, caplog):
    sweep = planned(lab, sweep_text('{ name = "ga", params = { elites = [1, 2, 3] } }'))
    assert len(sweep.configurations) == 1
    assert "elites has no effect on ga" in caplog.text


def test_settings_make_variants_of_each_instance(lab):
    sweep = planned(lab, sweep_text(extra="settings = { share_limit = [0, 1], rates = { wage = 200 } }"))
    assert [(v.instance.share_limit, v.instance.rates.wage) for v in sweep.instances] == [(0, 200), (1, 200)]
    assert sweep.instances[0].instance.name == "table2 (share_limit=0, rates.wage=200)"


def test_paths_are_relative_to_the_file(lab, monkeypatch):
    monkeypatch.chdir("/")
    assert planned(lab, sweep_text(instances='"tab*.json"')).instances[0].instance.name == "table2"


def test_a_file_saved_on_windows_reads_the_same(lab):
    (lab.folder / "windows.toml").write_bytes(sweep_text().replace("\n", "\r\n").encode("utf-16"))
    assert read_study("windows.toml").content == read_study(lab.write(sweep_text())).content


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (sweep_text(extra="seed = 3"), "unknown key 'seed'; did you mean 'seeds'"),
        (sweep_text(seeds=0), "seeds: should be a count"),
        (sweep_text(seeds=[1, 1]), "seeds: 1 is listed 2 times"),
        (sweep_text(evaluations=0), "budget.evaluations: should be greater"),
        (sweep_text(""), "algorithms: should not be empty"),
        (sweep_text('{ name = "pso" }'), r"algorithms\[0\]: unknown algorithm 'pso'; did you mean 'dpso'"),
        (sweep_text('{ name = "ga", params = { mutaton_rate = 1 } }'), "did you mean 'mutation_rate'"),
        (
            sweep_text('{ name = "dpso", params = { w = [0.5, 2] } }'),
            r"\[0\].params: w: .* up to 1, but is 2",
        ),
        (sweep_text('{ name = "dpso", params = { w = [] } }'), "w: is an empty list"),
        (sweep_text('{ name = "spt", label = "x" }, { name = "edd", label = "x" }'), "would be named 'x'"),
        (sweep_text(instances='"data/*.json"'), r"instances\[0\]: .* matches no file"),
        (sweep_text(instances='"table2.json", "*.json"'), "2 instances are named 'table2'"),
        (sweep_text(instances="{ workers = 2, customers = 5 }"), "days: is missing"),
        (sweep_text(instances="3"), "should be a file, a pattern"),
        (sweep_text(extra="settings = { share_limit = 2 }"), "share_limit: should be less than"),
        (sweep_text(extra="settings = { rates = { wages = 2 } }"), "did you mean 'wage'"),
        (sweep_text(seeds=10**9, instances='"paper:small"'), "expands to 12,000,000,000 runs"),
        (sweep_text(extra='format = "srptw-study/2"'), "a newer srptw may read it"),
        (sweep_text(extra="seeds = 3"), "not valid TOML.*line 8"),
    ],
    ids=lambda value: value[:30] if "\n" not in value else "",
)
def test_bad_input_is_refused_before_anything_is_written(lab, text, message):
    with pytest.raises(InputError, match=f"study.toml: .*{message}"):
        lab.run(text)
    assert not (lab.workspace / "ledger.db").exists()


@pytest.mark.parametrize("preset", [name for name in PRESETS if not name.startswith("tune")])
def test_presets_are_valid(lab, preset):
    sweep, cells, _ = rehearse(preset, lab.workspace, keep_failed=False)
    assert sweep.record.name == preset
    assert sum(len(cell.seeds) for cell in cells) == sweep.size


def test_an_own_algorithm_keeps_a_name_that_a_built_in_one_took_later(lab):
    (lab.folder / "mine.py").write_text("def search(run): ...")
    entry = '{ name = "NAME", function = "mine.py:search" }, { name = "dpso-tuned" }'
    (lab.folder / "study.toml").write_text(sweep_text(entry.replace("NAME", "ga-tuned")))
    sweep, *_ = rehearse("study.toml", lab.workspace, keep_failed=False)
    revisions = [each.configuration.algorithm.revision for each in sweep.configurations]
    assert [revision == "1" for revision in revisions] == [False, True]
    with pytest.raises(InputError, match="'ga' is built in"):
        lab.run(sweep_text(entry.replace("NAME", "ga")))
