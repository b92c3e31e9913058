import json

import pytest

from srptw import InputError, load_instance, load_instances, read_plan, write_instance, write_plan
from tests.known import CASES, stored_plan
from tests.oracles import random_instance

TEXT = (CASES / "table2.json").read_text()


def test_instances_survive_writing_and_reading(tmp_path):
    for seed in range(30):
        write_instance(instance := random_instance(seed), tmp_path / "instance.json")
        assert load_instance(tmp_path / "instance.json") == instance


def test_plans_survive_writing_and_reading(tmp_path):
    write_plan(stored_plan("day-off"), tmp_path / "plan.json")
    assert read_plan(tmp_path / "plan.json") == stored_plan("day-off")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_files_saved_on_windows_read_the_same(tmp_path, table2, encoding):
    (tmp_path / "saved.json").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert load_instance(tmp_path / "saved.json") == table2


def test_the_digest_follows_the_content_alone(table2):
    assert table2.changed(name="other").digest == table2.digest
    assert table2.changed(share_limit=0.5).digest != table2.digest


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"share_limit"', '"sharelimit"', "unknown key 'sharelimit'; did you mean 'share_limit'"),
        ('"share_limit": 0.6', '"share_limit": 60', "share_limit: should be less than or equal to 1"),
        ('"worker": "W2"', '"worker": "w2"', r"customers\[0\] \(C1\).worker: .* did you mean 'W2'"),
        ('["09:00", "10:00"]', '["10:00", "09:00"]', r"\(C1\).window: ends at 09:00, before it starts"),
        ('["09:00", "10:00"]', '["9.00", "10:00"]', "'9.00' is no time"),
        ('"1": ["10:00", "11:00"], ', "", r"\(C1\): no feasible plan: W2 is off on day 1"),
        ('"service": 30', '"service": NaN', "service: should be a finite number"),
        ('"service": 30', '"service": true', "service: should be a valid number"),
        ('"service": 30', '"service": 30, "service": 5', "'service' of C1 appears twice"),
        ('"id": "C2"', '"id": "C1"', "'C1' appears 2 times"),
        (', "x": 7.133, "y": 9.512', "", "needs x and y"),
        ('{"speed_kmh": 24}', '{"minutes": [[0, 1], [1, 0]]}', "has 2 rows, but .* need 11"),
        ("instance/1", "instance/2", "a newer srptw may read it"),
        ('"days":', '"days"', "line 6, column 9: not valid JSON"),
    ],
)
def test_a_fault_is_named_with_its_file_and_place(tmp_path, old, new, message):
    (tmp_path / "bad.json").write_text(TEXT.replace(old, new, 1))
    with pytest.raises(InputError, match=f"bad.json: .*{message}"):
        load_instance(tmp_path / "bad.json")


def test_a_pattern_must_match(tmp_path):
    with pytest.raises(InputError, match="matches no file"):
        load_instances("data/*.json", folder=tmp_path)


def test_latitude_and_longitude_give_great_circle_times(tmp_path):
    content = json.loads(TEXT) | {"depot": {"lat": 0, "lon": 0}, "travel": {"speed_kmh": 60}}
    for customer in content["customers"]:
        del customer["x"], customer["y"]
        customer |= {"lat": 1, "lon": 0}
    (tmp_path / "globe.json").write_text(json.dumps(content))
    assert load_instance(tmp_path / "globe.json").legs(0, 1) == 111  # km in a degree


def test_a_changed_copy_forgets_what_was_cached(table2):
    assert table2.most_shared > 0 and table2.digest
    copy = table2.model_copy(update={"share_limit": 0})
    assert copy.most_shared == 0 and copy != table2
